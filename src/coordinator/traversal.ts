import type PQueue from 'p-queue';
import type { Rules } from '../../workers/entry/calling-thread.js';
import {
  emptyResult,
  homeOf,
  type Job,
  releaseTask,
  type Task,
  type TaskResult,
} from '../../workers/shared/protocol/task.js';
import { now, soon, turnOfTheLoop } from '../../workers/shared/system/clock.js';
import type { Executor, OpenExecutor } from '../executors/executor.js';
import { DirectOutcome } from '../executors/direct-outcome.js';
import type { WalkError } from './errors.js';
import type { Assignment, Frontier } from './frontier.js';
import { Outcome } from './outcome.js';
import { createThrottle } from './throttle.js';

const PROGRESS_MS = 200;
/** A consumer that never has to wait lets the event loop run this often. */
const YIELD_MS = 5;

export interface Progress {
  /** Entries looked at, and directories listed. */
  entries: number;
  directories: number;
  errors: number;
  /** Files and subtrees that were deleted, or moved elsewhere, after they were listed. */
  vanished: number;
  elapsedMs: number;
  /** Directories in which a call has gone unanswered for ten seconds. */
  stuck: string[];
  /** How the tree is read: from local disks, through a network mount, by asking its server, from an index, or on a cluster. */
  method?: 'local' | 'mount' | 'direct' | 'index' | 'cluster';
  /** With `direct`: the requests sent, the directories that a server listed, and those left to the mount. */
  direct?: { requests: number; directories: number; leftToMount: number };
}

/** Things that the results must hold. */
export interface Checklist {
  note(result: TaskResult): void;
  missing(): Iterable<WalkError>;
}

/** Gives the next results of a walk, or nothing at its end. */
export type TakeResults = () => Promise<TaskResult[] | undefined>;

/** The options that stay with the coordinator; the rest are in the plan. */
export interface Controls {
  openExecutor: OpenExecutor;
  /** What keeps the roots open. */
  pinned?: { use(): () => void };
  checklist?: Checklist;
  /** Stands between the results and their consumer. If it ends first, so does the walk. */
  select?: (take: TakeResults) => AsyncIterator<TaskResult[], undefined>;
  workers?: number;
  maxDirectoriesPerSecond?: number;
  signal?: AbortSignal;
  onError?: (error: WalkError) => void;
  /** Takes the failure of a root that cannot be opened, which otherwise ends the walk. */
  onRootError?: (error: WalkError) => void;
  onProgress?: (progress: Progress) => void;
}

/** The one traversal: it passes tasks from a frontier to an executor, and results back. It makes no system call. */
export class Traversal<Context> {
  readonly outcome: Outcome;
  readonly #rules: Rules;
  readonly #frontier: Frontier<Context>;
  readonly #controls: Controls;
  /** Tasks that were dispatched, and whether each has got through the throttle. */
  readonly #dispatched = new Map<Task, boolean>();
  readonly #pending = new Set<Promise<unknown>>();
  /** By root: the identity that the first task to open it found. */
  readonly #identities: (string | undefined)[] = [];
  readonly #releaseRoots?: () => void;
  readonly #startedAt = now();
  #executor?: Executor;
  #direct?: DirectOutcome;
  #throttle?: PQueue;
  #timer?: NodeJS.Timeout;
  #wake?: () => void;
  #isPumpDue = false;
  #yieldedAt = this.#startedAt;
  #failure?: { reason: unknown };
  #closing?: Promise<void>;

