import type { Plan } from '../protocol/plan.js';
import type { Job } from '../protocol/task.js';
import { MAY_GO_ON } from './readdirplus.js';

/** Where a batch must be looked at before the next read, it is kept small enough that no attribute expires first. */
const STAT_READ_BYTES = 64 * 1024;
/** Each entry may be written out with its directory's path, so reads shrink where that is very long. */
const READ_BYTES_TIMES_PATH = 2 ** 28;
const MIN_READ_BYTES = 8192;
/**
 * Over a network, many directories are open at once, and most are small. Each gets the large buffer as soon as its
 * listing may go on: any later, and NFS would send another request.
 */
export const OPENING_READ_BYTES = 32 * 1024;
/** A prefetch is a call that the coordinator does not count, so it needs a cap far above the tasks in flight. */
const ROOM_TO_PREFETCH = 64;

/** How directories are read, on a local disk or elsewhere. */
export class Reading {
  /** The entries of a large read are looked up by several tasks. On NFS that would lose READDIRPLUS. */
  readonly sharesOut: boolean;
  /** The next read may run while this one is worked on. */
  readonly mayPrefetch: boolean;
  readonly #size: number;
  readonly #openingSize: number;

  constructor(plan: Plan, wantsStats: boolean, isLocal: boolean) {
    this.sharesOut = isLocal && wantsStats && !plan.ordered && !plan.guest && plan.backend === 'getdents';
    this.mayPrefetch = isLocal && !wantsStats && plan.concurrency >= ROOM_TO_PREFETCH;
    this.#size = wantsStats && !this.sharesOut ? Math.min(plan.bufferSize, STAT_READ_BYTES) : plan.bufferSize;
    this.#openingSize = isLocal ? this.#size : Math.min(this.#size, OPENING_READ_BYTES);
  }

  /** The size of the next read, after this task has read so many of the directory's entries. */
  size({ path, position }: Job, entries: number): number {
    const size = position || entries >= MAY_GO_ON ? this.#size : this.#openingSize;
    if (path.length * size <= READ_BYTES_TIMES_PATH) return size;
    return Math.max(MIN_READ_BYTES, Math.floor(READ_BYTES_TIMES_PATH / path.length));
  }
}
