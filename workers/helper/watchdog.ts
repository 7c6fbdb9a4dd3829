import { Bag, type Bagged, NOT_IN_BAG } from '../shared/system/lists.js';
import { now } from '../shared/system/clock.js';
import type { Counters } from './thread-messages.js';
import { Semaphore } from './semaphore.js';

export const TICK_MS = 25;

export interface Caller {
  /** How long a call may go unanswered, in ms. */
  readonly patience: number;
  /** The descent for which the calls are made. */
  readonly owner: object;
}

export interface TimedCall extends Bagged {
  caller: Caller;
  /** In ms; negative until the first tick. */
  age: number;
  giveUp(): void;
  /** False for a request on a socket. */
  hasThread: boolean;
}

/** Times one thread's calls. It can give a call up, but it cannot get libuv's thread back. */
export class Watchdog {
  /** A call starts only when one of libuv's threads is free, so waiting for a thread never counts against its time. */
  readonly threads: Semaphore;
  readonly #abandoned: Int32Array;
  readonly #calls = new Bag<TimedCall>();
  #tickedAt = now();

  constructor({ threads, abandoned }: Counters) {
    this.threads = new Semaphore(threads);
    this.#abandoned = abandoned;
  }

  tick(): void {
    // Time in which this thread did not run says nothing about the server.
    const elapsed = Math.min(now() - this.#tickedAt, 4 * TICK_MS);
    this.#tickedAt = now();
    // A call's first tick may come at once.
    for (const call of this.#calls.items) call.age = call.age < 0 ? 0 : call.age + elapsed;
    for (const call of this.#calls.items.filter(({ age, caller }) => age >= caller.patience)) {
      // Giving one call up may have ended another.
      if (!this.#calls.delete(call)) continue;
      if (call.hasThread) Atomics.add(this.#abandoned, 0, 1);
      call.giveUp();
    }
  }

  /** The caller has acquired one of `threads`. */
  begin(caller: Caller, giveUp: () => void): TimedCall {
    return this.#calls.add({ caller, age: -1, giveUp, hasThread: true, indexInBag: NOT_IN_BAG });
  }

  /** The call has returned. Returns false if it had been given up. */
  end(call: TimedCall): boolean {
    this.threads.release();
    if (this.#calls.delete(call)) return true;
    Atomics.sub(this.#abandoned, 0, 1);
    return false;
  }

  /** Times a request that needs no thread. Returns the function that stops the clock. */
  watch(caller: Caller, giveUp: () => void): () => void {
    const call = this.#calls.add({ caller, age: -1, giveUp, hasThread: false, indexInBag: NOT_IN_BAG });
    return () => this.#calls.delete(call);
  }

  callsOlderThan(milliseconds: number): TimedCall[] {
    return this.#calls.items.filter((call) => call.age >= milliseconds);
  }
}
