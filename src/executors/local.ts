import { BlockingWalk } from '../../workers/entry/calling-thread.js';
import { homeOf, type Task, type TaskResult } from '../../workers/shared/protocol/task.js';
import { now, turnOfTheLoop } from '../../workers/shared/system/clock.js';
import { CALLING_THREAD } from '../../workers/shared/system/thread.js';
import { usableCores } from '../../workers/shared/system/thread-budget.js';
import type { Executor, ExecutorRequest } from './executor.js';
import { PooledExecutor, TASKS_PER_WORKER } from './pooled.js';

/** The calling thread works in slices of this length, and serves its event loop between them. */
const SLICE_MS = 5;
/** After a slice as long as this (a cold disk), the calling thread leaves the work to the pool. */
const STALL_MS = 50;
/** A walk is judged only after it has run for this long. */
const SAMPLE_MS = 20;
/**
 * A thread must start, and compile its own copy of the code, so it pays only if about this many entries are left, or
 * the walk has taken this long already. With two cores it also competes with the calling thread's compiler and collector.
 */
const WORTH_A_POOL = { entries: 150_000, ms: 100 };
const TWO_CORES_FACTOR = 8;
/** What a directory costs in entries, and how many times more an entry costs with its stat. */
const DIRECTORY_COST = 20;
const STAT_COST = 8;
/** From an index, a thread has no system calls to take over, and more code to compile. */
const INDEX_FACTOR = 4;
/** A directory with this many entries to look up probably has many more. */
const HUGE_DIRECTORY = 30_000;
const MAX_DEFAULT_WORKERS = 7;

let hasWarned = false;

type OpenThreads = (request: ExecutorRequest, workers: number) => Promise<Executor | undefined>;

/** Blocking calls on the calling thread, which other threads join when the walk turns out to be long. */
export class LocalExecutor implements Executor {
  readonly remote = false;
  readonly #request: ExecutorRequest;
  readonly #openThreads: OpenThreads;
  #walk?: BlockingWalk;
  #worksInline = true;
  #opening?: Promise<void>;
  #threads?: Executor;
  #inlineTasks = 0;
  #pooledTasks = 0;
  #inlineMs = 0;
  #inlineDirectories = 0;
  #inlineEntries = 0;
  /** How far the listing has come of a directory whose stats are shared out. */
  #sharedOut = 0;

  constructor(request: ExecutorRequest, openThreads: OpenThreads) {
    this.#request = request;
    this.#openThreads = openThreads;
    if (PooledExecutor.isRunning(1) && this.#workers > 0 && PooledExecutor.isRunning(this.#workers))
      this.#joinThreads();
  }

  /** Counting the cores reads several files, which a short walk is spared. */
  get #workers(): number {
    return this.#request.workers ?? Math.min(usableCores() - 1, MAX_DEFAULT_WORKERS);
  }

  #joinThreads(): void {
    const onRoom = (): void => {
      if (this.#threads?.failure) this.#goOnAlone(this.#threads.failure);
      this.#request.onRoom();
    };
    this.#opening = this.#openThreads({ ...this.#request, onRoom }, this.#workers).then(
      (threads) => {
        this.#threads = threads;
        onRoom();
      },
      (error: Error) => this.#goOnAlone(error),
    );
  }

  #goOnAlone(reason: Error): void {
    this.#worksInline = true;
    if (!hasWarned) process.emitWarning(`Walking on one thread: ${reason.message}`, { code: 'WIDEWALK_NO_POOL' });
    hasWarned = true;
  }

  get #threadSlots(): number {
    return this.#threads?.slots ?? 0;
  }

  get slots(): number {
    return this.#threadSlots + Number(this.#worksInline);
  }

  run(task: Task): Promise<TaskResult> {
    const home = homeOf(task.jobs[0]);
    if (home && (home.thread !== undefined || this.#threads?.remote)) {
      const isOwn = home.pid === process.pid && (home.thread ?? CALLING_THREAD) === CALLING_THREAD;
      return isOwn ? this.#runInline(task) : this.#runPooled(task);
    }
    // An idle worker comes first, since the calling thread also has the results to decode.
    const inlineIsFree = this.#worksInline && this.#inlineTasks === 0;
    const staysInline =
      this.#threadSlots === 0 || (inlineIsFree && this.#pooledTasks * TASKS_PER_WORKER >= this.#threadSlots);
    return staysInline ? this.#runInline(task) : this.#runPooled(task);
  }

  async #runInline(task: Task): Promise<TaskResult> {
    const { rules } = this.#request;
    this.#inlineTasks++;
    try {
      await turnOfTheLoop();
      // Loading koffi has just taken long, and the first immediate may come before any timer.
      if (this.#inlineMs === 0) await turnOfTheLoop();
      const start = now();
      const result = await (this.#walk ??= new BlockingWalk(rules)).run(task, SLICE_MS);
      const elapsed = now() - start;
      this.#inlineMs += elapsed;
      if (elapsed > STALL_MS && this.#threadSlots > 0) this.#worksInline = false;
      this.#inlineDirectories += result.directories;
      this.#inlineEntries += result.seen;
      if (result.leftovers[0]?.kind === 'examine') {
        this.#sharedOut = result.leftovers.find((job) => job.kind === 'resume')?.position.delivered ?? 0;
      }
      // The result is decoded at once, which would add to the stall.
      if (elapsed > 2 * SLICE_MS) await turnOfTheLoop();
      return result;
    } finally {
      this.#inlineTasks--;
    }
  }

  async #runPooled(task: Task): Promise<TaskResult> {
    this.#pooledTasks++;
    try {
      return await this.#threads!.run(task);
    } finally {
      this.#pooledTasks--;
    }
  }

  expect(directories: number): void {
    const { policy, plan } = this.#request.rules;
    const factor = plan.index ? INDEX_FACTOR : 1;
    if (this.#opening || this.#inlineMs < SAMPLE_MS * factor || this.#workers === 0) return;
    const entriesEach = this.#inlineEntries / this.#inlineDirectories;
    const left = directories * (DIRECTORY_COST + entriesEach * (policy.wantsStats && !plan.index ? STAT_COST : 1));
    const times = factor * (usableCores() > 2 ? 1 : TWO_CORES_FACTOR);
    const isSlow = directories > 0 && this.#inlineMs > WORTH_A_POOL.ms * times;
    if (left > WORTH_A_POOL.entries * times || isSlow || this.#sharedOut > HUGE_DIRECTORY) this.#joinThreads();
  }

  async close(): Promise<void> {
    await this.#opening;
    await this.#threads?.close();
  }
}
