import { createWalkState } from '../compose.js';
import { Descent } from '../engine/descent/descent.js';
import { closeSuspended, descriptorOf } from '../engine/descent/suspended.js';
import type { WalkState } from '../engine/descent/walk-state.js';
import type { RunOrder } from '../shared/protocol/helper-messages.js';
import { unsharePlan } from '../shared/protocol/shared-plan.js';
import {
  emptyResult,
  type Job,
  type Task,
  type TaskResult,
  type Ticket,
  withoutDescriptors,
} from '../shared/protocol/task.js';
import { Rules } from '../engine/rules/rules.js';
import { CLOSED } from '../sources/source.js';
import { thread } from '../shared/system/thread.js';
import type { SharedWalk } from './thread-messages.js';
import { SharedPermits } from './permits.js';
import { WalkAccess } from './walk-access.js';
import type { Watchdog } from './watchdog.js';

/** A blocking task keeps its thread's other tasks waiting, so it is short. */
const BLOCKING_TASK_MS = 15;
/** An overlapped task is long enough for hundreds of directories, since each task costs four messages. */
const OVERLAPPED_TASK_MS = 200;
/** A task that has run this much longer than it should is handed back. */
const OVERDUE_MS = 150;
/** On a cluster a message costs far more, so tasks are longer. */
const CLUSTER_FACTOR = 3;

/** A task whose result the parent waits for. */
interface AwaitedTask {
  descent: Descent;
  /** The descent is that of one visit, which was handed back before. */
  isHandedBack: boolean;
}

let lastTicket = 0;

/** Tells one point of one listing from every other, so that a job can claim only what was left for it. */
function keyOf(job: Job): string {
  const position = job.kind === 'resume' ? job.position : undefined;
  return `${job.root} ${position?.delivered} ${position?.digest} ${job.path}`;
}

/**
 * One walk on one thread of the helper: its tasks, and what stays open or under way between tasks.
 *
 * Invariants:
 * - A descent is in `#tasks` or in `#handedBack`, never both, until its result is taken.
 * - A descriptor that a result names is in `#suspended`, until the one job that it was left for claims it.
 * - `close` ends every descent of both kinds, and closes every suspended descriptor.
 */
export class HelperWalk {
  readonly #state: WalkState;
  readonly #sources: WalkAccess;
  readonly #factor: number;
  readonly #tasks = new Map<number, AwaitedTask>();
  /** By descriptor: the directories of `resume` jobs. */
  readonly #suspended = new Map<number, string>();
  /** By ticket: the visits of `await` jobs. */
  readonly #handedBack = new Map<number, { key: string; descent: Descent }>();

  constructor({ plan, permits, serverPermits, roots }: SharedWalk, watchdog: Watchdog, pulse: Int32Array) {
    const rules = new Rules(unsharePlan(plan));
    const { confinement, form } = rules.plan;
    // Directories that were read ahead may hang, and the one that the caller waits for must still get its turn.
    const reserve = form.kind === 'listings' ? 1 : 0;
    this.#state = createWalkState(rules, roots);
    this.#sources = new WalkAccess(rules, new SharedPermits(permits, serverPermits, reserve), watchdog, pulse);
    this.#factor = confinement ? CLUSTER_FACTOR : 1;
  }

  async run({ id, task, asyncOnly }: RunOrder): Promise<TaskResult> {
    const claimed = this.#claimVisit(task.jobs);
    const descent = claimed ?? this.#createDescent(task, asyncOnly);
    descent.isCancelled = task.maxDirectories === 0;
    this.#tasks.set(id, { descent, isHandedBack: claimed !== undefined });
    const result = await (claimed?.result ?? descent.start()).finally(() => this.#tasks.delete(id));
    if (descent.isCancelled) {
      closeSuspended(result.leftovers, this.#sources.overlapped.source);
      return emptyResult();
    }
    if (this.#sources.direct) result.direct = this.#sources.direct.takeReport();
    for (const job of result.leftovers) {
      if (job.kind !== 'resume' || !job.position.suspended) continue;
      job.position.suspended.thread = thread.id;
      this.#suspended.set(job.position.suspended.fd, keyOf(job));
    }
    return result;
  }

  /** The descent of the visit that the task's job awaits, if that visit is here. */
  #claimVisit(jobs: Job[]): Descent | undefined {
    const [job] = jobs;
    if (job.kind !== 'await' || job.ticket.pid !== process.pid || jobs.length > 1) return undefined;
    const known = this.#handedBack.get(job.ticket.number);
    if (known?.key !== keyOf(job.fallback)) return undefined;
    this.#handedBack.delete(job.ticket.number);
    return known.descent;
  }

  /** The job, with its descriptor only if the directory was left open for exactly this job. */
  #claimDescriptor(job: Job): Job {
    const fd = descriptorOf(job);
    return fd !== CLOSED && this.#suspended.get(fd) === keyOf(job) && this.#suspended.delete(fd)
      ? job
      : withoutDescriptors(job);
  }

  #createDescent(given: Task, asyncOnly: boolean): Descent {
    const task = { ...given, jobs: given.jobs.map((job) => this.#claimDescriptor(job)) };
    const access = this.#sources.accessFor(task.jobs, asyncOnly);
    const milliseconds = (access === this.#sources.overlapped ? OVERLAPPED_TASK_MS : BLOCKING_TASK_MS) * this.#factor;
    return new Descent(task, this.#state, access, milliseconds);
  }

  cancel(id: number): void {
    const task = this.#tasks.get(id);
    if (task) task.descent.isCancelled = true;
  }

  /** Even a task with nothing to show is handed back once, which tells the parent not to count on it. */
  handBackOverdue(): void {
    for (const { descent, isHandedBack } of this.#tasks.values()) {
      if (descent.isOverdue(OVERDUE_MS) && (!isHandedBack || descent.hasNews)) descent.handBack(this.#issueTicket);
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
    return [...this.#tasks].flatMap(([id, { descent }]) => (descents.has(descent) ? id : []));
  }

  async close(): Promise<void> {
    const { source } = this.#sources.overlapped;
    const running = [...this.#tasks.values()].map(({ descent }) => descent);
    const unclaimed = [...this.#handedBack.values()].map(({ descent }) => descent);
    for (const descent of [...running, ...unclaimed]) descent.isCancelled = true;
    this.#sources.direct?.close();
    await Promise.allSettled([
      ...running.map(({ result }) => result),
      ...unclaimed.map(async ({ result }) => closeSuspended((await result).leftovers, source)),
    ]);
    for (const fd of this.#suspended.keys()) source.close(fd);
    this.#state.refresher?.close();
  }
}
