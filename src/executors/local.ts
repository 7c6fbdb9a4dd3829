import { availableParallelism } from 'node:os';
import { descend } from '../../workers/descent.js';
import { directDriver } from '../../workers/kernel/direct.js';
import type { Task, TaskResult } from '../../workers/shared/task.js';
import { CALLING_THREAD } from '../../workers/shared/thread.js';
import type { Executor, ExecutorRequest } from './executor.js';
import { Pool } from './pool.js';

/** The calling thread works in slices of this length, and serves its event loop between them. */
const SLICE_MS = 5;
/** After a slice as long as this (a cold disk), the calling thread leaves the work to the pool. */
const STALL_MS = 50;
/** A thread costs about 70 ms of processor to start, so a walk that is over sooner than this starts none. */
const START_POOL_AFTER_MS = 20;
const MAX_DEFAULT_WORKERS = 7;
/** With a second task in hand, a thread does not wait while the calling one is busy. */
const TASKS_PER_WORKER = 2;

let hasWarned = false;

/** Blocking calls, on the calling thread and on the pool. With `workers` given, on only one of the two. */
export class LocalExecutor implements Executor {
  readonly remote = false;
  readonly #request: ExecutorRequest;
  readonly #workers: number;
  #worksInline: boolean;
  #mayStartPool: boolean;
  #pool?: Pool;
  #sharedPlan?: Uint8Array;
  #inlineTasks = 0;
  #pooledTasks = 0;
  #inlineMs = 0;

  constructor(request: ExecutorRequest) {
    this.#request = request;
    this.#workers = request.workers ?? Math.min(availableParallelism() - 1, MAX_DEFAULT_WORKERS);
    this.#worksInline = !request.workers;
    this.#mayStartPool = this.#workers > 0;
    if (request.workers || (this.#mayStartPool && Pool.isRunning(this.#workers))) this.#joinPool();
  }

  readonly #onPoolChange = (): void => {
    if (this.#pool?.failure && !this.#request.workers) this.#goOnAlone(this.#pool.failure);
    this.#request.onRoom();
  };

  #joinPool(): void {
    this.#mayStartPool = false;
    try {
      this.#pool = Pool.join(this.#workers, this.#onPoolChange);
    } catch (error) {
      if (this.#request.workers) throw error;
      this.#goOnAlone(error as Error);
    }
  }

  #goOnAlone(reason: Error): void {
    this.#worksInline = true;
    if (!hasWarned) process.emitWarning(`Walking on one thread: ${reason.message}`, { code: 'WIDEWALK_NO_POOL' });
    hasWarned = true;
  }

  get #threads(): number {
    return this.#request.workers || Math.min(this.#pool?.readyCount ?? 0, this.#workers);
  }

  get #poolSlots(): number {
    // In a pool that is larger than this walk may use, every task would get a thread.
    return this.#threads * (this.#pool?.size === this.#workers ? TASKS_PER_WORKER : 1);
  }

  get slots(): number {
    return this.#poolSlots + Number(this.#worksInline);
  }

  run(task: Task): Promise<TaskResult> {
    const thread = task.jobs[0].position?.handle?.thread;
    if (thread !== undefined) return thread === CALLING_THREAD ? this.#runInline(task) : this.#runPooled(task, thread);
    // An idle worker comes first, since the calling thread also has the results to decode.
    const inlineIsFree = this.#worksInline && this.#inlineTasks === 0;
    const staysInline = this.#threads === 0 || (inlineIsFree && this.#pooledTasks >= this.#threads);
    return staysInline ? this.#runInline(task) : this.#runPooled(task);
  }

  async #runInline(task: Task): Promise<TaskResult> {
    const { rules } = this.#request;
    this.#inlineTasks++;
    try {
      await new Promise(setImmediate);
      const start = performance.now();
      const result = await descend(task, rules, directDriver(rules.plan.backend), SLICE_MS);
      const elapsed = performance.now() - start;
      this.#inlineMs += elapsed;
      if (elapsed > STALL_MS && this.#threads > 0) this.#worksInline = false;
      if (this.#mayStartPool && this.#inlineMs > START_POOL_AFTER_MS && result.leftovers.some((job) => !job.position))
        this.#joinPool();
      return result;
    } finally {
      this.#inlineTasks--;
    }
  }

  async #runPooled(task: Task, thread?: number): Promise<TaskResult> {
    const { plan } = this.#request.rules;
    if (!this.#sharedPlan) {
      const json = JSON.stringify(plan);
      this.#sharedPlan = new Uint8Array(new SharedArrayBuffer(Buffer.byteLength(json)));
      Buffer.from(this.#sharedPlan.buffer).write(json);
    }
    this.#pooledTasks++;
    try {
      return await this.#pool!.run('default', { planId: plan.id, plan: this.#sharedPlan, task }, thread);
    } finally {
      this.#pooledTasks--;
    }
  }

  /** A task ends within milliseconds by itself. */
  cancel(): void {}

  stuck(): Task[] {
    return [];
  }

  close(): void {
    this.#mayStartPool = false;
    this.#pool?.leave(this.#onPoolChange);
  }
}
