import type { Rules } from '../../workers/calling-thread.js';
import { type Answers, MAX_LIBUV_THREADS, SPARE_THREADS, taskLimit } from '../../workers/protocol/helper.js';
import type { Plan } from '../../workers/protocol/plan.js';
import {
  emptyResult,
  homeOf,
  MAX_VISITS,
  releaseTask,
  type Task,
  type TaskResult,
} from '../../workers/protocol/task.js';
import { now, pause } from '../../workers/system/clock.js';
import type { Executor } from './executor.js';
import { HelperLink, type HelperUser } from './helper-link.js';
import { warnNotDirect } from './not-direct.js';

/** A task that has seen so many helpers die may be what kills them. */
const MAX_CRASHES = 4;
/** A task overlaps its own directories, so a thread needs only enough tasks that it never waits for the next. */
const TASKS_PER_THREAD = 3;
const MIN_TASKS = 6;
/** Tasks on their way to the helper or back have no call in flight. */
const SPARE_TASKS = 2;
/** After a blocking call has hung, none is made for so long; and twice as long each further time. */
const CAREFUL_MS = 30_000;
/** A direct walk's sessions get this long to end, before the host may exit and take the helper with it. */
const SESSION_END_MS = 500;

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
  readonly #onRoom: () => void;
  readonly #maxTasks: number;
  readonly #helpers = new Set<HelperLink>();
  readonly #byId = new Map<number, Sent>();
  readonly #byTask = new Map<Task, Sent>();
  readonly #cancelled = new Set<number>();
  #current?: HelperLink;
  #carefulUntil = 0;
  #jams = 0;
  #isDirect: boolean;
  #onClosed?: () => void;

  constructor(rules: Rules, workers: number | undefined, onRoom: () => void) {
    const concurrency = Math.min(rules.plan.concurrency, MAX_LIBUV_THREADS - SPARE_THREADS);
    this.#plan = { ...rules.plan, concurrency };
    this.#workers = workers;
    this.#isDirect = rules.plan.direct === true;
    this.#onRoom = onRoom;
    this.#maxTasks = Math.min(concurrency, taskLimit());
    this.#helper();
  }

  get #isCareful(): boolean {
    return now() < this.#carefulUntil;
  }

  /** Enough to keep every thread busy and every permit in use. A task for a single directory is not counted. */
  get slots(): number {
    const { workers = 1, calls = Infinity } = this.#current!.health ?? {};
    const most = Math.min(this.#maxTasks, calls);
    let slots = Math.max(MIN_TASKS, workers * TASKS_PER_THREAD, Math.ceil(most / MAX_VISITS) + SPARE_TASKS);
    for (const { jobs, maxDirectories } of this.#byTask.keys())
      if (maxDirectories === 1 || jobs[0].kind === 'await') slots++;
    return Math.min(most, slots);
  }

  #helper(): HelperLink {
    if (!this.#current || this.#current.retired) {
      this.#current = HelperLink.join(this.#plan.concurrency, this);
      this.#helpers.add(this.#current);
      this.#open(this.#current);
    }
    return this.#current;
  }

  /** A direct walk stays on one thread, since each further one would need its own connection and its own lookups. */
  #open(helper: HelperLink): void {
    helper.send({ kind: 'open', plan: this.#plan, workers: this.#workers ?? (this.#isDirect ? 1 : undefined) });
  }

  run(task: Task): Promise<TaskResult> {
    return new Promise((resolve, reject) => this.#send({ task, crashes: 0, resolve, reject }));
  }

  #send({ task, crashes, resolve, reject }: Omit<Sent, 'id' | 'helper'>): void {
    const sent = { id: ++lastId, helper: this.#helper(), task, crashes, resolve, reject };
    this.#byId.set(sent.id, sent);
    this.#byTask.set(task, sent);
    sent.helper.count(1);
    sent.helper.send({ kind: 'run', walk: this.#plan.id, id: sent.id, task, careful: this.#isCareful });
  }

  #withdraw(sent: Sent | undefined): Sent | undefined {
    if (!sent) return undefined;
    this.#byId.delete(sent.id);
    this.#byTask.delete(sent.task);
    sent.helper.count(-1);
    return sent;
  }

  answer(helper: HelperLink, { results, faults, closed }: Answers): void {
    if (closed.includes(this.#plan.id)) this.#onClosed?.();
    for (const [id, result] of results) {
      if (result.notDirect && this.#isDirect && this.#byId.has(id)) {
        this.#isDirect = false;
        warnNotDirect(result.notDirect);
        this.#open(helper);
      }
      this.#withdraw(this.#byId.get(id))?.resolve(result);
      if (!this.#cancelled.delete(id)) continue;
      // It crossed with its cancellation.
      for (const job of result.leftovers.filter(homeOf)) {
        helper.send({ kind: 'run', walk: this.#plan.id, id: ++lastId, task: releaseTask([job]), careful: true });
      }
    }
    for (const [id, message] of faults) {
      this.#withdraw(this.#byId.get(id))?.reject(new Error(`widewalk's helper process failed: ${message}`));
    }
    this.#onRoom();
  }

  evict(helper: HelperLink, crash?: Error): void {
    this.#helpers.delete(helper);
    if (helper.health?.state === 'jammed') this.#carefulUntil = now() + CAREFUL_MS * 2 ** this.#jams++;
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
    return [...this.#helpers].flatMap(
      ({ health }) => health?.stuck.flatMap((id) => this.#byId.get(id)?.task ?? []) ?? [],
    );
  }

  async close(): Promise<void> {
    for (const task of this.#byTask.keys()) this.cancel(task);
    for (const helper of this.#helpers) helper.send({ kind: 'close', walk: this.#plan.id });
    if (this.#plan.direct) {
      const stop = new AbortController();
      this.#onClosed = () => stop.abort();
      await pause(SESSION_END_MS, stop.signal).catch(() => {});
    }
    for (const helper of this.#helpers) helper.leave(this);
  }
}
