import { joinPath } from '../names/paths.js';
import { describeErrno, VANISHED } from '../protocol/errno.js';
import type { Failure, Job, VisitJob } from '../protocol/task.js';
import { Batch } from '../source/batch.js';
import { CLOSED, type Done, type Source } from '../source/source.js';
import { emptyList } from '../system/lists.js';
import type { Findings } from './examiner.js';
import { isOneLeg, openPath, pathToOpen } from './open-path.js';
import type { Waiting } from './pending.js';
import type { ResultBuilder } from './result-builder.js';
import type { TaskRoot } from './root.js';
import type { WalkState } from './walk-state.js';

/** Shares of the cap on calls in flight. Each visit holds one permit, and takes more to overlap its stats. */
export interface Permits {
  /** Another task waits for its first permit. */
  readonly areWanted: boolean;
  tryTake(): boolean;
  giveBack(): void;
}

/** How a task reaches the tree. */
export interface Access {
  readonly source: Source;
  readonly permits: Permits;
  /** Wraps the source for one visit, whose calls end early when the visit's owner is cancelled. */
  sourceFor?(visit: Visit): Source;
}

/** The descent to which a visit belongs. */
export interface VisitOwner {
  readonly walk: WalkState;
  readonly access: Access;
  readonly builder: ResultBuilder;
  readonly isCancelled: boolean;
  isSpent(): boolean;
  onOpen(visit: Visit): void;
  /** Takes charge of `fd`, which may be CLOSED. */
  onEnd(visit: Visit, fd: number): void;
  /** A fault of ours, which fails the task. Those of the file system are failures in the result. */
  onFault(error: unknown): void;
}

/** What became of a directory on the way to a job. Both paths are from the root. */
export interface Verdict {
  answer: number;
  /** What the failure names. */
  path: string;
  /** The directory that the verdict is on. */
  subtree: string;
}

function depthOf(path: string): number {
  return path === '' ? 0 : path.split('/').length;
}

/** One job while it is carried out: how to open its directory, and where its findings go. */
export class Visit implements Findings {
  readonly job: VisitJob;
  readonly source: Source;
  readonly batch = Batch.take();
  /** The directory's id in its owner's result. */
  id: number;
  /** What another task would have to do if this visit were lost now. */
  remaining: VisitJob;
  /** Found so far. They join the task's pending directories when the visit ends. */
  subdirectories: Waiting[] = emptyList();
  readonly #waiting: Waiting;

  constructor(
    waiting: Waiting,
    public owner: VisitOwner,
    readonly root: TaskRoot,
    source?: Source,
  ) {
    this.#waiting = waiting;
    this.id = waiting.id;
    this.job = this.remaining = waiting.job;
    this.source = source ?? owner.access.sourceFor?.(this) ?? owner.access.source;
  }

  /** The first attempt to open the directory: in its parent if that is still open, or else from the root. */
  open(how: number, done: Done): void {
    const { source, job } = this;
    const { parent, name } = this.#waiting;
    const { plan } = this.owner.walk.rules;
    const parentFd = parent?.isKept ? parent.borrow() : CLOSED;
    const isInParent = parentFd !== CLOSED && name !== undefined;
    const start = isInParent ? parentFd : this.root.atHand;
    const path = pathToOpen(isInParent ? name : job.path, how, plan);
    const anchor = isInParent ? 0 : job.anchor;
    const onOpen = (fd: number): void => {
      if (parentFd !== CLOSED) parent!.giveBack();
      this.owner.onOpen(this);
      done(fd);
    };
    if (start === CLOSED) void this.openFromRoot(how).then(onOpen, (error) => this.fault(error, CLOSED));
    else if (isOneLeg(source, path, anchor)) source.open(start, path, how, onOpen);
    else void openPath(source, start, path, anchor, how).then(onOpen, (error) => this.fault(error, CLOSED));
  }

  async openFromRoot(how: number): Promise<number> {
    const { source, job } = this;
    const root = await this.root.descriptor(source);
    return root < 0
      ? root
      : openPath(source, root, pathToOpen(job.path, how, this.owner.walk.rules.plan), job.anchor, how);
  }

  /** The directory's entries follow. The arguments are for an index. */
  beginListing(stamp?: DataView, hasExcluded?: boolean): void {
    this.owner.builder.collector.begin?.(this.id, stamp, hasExcluded);
  }

  countDirectory(): void {
    this.owner.builder.result.directories++;
  }

  /** Adds the batch, whose entries have been examined, to the result. */
  collect(): void {
    const { walk, builder } = this.owner;
    walk.examiner.decide(this.batch, this.job, this);
    builder.collect(this.batch, this.job, this.id);
  }

  addSubdirectory(job: VisitJob, name: string | undefined): void {
    this.subdirectories.push({ id: this.owner.builder.takeId(), job, name, parent: undefined });
  }

  /** Leaves more of this directory to a later task. */
  leave(job: Job): void {
    this.owner.builder.leave(job, this.id);
  }

  addFailure(answer: number, syscall: string, scope: Failure['scope'], path = this.job.path, subtree?: string): void {
    const { id, job } = this;
    this.owner.builder.result.failures.push({
      id,
      root: job.root,
      path,
      syscall,
      scope,
      vanished: answer === VANISHED,
      subtree,
      levelsUp: subtree === undefined ? undefined : depthOf(job.path) - depthOf(subtree),
      answer,
      ...describeErrno(answer),
    });
  }

  addEntryFailure(answer: number, syscall: string, name: string): void {
    this.addFailure(answer, syscall, 'entry', joinPath(this.job.path, name));
  }

  addVerdict({ answer, path, subtree }: Verdict, syscall: string, scope: Failure['scope']): void {
    this.addFailure(answer, syscall, scope, path, subtree);
  }

  /** `fd` is the directory, or CLOSED. The owner closes it. */
  end(fd: number): void {
    this.batch.release();
    this.owner.onEnd(this, fd);
  }

  fault(error: unknown, fd: number): void {
    this.owner.onFault(error);
    this.end(fd);
  }
}
