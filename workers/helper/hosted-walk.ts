import { createWalkState } from '../compose.js';
import { Descent } from '../descent/descent.js';
import { closeHandles, descriptorOf } from '../descent/handles.js';
import type { WalkState } from '../descent/walk-state.js';
import type { RunOrder } from '../protocol/helper.js';
import { unsharePlan } from '../protocol/shared-plan.js';
import { emptyResult, type Job, type Task, type TaskResult, type Ticket, withoutHandles } from '../protocol/task.js';
import { Rules } from '../rules/rules.js';
import { CLOSED } from '../source/source.js';
import { now } from '../system/clock.js';
import { thread } from '../system/thread.js';
import type { SharedWalk } from './messages.js';
import { SharedPermits } from './permits.js';
import { Sources } from './sources.js';
import type { Watchdog } from './watchdog.js';

/** A blocking task keeps its thread's other tasks waiting, so it is short. */
const BLOCKING_TASK_MS = 15;
/** An overlapped task is long enough for hundreds of directories, since each task costs four messages. */
const OVERLAPPED_TASK_MS = 200;
/** A task that has run this much longer than it should is handed back. */
const OVERDUE_MS = 150;
/** On a cluster a message costs far more, so tasks are longer. */
const GUEST_FACTOR = 3;

/** A task whose result the host waits for. */
interface Request {
  stage:
    | { kind: 'queued' }
    | { kind: 'running'; descent: Descent }
    /** The descent is that of a visit which was handed back before. */
    | { kind: 'awaiting'; descent: Descent };
  overdueAt: number;
  isCancelled: boolean;
}

let lastTicket = 0;

/** Tells one point of one listing from every other, so that a job can claim only what was left for it. */
function keyOf(job: Job): string {
  const position = job.kind === 'resume' ? job.position : undefined;
  return `${job.root} ${position?.delivered} ${position?.digest} ${job.path}`;
}

/** One walk on one thread of the helper: its tasks, and what stays open or under way between tasks. */
export class HostedWalk {
  readonly #state: WalkState;
  readonly #permits: SharedPermits;
  readonly #sources: Sources;
  readonly #factor: number;
  readonly #requests = new Map<number, Request>();
  /** By descriptor: the directories of `resume` jobs. */
  readonly #suspended = new Map<number, string>();
  /** By ticket: the visits of `await` jobs. */
  readonly #handedBack = new Map<number, { key: string; descent: Descent }>();
  readonly #pending = new Set<Promise<unknown>>();

  constructor({ plan, permits, serverPermits, roots }: SharedWalk, watchdog: Watchdog, pulse: Int32Array) {
    const rules = new Rules(unsharePlan(plan));
    const { guest, form } = rules.plan;
    this.#state = createWalkState(rules, roots);
    // Directories that were read ahead may hang, and the one that the caller waits for must still get its turn.
    this.#permits = new SharedPermits(permits, serverPermits, form.kind === 'listings' ? 1 : 0);
    this.#sources = new Sources(rules, this.#permits, watchdog, pulse);
    this.#factor = guest ? GUEST_FACTOR : 1;
  }

