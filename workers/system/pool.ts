import type { Piscina } from 'piscina';
import { load } from './load.js';
import { scriptPath } from './scripts.js';

const PREFERENCE = Symbol.for('Piscina.queueOptions');

let current: Pool | undefined;

/** The Piscina pool that the walks of this thread share. Its idle threads do not keep the process alive. */
export class Pool {
  /** Why no more tasks can run. */
  failure?: Error;
  readonly size: number;
  readonly #piscina: Piscina;
  readonly #ready = new Set<number>();
  /** Each is told when a thread becomes ready, or the pool fails. */
  readonly #users = new Set<() => void>();
  readonly #rejects = new Set<(error: Error) => void>();

  /** A pool of at least so many threads. A smaller one serves its own users to the end, and then goes. */
  static join(size: number, onChange: () => void): Pool {
    if (!current || current.size < size || current.failure) {
      const replaced = current;
      current = new Pool(size);
      replaced?.leave(onChange);
    }
    current.#users.add(onChange);
    return current;
  }

  /** Whether joining would cost nothing. */
  static isRunning(size: number): boolean {
    return current !== undefined && current.size >= size && !current.failure;
  }

  private constructor(size: number) {
    this.size = size;
    const filename = scriptPath('widewalk-worker.cjs');
    const { Piscina } = load<typeof import('piscina')>('piscina');
    this.#piscina = new Piscina({
      filename,
      minThreads: size,
      maxThreads: size,
      idleTimeout: Infinity,
      // The coordinators bound the tasks, so none ever waits in Piscina's own queue.
      concurrentTasksPerWorker: 2 ** 20,
      // A descriptor may be opened on one thread and closed on another.
      trackUnmanagedFds: false,
      recordTiming: false,
      loadBalancer: (task, workers) => {
        const { thread } = (task as unknown as Record<symbol, { thread?: number }>)[PREFERENCE];
        const cost = (worker: (typeof workers)[number]): number =>
          worker.id === thread ? -1 : worker.currentUsage + (this.#ready.has(worker.id) ? 0 : 2);
        return workers.length === 0
          ? null
          : workers.reduce((best, worker) => (cost(worker) < cost(best) ? worker : best));
      },
    });
    this.#piscina.on('message', (thread: number) => {
      this.#ready.add(thread);
      for (const notify of this.#users) notify();
    });
    this.#piscina.on('error', (cause: Error) => {
      this.failure = new Error(`widewalk's worker threads failed: ${cause.message}`, { cause });
      for (const reject of this.#rejects) reject(this.failure);
      for (const notify of this.#users) notify();
    });
  }

  get readyCount(): number {
    return this.failure ? 0 : Math.min(this.#ready.size, this.size);
  }

  /** Runs the entry's export `name`, on `thread` if that is given and still there. */
  run<Reply>(name: string, request: object, thread?: number): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      this.#rejects.add(reject);
      this.#piscina.run({ ...request, [PREFERENCE]: { thread } }, { name }).then(
        (reply: Reply) => {
          this.#rejects.delete(reject);
          resolve(reply);
        },
        (cause: Error) => {
          this.#rejects.delete(reject);
          reject(new Error(`a widewalk worker thread failed: ${cause.message}`, { cause }));
        },
      );
    });
  }

  leave(onChange: () => void): void {
    this.#users.delete(onChange);
    if (this.#users.size === 0 && this !== current) void this.#piscina.destroy();
  }
}
