import {
  type AwaitJob,
  locationOf,
  MAX_VISITS,
  type Task,
  type TaskResult,
  type Ticket,
  type VisitJob,
  withoutDescriptors,
} from '../../shared/protocol/task.js';
import { Bag } from '../../shared/system/lists.js';
import { CLOSED } from '../../sources/source.js';
import { VisitedDirectory } from './visited-directory.js';
import { visitOnSlowPath } from './slow-path.js';
import { mayTakeFastPath, visitOnFastPath } from './fast-path.js';
import { Pending } from './pending.js';
import { ResultBuilder } from './result-builder.js';
import { TaskRoot } from './root.js';
import { TaskLimits } from './task-limits.js';
import { type Access, Visit, type VisitOwner } from './visit.js';
import type { WalkState } from './walk-state.js';

/**
 * Where calls overlap, a full task begins no more of the jobs that it was given, but finishes the subdirectories that
 * it has found, up to this multiple of its limits. Those would otherwise cross to the coordinator and back.
 */
const OVERRUN = 2;
/** A task is dispatched less than its `maxDirectories` by this factor, so that it seldom has to stop at them. */
const HEADROOM = 1.5;

/**
 * One task: visits directories depth first until its time is spent, or it has enough entries.
 *
 *   pending  --begin-->  visits  --end-->  result
 *      ^------- subdirectories ----'
 *
 *   queued  --the first visit begins-->  running  --no visit is left, or handBack-->  finished
 *
 * Invariants:
 * - A running descent has a visit, except within `#pump`.
 * - Every permit belongs to one visit (`hasPermit`). Only this class takes such a permit, and gives it back when the
 *   visit ends. A visit that the lister serves needs none until it uses the source, unless the caller set a cap.
 * - Every job, given or found, is visited or is among the result's leftovers.
 */
export class Descent implements VisitOwner {
  readonly builder: ResultBuilder;
  readonly result: Promise<TaskResult>;
  isCancelled = false;
  #state: 'queued' | 'running' | 'finished' = 'queued';
  readonly #task: Task;
  readonly #milliseconds: number;
  readonly #pending: Pending;
  readonly #visits = new Bag<Visit>();
  readonly #isAsync: boolean;
  /** The caller has set `concurrency`, which then holds for a lister's requests too. */
  readonly #isCapped: boolean;
  #limits: TaskLimits;
  #root?: TaskRoot;
  #begun = 0;
  #isPumping = false;
  #fault?: { error: unknown };
  #resolve!: (result: TaskResult) => void;
  #reject!: (error: unknown) => void;

