import type { Piscina } from 'piscina';
import { turnOfTheLoop } from './clock.js';
import { load } from './load.js';
import { loaderFlags, scriptPath } from './scripts.js';
import { CALLING_THREAD } from './thread.js';

type Options = NonNullable<ConstructorParameters<typeof Piscina>[0]>;
type Utilization = ReturnType<typeof performance.eventLoopUtilization>;

/** V8's own limits would take far more memory and address space for each thread, for no gain in speed. */
const RESOURCE_LIMITS = { maxYoungGenerationSizeMb: 12, codeRangeSizeMb: 32 };

/** A thread that answers requests. */
export abstract class Thread<Request> {
  /** Undefined until the thread is ready. */
  id?: number;
  /** The requests that it has yet to answer. */
  load = 0;
  failure?: Error;
  #utilization?: Utilization;

  protected abstract answer(request: Request, bytes: (Uint8Array | undefined)[]): Promise<unknown>;
  protected abstract utilization(): Utilization | undefined;

  get isReady(): boolean {
    return this.id !== undefined && !this.failure;
  }

  /** Those of `bytes` that have a buffer to themselves are moved to the thread, not copied. */
  async run<Reply>(request: Request, bytes: (Uint8Array | undefined)[] = []): Promise<Reply> {
    this.load++;
    try {
      return (await this.answer(request, bytes)) as Reply;
    } finally {
      this.load--;
    }
  }

  /** The part of the time since the last call in which the thread was not idle. */
  busyShare(): number {
    const before = this.#utilization;
    const after = (this.#utilization = this.isReady ? this.utilization() : undefined);
    return before && after ? performance.eventLoopUtilization(after, before).utilization : 0;
  }
}

/** Does a worker's job on the thread that asks. Each request gets a turn of the event loop to itself. */
export class ThisThread<Request> extends Thread<Request> {
  override id = CALLING_THREAD;

  constructor(readonly handle: (request: Request) => unknown) {
    super();
  }

  protected async answer(request: Request): Promise<unknown> {
    await turnOfTheLoop();
    return this.handle(request);
  }

  protected utilization(): Utilization | undefined {
    // Bun lacks it.
    return performance.eventLoopUtilization?.();
  }
}

/**
 * A Piscina worker, which the caller has taken from the thread budget. It has a Piscina to itself, so that it can be
 * started when it is needed, and be given the task whose directory it holds open. When idle, it lets the process exit.
 */
export class PoolThread<Request> extends Thread<Request> {
  readonly #piscina: Piscina;
  readonly #rejects = new Set<(error: Error) => void>();

  /** The script posts its thread id when it is ready. `onEvent` is called then, on failure, and with any other message. */
  constructor(script: string, options: Options, onEvent?: (message?: unknown) => void) {
    super();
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
      // What the application preloads or watches is not for us.
      env: {},
      execArgv: loaderFlags(),
      resourceLimits: RESOURCE_LIMITS,
      ...options,
    });
    this.#piscina.on('message', (message: unknown) => {
      if (typeof message === 'number') this.id = message;
      onEvent?.(typeof message === 'number' ? undefined : message);
    });
    this.#piscina.on('error', (cause: Error) => {
      this.failure = new Error(`widewalk's worker threads failed: ${cause.message}`, { cause });
      onEvent?.();
      for (const reject of this.#rejects) reject(this.failure);
    });
  }

  protected answer(request: Request, bytes: (Uint8Array | undefined)[]): Promise<unknown> {
    const transferList = bytes.flatMap((each) =>
      each?.length && each.length === each.buffer.byteLength ? [each.buffer as ArrayBuffer] : [],
    );
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      this.#rejects.add(reject);
      void this.#piscina
        .run(request, { transferList })
        .then(resolve, (cause: Error) =>
          reject(new Error(`a widewalk worker thread failed: ${cause.message}`, { cause })),
        )
        .finally(() => this.#rejects.delete(reject));
    });
  }

  protected utilization(): Utilization | undefined {
    return this.#piscina.threads[0]?.performance.eventLoopUtilization();
  }
}

export function leastLoaded<T>(threads: T[], loadOf: (thread: T) => number): T {
  return threads.reduce((best, thread) => (loadOf(thread) < loadOf(best) ? thread : best));
}
