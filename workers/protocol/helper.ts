/** What a host and its helper process say to each other. */

import { limitOn } from '../system/proc.js';
import type { Plan } from './plan.js';
import type { Task, TaskResult } from './task.js';

/** A call that has had no answer for so long is named to the caller. */
export const STUCK_MS = 10_000;

/** Threads beyond a walk's concurrency, to be lost to calls that never return. */
export const SPARE_THREADS = 32;
export const MAX_LIBUV_THREADS = 1024;
export const THREADS_VARIABLE = 'WIDEWALK_MAX_THREADS';

/** The host sends `{ orders }`. A `careful` task makes no blocking call. A second `open` changes only `workers`. */
export type HelperOrder =
  | { kind: 'open'; plan: Plan; workers: number | undefined }
  | { kind: 'run'; walk: string; id: number; task: Task; careful: boolean }
  | { kind: 'cancel'; id: number }
  | { kind: 'close'; walk: string };

/** How the helper is. */
export interface Health {
  /** Threads that list, and calls that can be in flight. */
  workers: number;
  calls: number;
  /** The limit that it met, if that cost it threads. */
  limit?: string;
  /** Tasks with a call that has long gone unanswered. */
  stuck: number[];
  /** Threads in calls that were given up. */
  abandoned: number;
  /** Its spare threads are in calls that have taken long; or are lost for good; or a blocking call does not return. */
  state: 'well' | 'strained' | 'worn' | 'jammed';
}

/** The first part of each frame on the helper's standard output. The parts of these tasks' results follow. */
export interface Report {
  health: Health;
  ids: number[];
  /** The walks that have been closed since the last report. */
  closed: string[];
  /** Faults of our own; those of the file system are in the results. */
  faults: [id: number, message: string][];
}

export interface Answers extends Omit<Report, 'ids'> {
  results: [id: number, result: TaskResult][];
}

/** What Node and a few threads need for themselves. */
const RESERVED_DESCRIPTORS = 64;
const DESCRIPTORS_PER_TASK = 4;

/** How many tasks fit within the limit on open files. */
export function taskLimit(): number {
  const files = Math.min(limitOn('open files'), 2 ** 20);
  return Math.max(2, Math.floor((files - RESERVED_DESCRIPTORS) / DESCRIPTORS_PER_TASK));
}
