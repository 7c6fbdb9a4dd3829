import { GetdentsKernel } from '../kernel/getdents.js';
import type { Answer, StatColumns } from '../kernel/kernel.js';
import { STATX_BYTES } from '../protocol/statx.js';
import { now } from '../system/clock.js';

/** A call as slow as this has either slept or lost the processor. */
const SUSPECT_MS = 0.1;
/** After a stat has slept, small batches do not try for so long. */
const COOL_MS = 1000;
const SMALL_BATCH = 512;
/** A page fault or the garbage collector puts a thread to sleep too. Each sleep is a debt that quick stats pay off. */
const DEBT_OF_A_SLEEP = 4;
const MAX_DEBT = 16;

/** Blocking calls, which the helper's main thread can see to be stuck. */
export class WatchedKernel extends GetdentsKernel {
  readonly #pulse: Int32Array;
  #coolUntil = 0;
  #debt = 0;
  /** The thread's count of sleeps after the last stat, if that was slow. */
  #sleeps?: number;

  constructor(pulse: Int32Array) {
    super();
    this.#pulse = pulse;
  }

  protected override call(
    pinned: unknown,
    number: number,
    a: number,
    b: number,
    c: number,
    d: number,
    e: number,
  ): Answer {
    this.#pulse[0]++;
    const answer = super.call(pinned, number, a, b, c, d, e);
    this.#pulse[0]++;
    return answer;
  }

  /** Nobody would time it. */
  override readAside(): undefined {
    return undefined;
  }

  /**
   * READDIRPLUS leaves attributes in the cache, and there a blocking stat is twenty times as cheap as an async one.
   * This makes such stats until they begin to sleep, and gives the number that it made.
   */
  statWhileCached(fd: number, { bytes, offsets, stats, errors }: StatColumns, chosen: Int32Array, how: number): number {
    let before = now();
    if (before < this.#coolUntil && chosen.length < SMALL_BATCH) return 0;
    // The thread has slept since the last batch, for reasons of its own.
    if (this.#sleeps !== undefined) this.#sleeps = this.sleeps();
    for (let at = 0; at < chosen.length;) {
      const entry = chosen[at++];
      errors[entry] = this.stat(fd, bytes, offsets[entry], how, stats, entry * STATX_BYTES) as number;
      const after = now();
      // Counting sleeps tells a round trip from a cache hit at any clock speed, but costs a call.
      const earlier = this.#sleeps ?? Infinity;
      this.#sleeps = after - before > SUSPECT_MS ? this.sleeps() : undefined;
      this.#debt =
        this.#sleeps! > earlier ? Math.min(this.#debt + DEBT_OF_A_SLEEP, MAX_DEBT) : Math.max(this.#debt - 1, 0);
      if (this.#debt === MAX_DEBT) {
        this.#coolUntil = after + COOL_MS;
        return at;
      }
      before = after;
    }
    return chosen.length;
  }
}
