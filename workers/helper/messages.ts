/** What the helper's main thread and its listing threads share and say. */

import type { Task } from '../protocol/task.js';

/** Memory of the whole process, and of one thread. */
export interface Counters {
  /** The semaphore for libuv's threads, and the number of them that are in calls which were given up. */
  threads: Int32Array;
  abandoned: Int32Array;
  /** Calls that have returned since the main thread last looked. */
  ended: Int32Array;
  /** Grows before and after each blocking call, so it is odd during one. */
  pulse: Int32Array;
}

/** A walk, as a thread first hears of it. */
export interface Hosting {
  plan: Uint8Array;
  /** The semaphores that cap its calls in flight: its own, and that of a cluster's server. */
  permits: Int32Array;
  serverPermits?: Int32Array;
  roots: Int32Array;
  counters: Counters;
}

export type ThreadOrder =
  | { kind: 'run'; walk: string; id: number; task: Task; careful: boolean; hosting?: Hosting }
  | { kind: 'cancel'; id: number }
  | { kind: 'close'; walk: string };

/** A thread posts this while any of its calls has waited long. */
export interface Waits {
  thread: number;
  waiting: number;
  stuck: number[];
}
