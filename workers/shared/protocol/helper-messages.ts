/** The messages between a parent process and its helper process. */

import { limitOn } from '../system/proc.js';
import type { Plan } from './plan.js';
import type { Task } from './task.js';

/** A call that has had no answer for this long is named to the caller. */
export const STUCK_MS = 10_000;

/** While a walk is open, the helper reports at least this often. */
export const HEARTBEAT_MS = 100;
/** A blocking call that lasts for this many heartbeats is taken to hang. */
export const BLOCKED_HEARTBEATS = 8;

/** Threads of libuv beyond a walk's concurrency, which may be lost to calls that never return. */
export const SPARE_THREADS = 32;
export const MAX_LIBUV_THREADS = 1024;

export interface RunOrder {
  kind: 'run';
  walk: string;
  id: number;
  task: Task;
  /** The task must make no blocking call. */
  asyncOnly: boolean;
}

/** The parent sends `{ orders }` on Node's channel. */
export type HelperOrder =
  /** Up to `threads` list the walk. With `startsAll`, they are started at once, and not when they are needed. */
  | { kind: 'open'; plan: Plan; threads: number; startsAll: boolean }
  | RunOrder
  | { kind: 'cancel'; id: number }
  | { kind: 'close'; walk: string };

export interface Health {
  /** The helper's number in /proc. */
  procId: number;
  /** The threads that list, and the calls that can be in flight. */
  threads: number;
  calls: number;
  /** The limit that cost the helper threads, if one did. */
  limit?: string;
  /** The tasks with a call that has gone unanswered for STUCK_MS. */
  stuck: number[];
  /** The threads of libuv that are in calls which were given up. */
  abandoned: number;
  /**
   * slow       all spare threads are in calls that have taken long, so the helper gets no new walks
   * exhausted  all spare threads are in abandoned calls, so the helper is replaced
   * blocked    a blocking call does not return, so the helper is replaced and the tasks become `asyncOnly`
   */
  state: 'healthy' | 'slow' | 'exhausted' | 'blocked';
}

export type Answer =
  /** The rest of the frame is the task's result. */
  | { kind: 'result'; id: number }
  /** A bug or a crash. Failures of the file system are in the result. */
  | { kind: 'fault'; id: number; message: string }
  | { kind: 'closed'; walk: string }
  | { kind: 'heartbeat' };

/** The first part of each frame on the helper's standard output. */
export type Report = Answer & { health: Health };

/** What Node and a few threads need for themselves. */
const RESERVED_DESCRIPTORS = 64;
const DESCRIPTORS_PER_TASK = 4;

/** How many tasks fit within the limit on open files. */
export function taskLimit(): number {
  const files = Math.min(limitOn('open files'), 2 ** 20);
  return Math.max(2, Math.floor((files - RESERVED_DESCRIPTORS) / DESCRIPTORS_PER_TASK));
}
