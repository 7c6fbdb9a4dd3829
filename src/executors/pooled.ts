import { homeOf, type Task, type TaskResult } from '../../workers/protocol/task.js';
import { createAddonLock } from '../../workers/system/addon-lock.js';
import { Pool, type PoolRequest, sharePlan } from '../../workers/system/pool.js';
import type { Executor, ExecutorRequest } from './executor.js';

/** With a second task in hand, a thread does not wait while the calling one is busy. */
export const TASKS_PER_WORKER = 2;
/** In a long walk, V8's own limit lets each thread take about 40 MB more, for no gain in speed. */
const RESOURCE_LIMITS = { maxYoungGenerationSizeMb: 12 };

/** The pool that the walks of this thread share, and those to tell when it changes. */
let shared: Pool | undefined;
let addonLock: Int32Array | undefined;
const listeners = new Set<() => void>();

function failureOf(pool: Pool): Error | undefined {
  return pool.threads.find((thread) => thread.failure)?.failure;
}

/** Blocking calls on the Piscina pool, for one walk. */
export class PooledExecutor implements Executor {
  readonly remote = false;
  readonly #pool: Pool;
  readonly #request: ExecutorRequest;
  readonly #workers: number;
  #plan?: Uint8Array;

  /** Whether a walk on so many threads would have none to start. */
  static isRunning(workers: number): boolean {
    return shared !== undefined && shared.threads.length >= workers && !failureOf(shared);
  }

  constructor(request: ExecutorRequest, workers: number) {
    if (!shared || failureOf(shared)) {
      const options = { workerData: (addonLock ??= createAddonLock()), resourceLimits: RESOURCE_LIMITS };
      shared = new Pool('widewalk-worker.cjs', options, () => listeners.forEach((notify) => notify()));
    }
    this.#pool = shared;
    this.#request = request;
    this.#workers = workers;
    this.#pool.grow(workers);
    listeners.add(request.onRoom);
  }

  get failure(): Error | undefined {
    return failureOf(this.#pool);
  }

  /** A walk that has asked for threads waits for them. */
  get slots(): number {
    const ready = this.failure ? 0 : Math.min(this.#pool.readyCount, this.#workers);
    return (this.#request.workers || ready) * TASKS_PER_WORKER;
  }

  run(task: Task): Promise<TaskResult> {
    const { plan } = this.#request.rules;
    const request: PoolRequest = { planId: plan.id, plan: (this.#plan ??= sharePlan(plan)), task };
    return this.#pool.choose(this.#workers, homeOf(task.jobs[0])?.thread, TASKS_PER_WORKER).run(request);
  }

  /** A task ends within milliseconds by itself. */
  cancel(): void {}

  stuck(): Task[] {
    return [];
  }

  close(): void {
    listeners.delete(this.#request.onRoom);
  }
}
