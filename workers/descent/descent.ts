import {
  type AwaitJob,
  locationOf,
  MAX_VISITS,
  type Task,
  type TaskResult,
  type Ticket,
  type VisitJob,
  withoutHandles,
} from '../protocol/task.js';
import { CLOSED } from '../source/source.js';
import { TaskLimits } from './task-limits.js';
import { visitInGeneral } from './general.js';
import { mayBeOrdinary, visitOrdinary } from './ordinary.js';
import { Pending, type Waiting } from './pending.js';
import { ResultBuilder } from './result-builder.js';
import { TaskRoot } from './root.js';
import { type Access, Visit, type VisitOwner } from './visit.js';
import type { WalkState } from './walk-state.js';

/**
 * One task: visits directories depth first until its time is spent, or it has enough entries.
 *
 *   pending  --begin-->  visits  --end-->  result
 *      ^------- subdirectories ----'
 *
 * A descent starts with one permit, holds one for each visit, and gives the last one back when it finishes.
 */
export class Descent implements VisitOwner {
  readonly builder: ResultBuilder;
  readonly result: Promise<TaskResult>;
  isCancelled = false;
  readonly #task: Task;
  readonly #pending: Pending;
  readonly #limits: TaskLimits;
  readonly #visits = new Set<Visit>();
  readonly #maxVisits: number;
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
    this.builder = new ResultBuilder(walk.createCollector(), task.jobs.length);
    this.#pending = new Pending(task.jobs.map((job) => (job.kind === 'await' ? withoutHandles(job) : job)));
    this.#limits = new TaskLimits(milliseconds);
    this.#maxVisits = access.source.traits.isOverlapped ? MAX_VISITS : 1;
    this.result = new Promise((resolve, reject) => ((this.#resolve = resolve), (this.#reject = reject)));
  }

  start(): Promise<TaskResult> {
    this.#pump();
    return this.result;
  }

  /** Begins as many visits as are allowed. With a blocking source, each ordinary visit ends within its `#begin`. */
  #pump(): void {
    if (this.#isPumping) return;
    this.#isPumping = true;
    try {
      while (this.#pending.size > 0 && !this.#shouldStop() && this.#makeRoom()) this.#begin(this.#pending.take());
      if (this.#visits.size === 0) {
        this.access.permits.giveBack();
        this.#finish();
      }
    } catch (error) {
      this.#reject(error);
    }
    this.#isPumping = false;
  }

  isSpent(): boolean {
    return this.isCancelled || this.#limits.isSpent(this.builder.result.seen);
  }

  /** Whether to begin no further directory. */
  #shouldStop(): boolean {
    const { maxDirectories, yieldsEarly } = this.#task;
    if (this.#begun === 0) return false;
    if (this.#begun >= maxDirectories || this.#fault || this.builder.result.leftovers.length > 0) return true;
    return (yieldsEarly === true && this.#maxVisits > 1 && this.#pending.size > MAX_VISITS) || this.isSpent();
  }

  /** Returns whether one more visit may begin, and takes its permit if so. */
  #makeRoom(): boolean {
    const { size } = this.#visits;
    if (size === 0) return true;
    // The first visit opens the root for all the others.
    const waitsForRoot = this.#root!.atHand === CLOSED && this.#task.jobs[0].kind !== 'probe';
    return size < this.#maxVisits && !waitsForRoot && this.access.permits.tryTake();
  }

  #begin(waiting: Waiting): void {
    const { job } = waiting;
    // Only a probe has several roots in one task.
    if (this.#root?.index !== job.root) {
      const { rules, heldRoots } = this.walk;
      this.#root?.release();
      this.#root = new TaskRoot(job.root, this.#task.rootIdentity, rules.plan, this.access.source, heldRoots);
    }
    const visit = new Visit(waiting, this, this.#root.retain());
    this.#visits.add(visit);
    this.#begun++;
    if (mayBeOrdinary(job, this.walk)) visitOrdinary(visit);
    else visitInGeneral(visit);
  }

  onOpen({ job }: Visit): void {
    if (this.#begun !== 1) return;
    this.#limits.arrive(job.depth);
    if (this.#maxVisits > 1) this.#pump();
  }

  onEnd(visit: Visit, fd: number): void {
    const { source, permits } = this.access;
    if (visit.subdirectories.length > 0) this.#pending.add(visit.subdirectories, fd, source);
    else if (fd !== CLOSED) source.close(fd);
    visit.root.release();
    this.#visits.delete(visit);
    if (this.#visits.size > 0) permits.giveBack();
    this.#pump();
  }

  onFault(error: unknown): void {
    this.#fault ??= { error };
  }

  #finish(): void {
    for (const { job, id } of this.#pending.drain()) this.builder.leave(job, id);
    this.builder.result.rootIdentity = this.#root?.identity;
    this.#root?.release();
    if (this.#fault) this.#reject(this.#fault.error);
    else this.#resolve(this.builder.finish());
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
    for (const visit of this.#visits) {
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
    this.#visits.clear();
    this.#finish();
  }

  /** Makes a visit that is under way this descent's only job, together with the visit's permit. */
  #adopt(visit: Visit): void {
    visit.owner = this;
    visit.id = this.#pending.take().id;
    this.#root = visit.root.retain();
    this.#visits.add(visit);
    this.#begun = 1;
  }
}