  /** The descent is to run for about `milliseconds`, once it has been started. */
  constructor(
    task: Task,
    readonly walk: WalkState,
    readonly access: Access,
    milliseconds: number,
  ) {
    this.#task = task;
    this.#milliseconds = milliseconds;
    this.builder = new ResultBuilder(walk.createCollector(), task.jobs.length);
    this.#pending = new Pending(task.jobs.map((job) => (job.kind === 'await' ? withoutDescriptors(job) : job)));
    this.#limits = new TaskLimits(milliseconds);
    this.#isAsync = access.source.traits.isAsync;
    this.#isCapped = walk.rules.plan.direct?.isCapped === true;
    this.result = new Promise((resolve, reject) => ((this.#resolve = resolve), (this.#reject = reject)));
  }

  async start(): Promise<TaskResult> {
    const { permits } = this.access;
    const isUrgent = this.#task.isUrgent === true;
    const needsPermit = this.#isCapped || !this.#isForLister(this.#pending.next.job);
    // The caller may come to wait for one of a queued task's jobs, which must then be dispatched again as urgent.
    const givesUp = (): boolean => this.isCancelled || (permits.hasReserve && !isUrgent && this.isSpent());
    if (this.isCancelled || (needsPermit && !permits.tryTake(true) && !(await permits.take(givesUp, isUrgent)))) {
      this.#finish();
    } else {
      this.#state = 'running';
      this.#limits = new TaskLimits(this.#milliseconds);
      this.#pump({ hasPermit: needsPermit });
    }
    return this.result;
  }

  /**
   * Begins as many visits as are allowed. With a blocking source, each ordinary visit ends within its `#begin`. Only
   * `start` gives `first`, the visit that begins whatever the limits say.
   */
  #pump(first?: { hasPermit: boolean }): void {
    if (this.#isPumping || this.#state === 'finished') return;
    this.#isPumping = true;
    try {
      if (first) this.#begin(first.hasPermit);
      while (this.#pending.size > 0 && !this.#shouldStop()) {
        const { job } = this.#pending.next;
        const isForLister = this.#isForLister(job);
        const needsPermit = this.#isCapped || !isForLister;
        if (!this.#hasRoom(job, isForLister)) break;
        if (needsPermit && !this.access.permits.tryTake(this.#visits.items.length === 0)) break;
        this.#begin(needsPermit);
      }
      if (this.#visits.items.length === 0) this.#finish();
    } catch (error) {
      this.#reject(error);
    }
    this.#isPumping = false;
  }

  get #fill(): number {
    return this.#limits.fill(this.builder.result.seen);
  }

  isSpent(): boolean {
    return this.isCancelled || this.#fill >= 1;
  }

  /** Whether to begin no further directory. */
  #shouldStop(): boolean {
    const { jobs, maxDirectories, yieldsEarly } = this.#task;
    if (this.#begun >= maxDirectories || this.#fault || this.builder.result.leftovers.length > 0) return true;
    if (!this.#isAsync) return this.isSpent();
    if (this.isCancelled || (yieldsEarly && this.#pending.size > MAX_VISITS)) return true;
    return this.#fill >= (this.#pending.next.id < jobs.length ? 1 : OVERRUN);
  }

  #isForLister(job: VisitJob): boolean {
    return (job.kind === 'list' || job.kind === 'resume') && this.access.lister?.mayList(job) === true;
  }

  /** Whether the next job's visit may run beside those that are under way. */
  #hasRoom(job: VisitJob, isForLister: boolean): boolean {
    const size = this.#visits.items.length;
    if (size === 0 || !this.#isAsync) return size === 0;
    const lister = isForLister ? this.access.lister : undefined;
    if (size >= MAX_VISITS)
      return lister !== undefined && this.walk.visitCount < lister.maxInFlight && lister.isLocated(job);
    // The first visit opens the root for all the others.
    return this.#root!.atHand !== CLOSED || job.kind === 'probe' || lister?.isLocated(job) === true;
  }

  #begin(hasPermit: boolean): void {
    const waiting = this.#pending.take();
    const { job } = waiting;
    // Only a probe has several roots in one task.
    if (this.#root?.index !== job.root) {
      const { rules, heldRoots } = this.walk;
      this.#root?.release();
      this.#root = new TaskRoot(job.root, this.#task.rootIdentity, rules.plan, this.access.source, heldRoots);
    }
    const visit = new Visit(waiting, this, this.#root.retain());
    visit.hasPermit = hasPermit;
    this.#visits.add(visit);
    this.#begun++;
    this.walk.visitCount++;
    const directory = new VisitedDirectory(visit);
    if (mayTakeFastPath(directory)) visitOnFastPath(directory);
    else visitOnSlowPath(directory);
  }

  async admit(visit: Visit): Promise<void> {
    const { permits } = this.access;
    visit.hasPermit ||=
      permits.tryTake(true) || (await permits.take(() => visit.owner.isCancelled, !!this.#task.isUrgent));
  }

  onOpen({ job }: Visit): void {
    if (this.#begun !== 1) return;
    this.#limits.arrive(job.depth);
    if (this.#isAsync) this.#pump();
  }

  onEnd(visit: Visit, fd: number): void {
    const { source, permits } = this.access;
    if (visit.subdirectories.length > 0) this.#pending.add(visit.subdirectories, fd, source);
    else if (fd !== CLOSED) source.close(fd);
    visit.root.release();
    this.#visits.delete(visit);
    this.walk.visitCount--;
    if (visit.hasPermit) permits.giveBack();
    this.#pump();
  }

  onFault(error: unknown): void {
    this.#fault ??= { error };
  }

  #finish(): void {
    const { result } = this.builder;
    this.#state = 'finished';
    for (const { job, id } of this.#pending.drain()) this.builder.leave(job, id);
    result.rootIdentity = this.#root?.identity;
    if (this.#isAsync && this.#begun > 1) {
      result.capacity = Math.min(this.#begun / this.#fill, this.#task.maxDirectories / HEADROOM);
    }
    this.#root?.release();
    if (this.#fault) this.#reject(this.#fault.error);
    else this.#resolve(this.builder.finish());
  }

  /** Whether the task has run `graceMs` longer than it should. */
  isOverdue(graceMs: number): boolean {
    const allowed = this.#milliseconds * (this.#isAsync ? OVERRUN : 1);
    return this.#state === 'running' && !this.isCancelled && this.#limits.elapsed >= allowed + graceMs;
  }

  /** Whether handing the task back would give the coordinator anything that it does not have. */
  get hasNews(): boolean {
    return !this.builder.isEmpty || this.#pending.size > 0;
  }

  /**
   * Finishes an overdue task at once, so that a directory which hangs holds up no other. Each visit goes on in a
   * descent of its own, and is left over as an `await` job with the ticket that `register` gives for that descent.
   */
  handBack(register: (descent: Descent, job: VisitJob) => Ticket): void {
    for (const visit of this.#visits.items.splice(0)) {
      const { id, remaining, subdirectories } = visit;
      const own = new Descent({ jobs: [remaining], maxDirectories: 1 }, this.walk, this.access, 0);
      own.#adopt(visit);
      const job: AwaitJob = {
        ...locationOf(remaining),
        kind: 'await',
        ticket: register(own, remaining),
        fallback: remaining,
      };
      this.builder.leave(job, id);
      for (const subdirectory of subdirectories.splice(0)) this.builder.leave(subdirectory.job, subdirectory.id);
    }
    this.#finish();
  }

  /** Makes a visit that is under way this descent's only job. */
  #adopt(visit: Visit): void {
    visit.owner = this;
    visit.id = this.#pending.take().id;
    this.#root = visit.root.retain();
    this.#visits.add(visit);
    this.#begun = 1;
    this.#state = 'running';
  }
}