  run({ id, task, asyncOnly }: RunOrder): Promise<TaskResult> {
    const request: Request = { stage: { kind: 'queued' }, overdueAt: Infinity, isCancelled: task.maxDirectories === 0 };
    this.#requests.set(id, request);
    const answering = this.#answer(request, task, asyncOnly).finally(() => {
      this.#requests.delete(id);
      this.#pending.delete(answering);
    });
    this.#pending.add(answering);
    return answering;
  }

  async #answer(request: Request, task: Task, asyncOnly: boolean): Promise<TaskResult> {
    const result = await (this.#claimVisit(request, task.jobs) ?? this.#descend(request, task, asyncOnly));
    if (request.isCancelled) {
      closeHandles(result.leftovers, this.#sources.overlapped.source);
      return emptyResult();
    }
    if (this.#sources.direct) result.notDirect = this.#sources.direct.warning;
    for (const job of result.leftovers) {
      if (job.kind !== 'resume' || !job.position.handle) continue;
      job.position.handle.thread = thread.id;
      this.#suspended.set(job.position.handle.fd, keyOf(job));
    }
    return result;
  }

  /** The result of the visit that the task's job awaits, if that visit is here. */
  #claimVisit(request: Request, [job, ...others]: Job[]): Promise<TaskResult> | undefined {
    if (job.kind !== 'await' || job.ticket.pid !== process.pid || others.length > 0) return undefined;
    const known = this.#handedBack.get(job.ticket.number);
    if (known?.key !== keyOf(job.fallback)) return undefined;
    this.#handedBack.delete(job.ticket.number);
    known.descent.isCancelled = request.isCancelled;
    request.stage = { kind: 'awaiting', descent: known.descent };
    request.overdueAt = now() + OVERDUE_MS;
    return known.descent.result;
  }

  /** The job, with its handle only if the directory was left open for exactly this job. */
  #claimHandle(job: Job): Job {
    const fd = descriptorOf(job);
    return fd !== CLOSED && this.#suspended.get(fd) === keyOf(job) && this.#suspended.delete(fd)
      ? job
      : withoutHandles(job);
  }

  async #descend(request: Request, given: Task, asyncOnly: boolean): Promise<TaskResult> {
    const task = { ...given, jobs: given.jobs.map((job) => this.#claimHandle(job)) };
    // The caller may come to wait for one of a queued task's jobs, which must then be dealt again as urgent.
    const queuedUntil =
      this.#permits.hasReserve && !task.isUrgent ? now() + OVERLAPPED_TASK_MS * this.#factor : Infinity;
    if (!(await this.#permits.takeFirst(() => request.isCancelled || now() > queuedUntil, task.isUrgent === true))) {
      const output = this.#state.createCollector().finish();
      return { ...emptyResult(), ...output, leftovers: task.jobs, leftoverIds: task.jobs.map((_, id) => id) };
    }
    if (task.isUrgent && this.#permits.areScarce) task.maxDirectories = 1;
    const access = this.#sources.accessFor(task.jobs, asyncOnly);
    const milliseconds = (access === this.#sources.overlapped ? OVERLAPPED_TASK_MS : BLOCKING_TASK_MS) * this.#factor;
    const descent = new Descent(task, this.#state, access, milliseconds);
    descent.isCancelled = request.isCancelled;
    request.stage = { kind: 'running', descent };
    request.overdueAt = now() + milliseconds + OVERDUE_MS;
    return descent.start();
  }

  cancel(id: number): void {
    const request = this.#requests.get(id);
    if (!request) return;
    request.isCancelled = true;
    if (request.stage.kind !== 'queued') request.stage.descent.isCancelled = true;
  }

  /** Even a task with nothing to show is handed back, which tells the host not to count on it. */
  handBackOverdue(): void {
    for (const request of this.#requests.values()) {
      const { stage } = request;
      if (stage.kind === 'queued' || request.isCancelled || now() < request.overdueAt) continue;
      if (stage.kind === 'running' || stage.descent.hasNews) stage.descent.handBack(this.#issueTicket);
    }
  }

  readonly #issueTicket = (descent: Descent, job: Job): Ticket => {
    this.#handedBack.set(++lastTicket, { key: keyOf(job), descent });
    // A fault is reported when the ticket is claimed.
    descent.result.catch(() => {});
    return { number: lastTicket, pid: process.pid, thread: thread.id };
  };

  /** The ids of the tasks that these descents are for. */
  tasksOf(descents: Set<object>): number[] {
    return [...this.#requests].flatMap(([id, { stage }]) =>
      stage.kind !== 'queued' && descents.has(stage.descent) ? id : [],
    );
  }

  async close(): Promise<void> {
    const { source } = this.#sources.overlapped;
    for (const id of this.#requests.keys()) this.cancel(id);
    const unclaimed = [...this.#handedBack.values()].map(async ({ descent }) => {
      descent.isCancelled = true;
      closeHandles((await descent.result).leftovers, source);
    });
    await Promise.allSettled([...this.#pending, ...unclaimed, this.#sources.direct?.end()]);
    for (const fd of this.#suspended.keys()) source.close(fd);
    this.#state.refresher?.close();
  }
}
