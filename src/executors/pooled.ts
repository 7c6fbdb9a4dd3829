import { type PoolRequest, sharePlan } from '../../workers/shared/protocol/shared-plan.js';
import { homeOf, type Task, type TaskResult } from '../../workers/shared/protocol/task.js';
import { createAddonLock } from '../../workers/shared/system/addon-lock.js';
import { takeWorkers, warnOfFewerThreads } from '../../workers/shared/system/thread-budget.js';
import { leastLoaded, PoolThread } from '../../workers/shared/system/threads.js';
import type { Executor, ExecutorRequest } from './executor.js';

/** With a second task in hand, a thread does not wait while the calling thread is busy. */
export const TASKS_PER_WORKER = 2;

type Pool = PoolThread<PoolRequest>[];

/** The pool that the walks of this thread share, and the walks to notify when one of its threads is ready or fails. */
let sharedPool: Pool = [];
const listeners = new Set<() => void>();
let addonLock: Int32Array | undefined;

function failureOf(pool: Pool): Error | undefined {
  return pool.find((thread) => thread.failure)?.failure;
}

/** Blocking calls on the Piscina pool, for one walk. */
export class PooledExecutor implements Executor {
  readonly remote = false;
  readonly #threads: Pool;
  readonly #request: ExecutorRequest;
  #plan?: Uint8Array;

  /** Whether a walk on this many threads would have none to start. */
  static isRunning(workers: number): boolean {
    return sharedPool.length >= workers && !failureOf(sharedPool);
  }

  /** Uses as many of `workers` threads as the budget allows. Returns undefined if it allows none. */
  static open(request: ExecutorRequest, workers: number): PooledExecutor | undefined {
    if (failureOf(sharedPool)) sharedPool = [];
    const { count, limit } = takeWorkers(workers - sharedPool.length);
    if (limit && request.workers) warnOfFewerThreads(limit);
    for (let added = 0; added < count; added++) {
      const options = { workerData: (addonLock ??= createAddonLock()) };
      sharedPool.push(new PoolThread('widewalk-worker.cjs', options, () => listeners.forEach((notify) => notify())));
    }
    return sharedPool.length > 0 ? new PooledExecutor(request, sharedPool.slice(0, workers)) : undefined;
  }

  private constructor(request: ExecutorRequest, threads: Pool) {
    this.#threads = threads;
    this.#request = request;
    listeners.add(request.onRoom);
  }

  get failure(): Error | undefined {
    return failureOf(this.#threads);
  }

  /** A walk that has asked for threads waits for them. */
  get slots(): number {
    if (this.#request.workers) return this.#threads.length * TASKS_PER_WORKER;
    return this.failure ? 0 : this.#threads.filter((thread) => thread.isReady).length * TASKS_PER_WORKER;
  }

  run(task: Task): Promise<TaskResult> {
    const { plan } = this.#request.rules;
    const home = homeOf(task.jobs[0])?.thread;
    const tied = home === undefined ? undefined : this.#threads.find(({ id }) => id === home);
    const thread = tied ?? leastLoaded(this.#threads, ({ load, isReady }) => load + (isReady ? 0 : TASKS_PER_WORKER));
    return thread.run({ planId: plan.id, plan: (this.#plan ??= sharePlan(plan)), task });
  }

  close(): void {
    listeners.delete(this.#request.onRoom);
  }
}
