import { UNANSWERED } from '../protocol/errno.js';
import type { Answer } from '../kernel/kernel.js';
import { Gate } from './gate.js';

const TICK_MS = 25;

export interface Caller {
  /** How long its calls may go unanswered, in ms. */
  readonly patience: number;
  /** One of its calls was given up. */
  onAbandoned(): void;
}

interface Call {
  caller: Caller;
  age: number;
  resolve(answer: number): void;
}

/** Times the calls on this process's libuv pool. It can give a call up, but it cannot get the thread back. */
export class Watchdog {
  /** A call starts only when a thread is free, so waiting for one never counts against its time. */
  readonly threads: Gate;
  /** Threads that are still in a call that was given up. */
  abandoned = 0;
  readonly #calls = new Set<Call>();

  constructor(threads: number) {
    this.threads = new Gate(threads);
    let last = performance.now();
    setInterval(() => {
      const now = performance.now();
      // Time in which this process did not run says nothing about the server.
      this.#age(Math.min(now - last, 4 * TICK_MS));
      last = now;
    }, TICK_MS).unref();
  }

  #age(elapsed: number): void {
    for (const call of this.#calls) {
      // A call's first tick may come at once.
      call.age = call.age < 0 ? 0 : call.age + elapsed;
      if (call.age < call.caller.patience) continue;
      this.#calls.delete(call);
      this.abandoned++;
      call.caller.onAbandoned();
      call.resolve(UNANSWERED);
    }
  }

  /** The caller has entered `threads`. `onLate` gets the answer if it comes after the call was given up. */
  watch(pending: Answer, caller: Caller, onLate: (answer: number) => void): Promise<number> {
    return new Promise((resolve, reject) => {
      const call = { caller, age: -1, resolve };
      this.#calls.add(call);
      Promise.resolve(pending).then((answer) => {
        this.threads.leave();
        if (this.#calls.delete(call)) return resolve(answer);
        this.abandoned--;
        onLate(answer);
      }, reject);
    });
  }

  /** The caller of each call that has waited so long. */
  waitingFor(milliseconds: number): Caller[] {
    return [...this.#calls].filter((call) => call.age >= milliseconds).map((call) => call.caller);
  }
}
