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

export interface TimedCall {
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
  readonly #calls = new Set<TimedCall>();
  #tickedAt = now();

  constructor({ threads, abandoned }: Counters) {
    this.threads = new Semaphore(threads);
    this.#abandoned = abandoned;
  }

  tick(): void {
    // Time in which this thread did not run says nothing about the server.
    const elapsed = Math.min(now() - this.#tickedAt, 4 * TICK_MS);
    this.#tickedAt = now();
    for (const call of this.#calls) {
      // A call's first tick may come at once.
      call.age = call.age < 0 ? 0 : call.age + elapsed;
      if (call.age < call.caller.patience) continue;
      this.#calls.delete(call);
      if (call.hasThread) Atomics.add(this.#abandoned, 0, 1);
      call.giveUp();
    }
  }

  /** The caller has acquired one of `threads`. */
  begin(caller: Caller, giveUp: () => void): TimedCall {
    const call = { caller, age: -1, giveUp, hasThread: true };
    this.#calls.add(call);
    return call;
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
    const call = { caller, age: -1, giveUp, hasThread: false };
    this.#calls.add(call);
    return () => this.#calls.delete(call);
  }

  callsOlderThan(milliseconds: number): TimedCall[] {
    return [...this.#calls].filter((call) => call.age >= milliseconds);
  }
}
