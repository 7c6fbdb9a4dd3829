import { joinPath } from '../../shared/names/paths.js';
import { describeErrno, VANISHED } from '../../shared/protocol/errno.js';
import type { Failure, Job, Reference, VisitJob } from '../../shared/protocol/task.js';
import { Batch } from '../../sources/batch.js';
import type { Lister } from '../../sources/lister.js';
import { CLOSED, type Done, type Source } from '../../sources/source.js';
import { emptyList, NOT_IN_BAG } from '../../shared/system/lists.js';
import type { Findings } from './examiner.js';
import { isOneLeg, openPath, pathToOpen } from './open-path.js';
import type { Waiting } from './pending.js';
import type { ResultBuilder } from './result-builder.js';
import type { TaskRoot } from './root.js';
import type { WalkState } from './walk-state.js';

/** Shares of the cap on calls in flight. A visit holds one permit while it uses the source, and more to overlap its stats. */
export interface Permits {
  /** Something waits for a permit. */
  readonly areWanted: boolean;
  /** The last permit is only for the directory that the caller waits for. */
  readonly hasReserve: boolean;
  /** Gives way to whatever waits, unless this is a task's only permit. */
  tryTake(isOnly?: boolean): boolean;
  /** Waits for a permit. Resolves to false if `givesUp` said so first. */
  take(givesUp: () => boolean, isUrgent: boolean): Promise<boolean>;
  giveBack(): void;
}

/** How a task reaches the tree. */
export interface Access {
  readonly source: Source;
  readonly lister?: Lister;
  readonly permits: Permits;
  /** Wraps the source for one visit, whose calls end early when the visit's owner is cancelled. */
  sourceFor?(visit: Visit): Source;
  /** Times a request to the lister as the source's calls are timed. Returns the function that stops the clock. */
  watch?(visit: Visit, giveUp: () => void): () => void;
}

/** The descent to which a visit belongs. */
export interface VisitOwner {
  readonly walk: WalkState;
  readonly access: Access;
  readonly builder: ResultBuilder;
  readonly isCancelled: boolean;
  isSpent(): boolean;
  /** Resolves once the visit has a permit, or is cancelled. */
  admit(visit: Visit): Promise<void>;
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
  /** The directory's id in its owner's result. */
  id: number;
  /** What another task would have to do if this visit were lost now. */
  remaining: VisitJob;
  /** Found so far. They join the task's pending directories when the visit ends. */
  subdirectories: Waiting[] = emptyList();
  /** Only the owner takes the permit and gives it back. */
  hasPermit = false;
  indexInBag = NOT_IN_BAG;
  readonly #waiting: Waiting;
  #source: Source | undefined;
  #batch: Batch | undefined;

  constructor(
    waiting: Waiting,
    public owner: VisitOwner,
    readonly root: TaskRoot,
    source?: Source,
  ) {
    this.#waiting = waiting;
    this.id = waiting.id;
    this.job = this.remaining = waiting.job;
    this.#source = source;
  }

  get source(): Source {
    return (this.#source ??= this.owner.access.sourceFor?.(this) ?? this.owner.access.source);
  }

  /** Taken at its first use, so that a thousand visits which wait for a server hold no memory. */
  get batch(): Batch {
    return (this.#batch ??= Batch.take());
  }

  get isFromParent(): boolean {
    return this.#waiting.name !== undefined;
  }

  /** The first attempt to open the directory: in its parent if that is still open, or else from the root. */
  open(callFlags: number, done: Done): void {
    const { source, job } = this;
    const { parent, name } = this.#waiting;
    const { plan } = this.owner.walk.rules;
    const parentFd = parent?.isKept ? parent.borrow() : CLOSED;
    const isInParent = parentFd !== CLOSED && name !== undefined;
    const start = isInParent ? parentFd : this.root.atHand;
    const path = pathToOpen(isInParent ? name : job.path, callFlags, plan);
    const followLinksUpTo = isInParent ? 0 : job.followLinksUpTo;
    const onOpen = (fd: number): void => {
      if (parentFd !== CLOSED) parent!.giveBack();
      this.owner.onOpen(this);
      done(fd);
    };
    if (start === CLOSED) void this.openFromRoot(callFlags).then(onOpen, (error) => this.fault(error, CLOSED));
    else if (isOneLeg(source, path, followLinksUpTo)) source.open(start, path, callFlags, onOpen);
    else
      void openPath(source, start, path, followLinksUpTo, callFlags).then(onOpen, (error) => this.fault(error, CLOSED));
  }

  /** Opens the directory, or the one above it that the first `length` characters of its path name. */
  async openFromRoot(callFlags: number, length = this.job.path.length): Promise<number> {
    const { source, job } = this;
    const root = await this.root.descriptor(source);
    const path = pathToOpen(job.path.slice(0, length), callFlags, this.owner.walk.rules.plan);
    return root < 0 ? root : openPath(source, root, path, job.followLinksUpTo, callFlags);
  }

  /** The directory's entries follow. The arguments are for an index. */
  beginListing(stamp?: DataView, hasExcluded?: boolean): void {
    this.owner.builder.collector.begin?.(this.id, stamp, hasExcluded);
  }

  countDirectory(isByLister = false): void {
    const { result } = this.owner.builder;
    result.directories++;
    if (isByLister) result.byLister = (result.byLister ?? 0) + 1;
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

  passOver(reference: Reference | undefined): boolean {
    const { walk, access, builder } = this.owner;
    const entries = reference && walk.sieve?.countIfBarren(reference, access.lister!);
    if (entries === undefined) return false;
    builder.result.seen += entries;
    this.countDirectory(true);
    return true;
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
    this.#batch?.release();
    this.owner.onEnd(this, fd);
  }

  fault(error: unknown, fd: number): void {
    this.owner.onFault(error);
    this.end(fd);
  }
}
