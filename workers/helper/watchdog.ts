import { UNANSWERED } from '../protocol/errno.js';
import { now } from '../system/clock.js';
import { Gate } from './gate.js';
import type { Vitals } from './messages.js';

export const TICK_MS = 25;

export interface Caller {
  /** How long its calls may go unanswered, in ms. */
  readonly patience: number;
  /** One of its calls was given up. */
  onAbandoned(): void;
}

export interface Call {
  caller: Caller;
  age: number;
  resolve(answer: number): void;
}

/** Times one thread's calls on libuv's pool. It can give a call up, but it cannot get libuv's thread back. */
export class Watchdog {
  /** A call starts only when a thread is free, so waiting for one never counts against its time. */
  readonly threads: Gate;
  readonly #abandoned: Int32Array;
  readonly #ended: Int32Array;
  readonly #calls = new Set<Call>();
  #tickedAt = now();

  constructor({ threads, abandoned, ended }: Vitals) {
    this.threads = new Gate(threads);
    this.#abandoned = abandoned;
    this.#ended = ended;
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
      Atomics.add(this.#abandoned, 0, 1);
      call.caller.onAbandoned();
      call.resolve(UNANSWERED);
    }
  }

  /** The caller has entered `threads`. */
  begin(call: Call): void {
    this.#calls.add(call);
  }

  /** The call has returned. Gives false if it was given up before. */
  end(call: Call): boolean {
    this.threads.leave();
    Atomics.add(this.#ended, 0, 1);
    if (this.#calls.delete(call)) return true;
    Atomics.sub(this.#abandoned, 0, 1);
    return false;
  }

  /** The caller of each call that has waited so long. */
  waitingFor(milliseconds: number): Caller[] {
    return [...this.#calls].filter((call) => call.age >= milliseconds).map((call) => call.caller);
  }
}
