import { readFileSync } from 'node:fs';
import type { Plan, Task, TaskResult } from './task.js';

/** Each message is an array of these. */
export type Order =
  | { kind: 'open'; plan: Plan }
  | { kind: 'run'; walk: string; id: number; task: Task }
  | { kind: 'cancel'; id: number }
  | { kind: 'close'; walk: string };

export interface Answers {
  results: [id: number, result: TaskResult][];
  /** Faults of our own; those of the file system are in the results. */
  faults: [id: number, message: string][];
  /** Tasks with a call that has long gone unanswered. */
  stuck: number[];
  /** Threads in calls that were given up, and in calls that are still awaited after a long time. */
  abandoned: number;
  waiting: number;
}

/** Threads beyond a walk's concurrency, to be lost to calls that never return. */
export const SPARE_THREADS = 32;
export const MAX_LIBUV_THREADS = 1024;

/** What Node and a few threads need for themselves. */
const RESERVED_DESCRIPTORS = 64;
const DESCRIPTORS_PER_TASK = 3;

/** How many tasks fit within the limit on open files. */
export function taskLimit(): number {
  let limits = '';
  try {
    limits = readFileSync('/proc/self/limits', 'latin1');
  } catch {
    // Not Linux. Node has raised the limit as far as it may.
  }
  const files = Number(/^Max open files\s+(\d+)/m.exec(limits)?.[1] ?? 4096);
  return Math.max(2, Math.floor((files - RESERVED_DESCRIPTORS) / DESCRIPTORS_PER_TASK));
}
