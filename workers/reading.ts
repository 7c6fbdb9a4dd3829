import type { Plan } from './shared/task.js';

/** Where a batch must be looked at before the next read, it is kept small enough that no attribute expires first. */
const STAT_READ_BYTES = 64 * 1024;
/** Each entry may be written out with its directory's path, so reads shrink where that is very long. */
const READ_BYTES_TIMES_PATH = 2 ** 28;
const MIN_READ_BYTES = 8192;
/** A prefetch is a call that the coordinator does not count, so it needs a cap far above the tasks in flight. */
const ROOM_TO_PREFETCH = 64;

/** How directories are read, on a local disk or elsewhere. */
export class Reading {
  /** The entries of a large read are looked up by several tasks. On NFS that would lose READDIRPLUS. */
  readonly sharesOut: boolean;
  /** The next read may run while this one is worked on. */
  readonly mayPrefetch: boolean;
  readonly #size: number;

  constructor(plan: Plan, wantsStats: boolean, isLocal: boolean) {
    this.sharesOut = isLocal && wantsStats && !plan.ordered;
    this.mayPrefetch = isLocal && !wantsStats && plan.concurrency >= ROOM_TO_PREFETCH;
    this.#size = wantsStats && !this.sharesOut ? Math.min(plan.bufferSize, STAT_READ_BYTES) : plan.bufferSize;
  }

  size(pathLength: number): number {
    if (pathLength * this.#size <= READ_BYTES_TIMES_PATH) return this.#size;
    return Math.max(MIN_READ_BYTES, Math.floor(READ_BYTES_TIMES_PATH / pathLength));
  }
}