  constructor(rules: Rules, frontier: Frontier<Context>, controls: Controls) {
    const { signal, workers, onProgress } = controls;
    this.#releaseRoots = controls.pinned?.use();
    if (signal?.aborted) this.#releaseRoots?.();
    signal?.throwIfAborted();
    this.#rules = rules;
    this.#frontier = frontier;
    this.#controls = controls;
    this.outcome = new Outcome(rules.plan, controls.onError, controls.onRootError);
    signal?.addEventListener('abort', this.#onAbort);
    if (onProgress) this.#timer = setInterval(() => this.#guard(() => this.#reportProgress()), PROGRESS_MS);
    this.#timer?.unref?.();
    this.#track(async () => {
      const rate = controls.maxDirectoriesPerSecond;
      if (rate !== undefined) this.#throttle = await createThrottle(rate);
      this.#executor = await controls.openExecutor({ rules, workers, onRoom: () => this.pump() });
      if (rules.plan.direct) this.#direct = new DirectOutcome(rules.plan.direct);
      this.pump();
    });
  }

  readonly #onAbort = (): void => this.fail(this.#controls.signal!.reason);

  /** Ends the walk, which then throws this. */
  fail(reason: unknown): void {
    this.#failure ??= { reason };
    void this.close();
    this.#wake?.();
  }

  #guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.fail(error);
    }
  }

  /** Runs something that `close` must wait for. If the action fails, so does the walk. */
  #track(action: () => Promise<unknown>): Promise<unknown> {
    const pending: Promise<unknown> = action().then(
      () => this.#pending.delete(pending),
      (error: unknown) => {
        this.#pending.delete(pending);
        this.fail(error);
      },
    );
    this.#pending.add(pending);
    return pending;
  }

  /** Dispatches tasks for the free slots, once the results that came together have all been taken in. */
  pump(): void {
    if (this.#isPumpDue) return;
    this.#isPumpDue = true;
    soon(() => {
      this.#isPumpDue = false;
      if (this.#executor && !this.#closing) this.#guard(() => this.#dispatch(this.#executor!));
    });
  }

  #dispatch(executor: Executor): void {
    const rate = this.#controls.maxDirectoriesPerSecond;
    // On a cluster, each host keeps the cap for itself.
    const slots = executor.remote ? executor.slots : Math.min(executor.slots, this.#rules.plan.concurrency);
    const free = slots - this.#dispatched.size;
    if (free <= 0) return;
    const isDirect = this.#direct !== undefined && this.#direct.directories > this.#direct.leftToMount;
    const mixesRoots = this.#rules.plan.form.kind === 'roots';
    const assignments = this.#frontier.dispatch({
      free,
      slots,
      single: rate !== undefined,
      mayHang: executor.remote,
      isDirect,
      mixesRoots,
    });
    const isIdle = !isDirect && this.#frontier.isEmpty && assignments.length < free;
    for (const assignment of assignments) {
      const { jobs, maxDirectories, isUrgent } = assignment;
      // Many tasks that begin at roots may run at once (see HelperExecutor.slots), so each must stay small.
      const yieldsEarly = jobs.length === 1 && (isIdle || jobs[0].path === '');
      const task: Task = { jobs, maxDirectories, yieldsEarly, isUrgent, rootIdentity: this.#identities[jobs[0].root] };
      assignment.task = task;
      this.#dispatched.set(task, false);
      const run = (): Promise<unknown> => this.#track(() => this.#run(executor, task, assignment));
      // An `await` job only fetches the result of a visit that the rate limit has counted already.
      void (this.#throttle && jobs[0].kind !== 'await' ? this.#throttle.add(run) : run());
    }
  }

  async #run(executor: Executor, task: Task, assignment: Assignment<Context>): Promise<void> {
    this.#dispatched.set(task, true);
    const result: TaskResult = assignment.cancelled ? this.#skip(task) : await executor.run(task);
    this.#dispatched.delete(task);
    if (this.#closing) return result.leftovers.forEach((job) => this.release(job));
    result.root = task.jobs[0].root;
    this.#identities[result.root] ??= result.rootIdentity;
    this.#controls.checklist?.note(result);
    if (result.direct) this.#direct!.add(result.direct, result.directories, result.byLister);
    this.#frontier.complete(assignment, result);
    executor.expect?.(this.#frontier.estimator.backlog());
    this.pump();
    this.#wake?.();
  }

  #skip(task: Task): TaskResult {
    for (const job of task.jobs) this.release(job);
    return emptyResult();
  }

  /** Nobody wants what this task finds. */
  cancel(assignment: Assignment<Context>): void {
    assignment.cancelled = true;
    this.#executor!.cancel?.(assignment.task!);
  }

  /** Closes the directory that a job which will not run may hold open. */
  release(job: Job): void {
    const executor = this.#executor;
    if (!homeOf(job) || !executor || (executor.remote && this.#closing)) return;
    void this.#track(() => executor.run(releaseTask([job])));
  }

  /** Throws the reason if the walk was aborted or has failed. */
  check(): void {
    if (this.#failure) throw this.#failure.reason;
  }

  /** Waits until a task has been settled. */
  async advance(): Promise<void> {
    this.check();
    this.pump();
    await new Promise<void>((resolve) => (this.#wake = resolve));
    this.#yieldedAt = now();
    this.check();
  }

  /** Like `check`, but also lets the event loop run if it has not for a while. */
  yieldIfDue(): Promise<void> | undefined {
    this.check();
    if (now() - this.#yieldedAt < YIELD_MS) return undefined;
    return turnOfTheLoop().then(() => {
      this.#yieldedAt = now();
      this.check();
    });
  }

  #reportProgress(): void {
    const { entries, directories, failures, vanished } = this.outcome;
    const stuck = this.#executor
      ?.stuck?.()
      .map(({ jobs }) => this.#rules.shownPath(jobs[0]) || (this.#rules.plan.roots[jobs[0].root].named ?? '.'));
    const elapsedMs = now() - this.#startedAt;
    const progress = { entries, directories, errors: failures, vanished, elapsedMs, stuck: stuck ?? [] };
    this.#controls.onProgress?.({
      ...progress,
      method: this.#method,
      ...(this.#direct && { direct: { ...this.#direct } }),
    });
  }

  get #method(): Progress['method'] {
    const { plan, mounts } = this.#rules;
    if (plan.index) return 'index';
    if (this.#executor?.isCluster) return 'cluster';
    if (this.#direct?.directories) return 'direct';
    return mounts.touchesNetwork() ? 'mount' : 'local';
  }

  /** The walk ran to its end: reports what the results lack, and the last progress. */
  reportEnd(): void {
    this.check();
    this.#direct?.conclude();
    for (const error of this.#controls.checklist?.missing() ?? []) this.outcome.report(error);
    this.#reportProgress();
  }

  /** As `reportEnd`, and throws if there were failures and no `onError`. */
  conclude(partial?: unknown): void {
    this.reportEnd();
    this.outcome.conclude(partial);
  }

  /** Stops all I/O and closes every descriptor. After an abort or a failure, that goes on without the caller. */
  close(): Promise<void> | undefined {
    this.#closing ??= Promise.resolve().then(() => this.#shutDown());
    return this.#failure ? undefined : this.#closing;
  }

  async #shutDown(): Promise<void> {
    clearInterval(this.#timer);
    this.#controls.signal?.removeEventListener('abort', this.#onAbort);
    this.#throttle?.clear();
    for (const job of this.#frontier.drain()) this.release(job);
    for (const [task, isRunning] of this.#dispatched) {
      if (isRunning) this.#executor!.cancel?.(task);
      else this.#skip(task);
    }
    // A remote executor may never answer, and closes its own descriptors.
    while (this.#pending.size > 0 && !this.#executor?.remote) await Promise.race(this.#pending);
    await this.#executor?.close();
    this.#releaseRoots?.();
  }
}
