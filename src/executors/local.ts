import { availableParallelism } from 'node:os';
import { descend } from '../../workers/descent/descent.js';
import { directDriver } from '../../workers/kernel/direct.js';
import type { Task, TaskResult } from '../../workers/protocol/task.js';
import { CALLING_THREAD } from '../../workers/system/thread.js';
import type { Executor, ExecutorRequest } from './executor.js';
import { Pool } from '../../workers/system/pool.js';

/** The calling thread works in slices of this length, and serves its event loop between them. */
const SLICE_MS = 5;
/** After a slice as long as this (a cold disk), the calling thread leaves the work to the pool. */
const STALL_MS = 50;
/** A walk is judged only after it has run for so long. */
const SAMPLE_MS = 20;
/**
 * A thread must start, and compile its own copy of the code, so it pays only if about so many entries are left, or
 * the walk has taken so long already. With two cores it also competes with the calling thread's compiler and collector.
 */
const WORTH_A_POOL = availableParallelism() > 2 ? { entries: 150_000, ms: 100 } : { entries: 1_200_000, ms: 800 };
/** What a directory costs in entries, and how many times more an entry costs with its stat. */
const DIRECTORY_COST = 20;
const STAT_COST = 8;
/** A directory with so many entries to look up probably has many more. */
const HUGE_DIRECTORY = 30_000;
const MAX_DEFAULT_WORKERS = 7;
/** With a second task in hand, a thread does not wait while the calling one is busy. */
const TASKS_PER_WORKER = 2;

let hasWarned = false;

const turnOfTheLoop = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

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
  #inlineDirectories = 0;
  #inlineEntries = 0;
  /** How far the listing has come of a directory whose stats are shared out. */
  #sharedOut = 0;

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
      await turnOfTheLoop();
      // Loading koffi has just taken long, and the first immediate may come before any timer.
      if (this.#inlineMs === 0) await turnOfTheLoop();
      const start = performance.now();
      const result = await descend(task, rules, directDriver(rules.plan.backend), SLICE_MS);
      const elapsed = performance.now() - start;
      this.#inlineMs += elapsed;
      if (elapsed > STALL_MS && this.#threads > 0) this.#worksInline = false;
      this.#inlineDirectories += result.directories;
      this.#inlineEntries += result.seen;
      if (result.leftovers[0]?.records)
        this.#sharedOut = result.leftovers.find((job) => job.position)?.position!.delivered ?? 0;
      // The result is decoded at once, which would add to the stall.
      if (elapsed > 2 * SLICE_MS) await turnOfTheLoop();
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

  expect(directories: number): void {
    if (!this.#mayStartPool || this.#inlineMs < SAMPLE_MS) return;
    const entriesEach = this.#inlineEntries / this.#inlineDirectories;
    const left = directories * (DIRECTORY_COST + entriesEach * (this.#request.rules.wantsStats ? STAT_COST : 1));
    const isSlow = directories > 0 && this.#inlineMs > WORTH_A_POOL.ms;
    if (left > WORTH_A_POOL.entries || isSlow || this.#sharedOut > HUGE_DIRECTORY) this.#joinPool();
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
