/**
 * Where the processor bounds a walk, most of libuv's threads only add to its cost: each call wakes an idle one, which
 * then goes back to sleep. With fewer threads than calls, one that has finished takes the next from the queue. libuv
 * cannot shrink its pool, so the others are parked in a read that returns when they are wanted.
 */
import { read, writeSync } from 'node:fs';
import { loadLibc } from '../kernel/syscall.js';
import { CORES } from './load.js';

const EVENTFD = { x64: 290, arm64: 19 };
const SEMAPHORE_AND_CLOEXEC = 0x80001;
const MIN_THREADS_PER_CORE = 12;
/** Other runtimes have no such pool. */
const HAS_LIBUV = !process.versions.bun && !process.versions.deno;

/** Decides how many of libuv's threads take calls. */
export class Governor {
  readonly #threads: number;
  #active: number;
  #semaphore?: number;

  constructor(threads: number) {
    this.#threads = this.#active = threads;
  }

  /** With so many calls returning in a tick, none waits long in the queue. Calls that hang soon make this false. */
  isBrisk(ended: number): boolean {
    return ended >= this.#threads / 2;
  }

  adapt(isProcessorFull: boolean): void {
    const wanted = Math.round(this.#active * (isProcessorFull ? 2 / 3 : 3 / 2));
    if (HAS_LIBUV) this.#resize(Math.min(Math.max(MIN_THREADS_PER_CORE * CORES, wanted), this.#threads));
  }

  wakeAll(): void {
    this.#resize(this.#threads);
  }

  #resize(active: number): void {
    if (active === this.#active) return;
    const number = EVENTFD[process.arch as keyof typeof EVENTFD];
    const semaphore = (this.#semaphore ??= loadLibc().syscall(number, 0, SEMAPHORE_AND_CLOEXEC, 0, 0, 0));
    if (semaphore < 0) return;
    if (active > this.#active)
      writeSync(semaphore, new Uint8Array(BigUint64Array.of(BigInt(active - this.#active)).buffer));
    for (let left = this.#active - active; left > 0; left--) read(semaphore, Buffer.alloc(8), 0, 8, null, () => {});
    this.#active = active;
  }
}
