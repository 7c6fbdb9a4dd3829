import { availableParallelism } from 'node:os';
import type { StatColumns } from '../kernel/kernel.js';
import type { StatReply, StatRequest } from './cached-stats.js';
import type { Gate } from './gate.js';
import { STAT_BYTES, STATX_BYTES } from '../protocol/statx.js';
import { Pool } from '../system/pool.js';

const MAX_THREADS = 4;
const TASKS_PER_THREAD = 2;
/** Fewer are not worth a message. */
const MIN_NAMES = 4;
const NAMES_PER_PART = 512;
const GIVE_UP_MS = 1000;
/** After stats turned out not to be cached, small batches do not try for so long. */
const COOL_MS = 1000;

function packNames({ bytes, offsets }: StatColumns, part: Int32Array): Uint8Array {
  const names = Array.from(part, (entry) => bytes.subarray(offsets[entry], bytes.indexOf(0, offsets[entry]) + 1));
  return new Uint8Array(Buffer.concat(names));
}

/**
 * READDIRPLUS leaves attributes in the cache, and there a blocking stat is twenty times as cheap as an async one. So
 * a batch is first tried on the pool's threads. This is only a shortcut: what they do not answer promptly is left to
 * the async calls, with their timeouts, and a late reply is dropped.
 */
export class StatThreads {
  /** Settles when a thread is ready, or none ever will be. */
  readonly started: Promise<void>;
  readonly #pool: Pool;
  #busy = 0;
  #overdue = 0;
  #coolUntil = 0;
  readonly #waiting: ((admitted: boolean) => void)[] = [];

  constructor() {
    let onChange!: () => void;
    this.started = new Promise((resolve) => (onChange = resolve));
    this.#pool = Pool.join(Math.min(availableParallelism(), MAX_THREADS), onChange);
  }

  /** Gives the entries that are left to do. */
  async stat(gate: Gate, fd: number, columns: StatColumns, chosen: Int32Array, how: number): Promise<Int32Array> {
    const isCooling = chosen.length < NAMES_PER_PART && performance.now() < this.#coolUntil;
    if (chosen.length < MIN_NAMES || isCooling) return chosen;
    const parts: Promise<Int32Array>[] = [];
    for (let from = 0; from < chosen.length; from += NAMES_PER_PART) {
      parts.push(this.#statPart(gate, fd, columns, chosen.subarray(from, from + NAMES_PER_PART), how));
    }
    return Int32Array.from((await Promise.all(parts)).flatMap((left) => [...left]));
  }

  async #statPart(gate: Gate, fd: number, columns: StatColumns, part: Int32Array, how: number): Promise<Int32Array> {
    await gate.enter();
    try {
      if (!(await this.#enter())) return part;
      const { errors, stats } = await this.#ask({ fd, names: packNames(columns, part), count: part.length, how });
      errors.forEach((error, at) => {
        columns.errors[part[at]] = error;
        columns.stats.set(stats.subarray(at * STAT_BYTES, (at + 1) * STAT_BYTES), part[at] * STATX_BYTES);
      });
      this.#leave(errors.length === part.length);
      return part.subarray(errors.length);
    } finally {
      gate.leave();
    }
  }

  #enter(): boolean | Promise<boolean> {
    const room = this.#pool.readyCount * TASKS_PER_THREAD;
    if (room === 0 || this.#overdue > 0) return false;
    if (this.#busy >= room) return new Promise((resolve) => this.#waiting.push(resolve));
    this.#busy++;
    return true;
  }

  #leave(wasCached: boolean): void {
    if (!wasCached) {
      this.#coolUntil = performance.now() + COOL_MS;
      for (const admit of this.#waiting.splice(0)) admit(false);
    }
    if (this.#waiting.length > 0) this.#waiting.shift()!(true);
    else this.#busy--;
  }

  #ask(request: StatRequest): Promise<StatReply> {
    const nothing = { errors: [], stats: new Uint8Array() };
    return new Promise((resolve) => {
      let isOverdue = false;
      const timer = setTimeout(() => {
        isOverdue = true;
        this.#overdue++;
        resolve(nothing);
      }, GIVE_UP_MS);
      const settle = (reply: StatReply): void => {
        clearTimeout(timer);
        if (isOverdue) this.#overdue--;
        resolve(reply);
      };
      this.#pool.run<StatReply>('statWhileCached', request).then(settle, () => settle(nothing));
    });
  }
}
