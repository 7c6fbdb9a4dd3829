import type { Rules } from '../../workers/entry/calling-thread.js';
import { unpackResult } from '../../workers/shared/protocol/frames.js';
import {
  type Answer,
  MAX_LIBUV_THREADS,
  SPARE_THREADS,
  taskLimit,
} from '../../workers/shared/protocol/helper-messages.js';
import type { Plan } from '../../workers/shared/protocol/plan.js';
import {
  emptyResult,
  homeOf,
  MAX_VISITS,
  releaseTask,
  type Task,
  type TaskResult,
} from '../../workers/shared/protocol/task.js';
import { now, pause } from '../../workers/shared/system/clock.js';
import { usableCores } from '../../workers/shared/system/thread-budget.js';
import type { Executor } from './executor.js';
import { HelperLink, type HelperUser } from './helper-link.js';

/** A task that has seen this many helpers die may be what kills them. */
const MAX_CRASHES = 4;
const MAX_DEFAULT_THREADS = 8;
/** A task overlaps its own directories, so a thread needs only enough tasks that it never waits for the next. */
const TASKS_PER_THREAD = 3;
const MIN_TASKS = 6;
/** Tasks on their way to the helper or back have no call in flight. */
const SPARE_TASKS = 2;
/** After a blocking call has hung, none is made for this long. The time doubles whenever one hangs again. */
const ASYNC_ONLY_MS = 30_000;
/** A helper that has closed its walks may outlive the parent, to end its NFS sessions. The parent waits this long for that. */
const CLOSE_MS = 500;

interface Sent {
  id: number;
  task: Task;
  helper: HelperLink;
  crashes: number;
  resolve(result: TaskResult): void;
  reject(error: unknown): void;
}

let lastId = 0;

/** One walk in the helper process. A task only reads, so when a helper is lost its tasks just run again. */
export class HelperExecutor implements Executor, HelperUser {
  readonly remote = true;
  readonly #plan: Plan;
  readonly #workers?: number;
  readonly #defaultThreads: number;
  readonly #onRoom: () => void;
  readonly #maxTasks: number;
  readonly #helpers = new Set<HelperLink>();
  readonly #byId = new Map<number, Sent>();
  readonly #byTask = new Map<Task, Sent>();
  readonly #cancelled = new Set<number>();
  #current?: HelperLink;
  #asyncOnlyUntil = 0;
  #timesBlocked = 0;
  #isDirect: boolean;
  #onClosed?: () => void;

  constructor({ plan, mounts }: Rules, workers: number | undefined, onRoom: () => void) {
    const concurrency = Math.min(plan.concurrency, MAX_LIBUV_THREADS - SPARE_THREADS);
    this.#plan = { ...plan, concurrency };
    this.#workers = workers;
    // On a network mount, libuv's threads need about as much of the processor as the listing threads do.
    const cores = mounts.touchesNetwork() ? Math.ceil(usableCores() / 2) : usableCores();
    this.#defaultThreads = Math.min(cores, MAX_DEFAULT_THREADS);
    this.#isDirect = plan.direct !== undefined;
    this.#onRoom = onRoom;
    this.#maxTasks = Math.min(concurrency, taskLimit());
    this.#helper();
  }

  /**
   * Enough to keep every thread busy and every permit in use. A task for a single directory is not counted. Nor are
   * some for roots, since each root goes alone, however small.
   */
  get slots(): number {
    const { threads = 1, calls = Infinity } = this.#current!.health ?? {};
    const most = Math.min(this.#maxTasks, calls);
    let slots = Math.max(MIN_TASKS, threads * TASKS_PER_THREAD, Math.ceil(most / MAX_VISITS) + SPARE_TASKS);
    let roots = 0;
    for (const { jobs, maxDirectories } of this.#byTask.keys()) {
      const isForRoot = jobs[0].kind === 'list' && jobs[0].path === '' && roots++ < MAX_VISITS;
      if (maxDirectories === 1 || jobs[0].kind === 'await' || isForRoot) slots++;
    }
    return Math.min(most, slots);
  }

  #helper(): HelperLink {
    if (!this.#current || this.#current.isRetired) {
      this.#current = HelperLink.join(this.#plan.concurrency, this);
      this.#helpers.add(this.#current);
      this.#open(this.#current);
    }
    return this.#current;
  }

