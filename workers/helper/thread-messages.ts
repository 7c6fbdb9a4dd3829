/** What the supervisor and the listing threads share and send. */

import type { RunOrder } from '../shared/protocol/helper-messages.js';

/** Counters in shared memory. The first two are the whole process's, and the last is one thread's. */
export interface Counters {
  /** The semaphore for libuv's threads. */
  threads: Int32Array;
  /** The number of libuv's threads that are in calls which were given up. */
  abandoned: Int32Array;
  /** Grows before and after each blocking call, so it is odd during one. */
  pulse: Int32Array;
}

/** What all threads share of one walk. */
export interface SharedWalk {
  plan: Uint8Array;
  /** The semaphores that cap its calls in flight: its own, and that of a cluster's server. */
  permits: Int32Array;
  serverPermits?: Int32Array;
  /** The descriptors of its roots. */
  roots: Int32Array;
}

export type ThreadOrder =
  | { kind: 'open'; walk: string; shared: SharedWalk; counters: Counters }
  | RunOrder
  | { kind: 'cancel'; id: number }
  | { kind: 'close'; walk: string }
  /** The helper is about to end. */
  | { kind: 'end' };

/** A thread sends this while any of its calls has waited long: their number, and the tasks that are stuck. */
export interface SlowCalls {
  count: number;
  stuck: number[];
}
