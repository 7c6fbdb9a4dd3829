import type { Piscina } from 'piscina';
import type { Plan } from '../protocol/plan.js';
import type { Task } from '../protocol/task.js';
import { load } from './load.js';
import { loaderFlags, scriptPath } from './scripts.js';

type Options = NonNullable<ConstructorParameters<typeof Piscina>[0]>;

/** Hears that a thread is ready, has failed, or has posted a message. */
type Listener = (thread: PoolThread, message?: unknown) => void;

/** What a thread of the calling process's own pool is given. */
export interface PoolRequest {
  planId: string;
  plan: Uint8Array;
  task: Task;
}

/** Plain data in shared memory, so that a large plan is not copied for each task. */
export function sharePlan(plan: Plan): Uint8Array {
  const json = JSON.stringify(plan);
  const shared = Buffer.from(new SharedArrayBuffer(Buffer.byteLength(json)));
  shared.write(json);
  return shared;
}

export function unsharePlan(shared: Uint8Array): Plan {
  return JSON.parse(Buffer.from(shared).toString()) as Plan;
}

/** A thread has a Piscina to itself, so that a task can go to the one that holds its directory open. */
export class PoolThread {
  /** Its thread id, which its script posts when it is ready. */
  id?: number;
  load = 0;
  failure?: Error;
  readonly #piscina: Piscina;
  readonly #rejects = new Set<(error: Error) => void>();
  #usage?: ReturnType<typeof performance.eventLoopUtilization>;

  constructor(script: string, options: Options, listener: Listener) {
    const filename = scriptPath(script);
    const { Piscina } = load<typeof import('piscina')>('piscina');
    this.#piscina = new Piscina({
      filename,
      minThreads: 1,
      maxThreads: 1,
      idleTimeout: Infinity,
      // The coordinators bound the tasks, so none ever waits in Piscina's own queue.
      concurrentTasksPerWorker: 2 ** 20,
      // A descriptor may be opened on one thread and closed on another.
      trackUnmanagedFds: false,
      recordTiming: false,
      // What the host preloads or watches is not for us.
      env: {},
      execArgv: loaderFlags(),
      ...options,
    });
    this.#piscina.on('message', (message: unknown) => {
      if (typeof message !== 'number') return listener(this, message);
      this.id = message;
      listener(this);
    });
    this.#piscina.on('error', (cause: Error) => {
      this.failure = new Error(`widewalk's worker threads failed: ${cause.message}`, { cause });
      listener(this);
      for (const reject of this.#rejects) reject(this.failure);
    });
  }

  get isReady(): boolean {
    return this.id !== undefined;
  }

  /** The part of the time since the last call in which it was not idle. */
  busyShare(): number {
    const { performance: meter } = this.#piscina.threads[0] ?? {};
    if (!this.isReady || !meter) return 0;
    const before = this.#usage;
    this.#usage = meter.eventLoopUtilization();
    return before ? meter.eventLoopUtilization(this.#usage, before).utilization : 0;
  }

  /** Those of `bytes` that have a buffer to themselves are moved to the thread. */
  run<Reply>(request: object, bytes: (Uint8Array | undefined)[] = []): Promise<Reply> {
    const transferList = bytes.flatMap((each) =>
      each?.length && each.length === each.buffer.byteLength ? [each.buffer as ArrayBuffer] : [],
    );
    return new Promise<Reply>((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      this.load++;
      this.#rejects.add(reject);
      const settle = (): void => {
        this.load--;
        this.#rejects.delete(reject);
      };
      this.#piscina.run(request, { transferList }).then(
        (reply: Reply) => {
          settle();
          resolve(reply);
        },
        (cause: Error) => {
          settle();
          reject(new Error(`a widewalk worker thread failed: ${cause.message}`, { cause }));
        },
      );
    });
  }
}

/** Piscina threads that are started as they are needed. Idle ones do not keep the process alive. */
export class Pool {
  readonly threads: PoolThread[] = [];
  readonly #start: () => PoolThread;

  constructor(script: string, options: Options, listener: Listener) {
    this.#start = () => new PoolThread(script, options, listener);
  }

  get readyCount(): number {
    return this.threads.filter((thread) => thread.isReady && !thread.failure).length;
  }

  grow(size: number): void {
    while (this.threads.length < size) this.threads.push(this.#start());
  }

  /** The thread with this id, or else the least loaded of the first `count`. Still starting counts as so many tasks. */
  choose(count: number, id?: number, startingLoad = 2 ** 20): PoolThread {
    const tied = id === undefined ? undefined : this.threads.find((thread) => thread.id === id);
    const cost = ({ load, isReady, failure }: PoolThread): number =>
      failure ? Infinity : isReady ? load : load + startingLoad;
    return tied ?? this.threads.slice(0, count).reduce((best, thread) => (cost(thread) < cost(best) ? thread : best));
  }
}