  /** A direct walk stays on one thread, since each further one would need its own connection and its own lookups. */
  #open(helper: HelperLink): void {
    const threads = Math.max(1, this.#workers ?? (this.#isDirect ? 1 : this.#defaultThreads));
    helper.send({ kind: 'open', plan: this.#plan, threads, startsAll: this.#workers !== undefined });
  }

  run(task: Task): Promise<TaskResult> {
    return new Promise((resolve, reject) => this.#send({ task, crashes: 0, resolve, reject }));
  }

  #send({ task, crashes, resolve, reject }: Omit<Sent, 'id' | 'helper'>): void {
    const sent = { id: ++lastId, helper: this.#helper(), task, crashes, resolve, reject };
    const asyncOnly = this.#plan.backend === 'node' || now() < this.#asyncOnlyUntil;
    this.#byId.set(sent.id, sent);
    this.#byTask.set(task, sent);
    sent.helper.countAwaited(1);
    sent.helper.send({ kind: 'run', walk: this.#plan.id, id: sent.id, task, asyncOnly });
  }

  #withdraw(sent: Sent | undefined): Sent | undefined {
    if (!sent) return undefined;
    this.#byId.delete(sent.id);
    this.#byTask.delete(sent.task);
    sent.helper.countAwaited(-1);
    return sent;
  }

  onAnswer(helper: HelperLink, answer: Answer, parts: Uint8Array[]): void {
    switch (answer.kind) {
      case 'result':
        return this.#onResult(helper, answer.id, parts);
      case 'fault':
        return this.#withdraw(this.#byId.get(answer.id))?.reject(
          new Error(`widewalk's helper process failed: ${answer.message}`),
        );
      case 'closed':
        return answer.walk === this.#plan.id ? this.#onClosed?.() : undefined;
      case 'heartbeat':
        return this.#onRoom();
    }
  }

  #onResult(helper: HelperLink, id: number, parts: Uint8Array[]): void {
    if (this.#cancelled.delete(id)) {
      // The result crossed with the task's cancellation.
      for (const job of unpackResult(parts).leftovers.filter(homeOf)) {
        helper.send({ kind: 'run', walk: this.#plan.id, id: ++lastId, task: releaseTask([job]), asyncOnly: true });
      }
    }
    const sent = this.#withdraw(this.#byId.get(id));
    if (!sent) return;
    const result = unpackResult(parts);
    const extent = result.direct?.fallback?.extent;
    if (this.#isDirect && (extent === 'walk' || extent === 'mount')) {
      this.#isDirect = false;
      this.#open(helper);
    }
    sent.resolve(result);
  }

  onEnd(helper: HelperLink, crash?: Error): void {
    this.#helpers.delete(helper);
    if (helper.health?.state === 'blocked') this.#asyncOnlyUntil = now() + ASYNC_ONLY_MS * 2 ** this.#timesBlocked++;
    for (const sent of [...this.#byId.values()].filter((each) => each.helper === helper)) {
      this.#withdraw(sent);
      try {
        if (crash && ++sent.crashes >= MAX_CRASHES) throw crash;
        this.#send(sent);
      } catch (error) {
        sent.reject(error);
      }
    }
  }

  cancel(task: Task): void {
    const sent = this.#withdraw(this.#byTask.get(task));
    if (!sent) return;
    this.#cancelled.add(sent.id);
    sent.helper.send({ kind: 'cancel', id: sent.id });
    sent.resolve(emptyResult());
  }

  stuck(): Task[] {
    const ids = [...this.#helpers].flatMap(({ health }) => health?.stuck ?? []);
    return ids.flatMap((id) => this.#byId.get(id)?.task ?? []);
  }

  async close(): Promise<void> {
    for (const task of this.#byTask.keys()) this.cancel(task);
    for (const helper of this.#helpers) helper.send({ kind: 'close', walk: this.#plan.id });
    if (this.#plan.direct) {
      const stop = new AbortController();
      this.#onClosed = () => stop.abort();
      await pause(CLOSE_MS, stop.signal).catch(() => {});
    }
    for (const helper of this.#helpers) helper.leave(this);
  }
}
