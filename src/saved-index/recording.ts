import { CHANGED, RENAMED, VANISHED } from '../../workers/shared/protocol/errno.js';
import type { IndexCounts, IndexSummary } from '../../workers/shared/protocol/index-summary.js';
import type { Plan } from '../../workers/shared/protocol/plan.js';
import { type Failure, rootJob, type TaskResult, portableJob } from '../../workers/shared/protocol/task.js';
import { errorOf, isShort } from '../coordinator/outcome.js';
import { StackFrontier } from '../coordinator/stack-frontier.js';
import { Traversal } from '../coordinator/traversal.js';
import type { Prepared } from '../plan/options.js';
import { version } from '../version.js';
import { Assembly, type Numbers } from './assembly.js';
import { type Checkpoint, MAX_SAVED_FAILURES, type Origin } from './checkpoint.js';
import { mountFactsOf } from './subject.js';
import type { Workspace } from './workspace.js';

const FIRST_SAVE_MS = 500;
const SAVE_MS = 3000;
const WRITE_BYTES = 2 ** 20;
/** No task is dispatched while so much waits for the disk. */
const MAX_UNWRITTEN_BYTES = 16 * 2 ** 20;

/** Why a pass cannot lead to a true index. */
export type Setback =
  /** A sample shows that directory times cannot be trusted. */
  | { kind: 'staleSample' }
  /** A directory that the checkpoint had read in part no longer begins with the same names. */
  | { kind: 'changedListing'; directory: number }
  /** A resumed write must be complete and cannot be, because a path is no longer where it was listed. */
  | { kind: 'missingPath'; path: string };

/** One run of the traversal into a workspace. */
export class Recording {
  readonly #plan: Plan;
  readonly #origin: Origin;
  readonly #workspace: Workspace;
  readonly #assembly: Assembly;
  readonly #frontier: StackFrontier<Numbers>;
  readonly #traversal: Traversal<Numbers>;
  readonly #failures: Failure[];
  readonly #earlierFailures: Failure[];
  /** The numbers of the directories that the checkpoint had read in part. */
  readonly #halfRead: Set<number>;
  /** The write is resumed and must be complete, so a missing path calls for a fresh walk. */
  readonly #mustFindAll: boolean;
  #reused: number;
  /** The writes and saves so far, one after another. */
  #disk = Promise.resolve();
  /** A result was not taken in, or only in part, so no checkpoint may be saved. */
  #isTorn = false;
  #setback?: Setback;

  constructor(
    { rules, controls }: Prepared,
    origin: Origin,
    workspace: Workspace,
    from: Checkpoint | undefined,
    ifComplete: boolean,
  ) {
    const hasRoot = rules.plan.maxDepth > 0;
    this.#plan = rules.plan;
    this.#origin = origin;
    this.#workspace = workspace;
    this.#assembly = from ? new Assembly(from.assembly) : Assembly.begin(origin.subject.options);
    this.#reused = from?.counts.reused ?? 0;
    this.#earlierFailures = from?.failures ?? [];
    this.#failures = [...this.#earlierFailures];
    this.#halfRead = new Set(from?.numbers.filter((_, at) => from.jobs[at].kind === 'resume').map(([own]) => own));
    this.#mustFindAll = from !== undefined && ifComplete;
    this.#frontier = new StackFrontier(from?.jobs ?? (hasRoot ? [rootJob()] : []), from?.numbers ?? [[0, 0]], {
      accept: (result, numbers) => this.#accept(result, numbers),
      isFull: () => this.#assembly.length - workspace.extent.length > MAX_UNWRITTEN_BYTES,
    });
    this.#traversal = new Traversal(rules, this.#frontier, controls);
    if (from) this.#setCounts(from.counts);
  }

  #setbackIn({ isStale, failures }: TaskResult, numbers: Numbers[]): Setback | undefined {
    if (isStale) return { kind: 'staleSample' };
    const changed = failures.find(({ answer, id }) => answer === CHANGED && this.#halfRead.has(numbers[id]?.[0]));
    if (changed) return { kind: 'changedListing', directory: numbers[changed.id][0] };
    if (!this.#mustFindAll) return undefined;
    const missing = failures.find((each) => [RENAMED, VANISHED].includes(each.answer) && isShort(each, this.#plan));
    return missing && { kind: 'missingPath', path: errorOf(missing, this.#plan.roots).path };
  }

  #accept(result: TaskResult, numbers: Numbers[]): Numbers[] | undefined {
    const { outcome } = this.#traversal;
    this.#isTorn = true;
    this.#setback ??= this.#setbackIn(result, numbers);
    if (this.#setback) return undefined;
    const shortfalls = result.failures.filter((failure) => isShort(failure, this.#plan));
    outcome.entries += result.reported;
    outcome.directories += result.directories;
    this.#reused += result.reused ?? 0;
    for (const failure of result.failures) outcome.reportFailure(failure);
    this.#failures.push(...shortfalls.slice(0, MAX_SAVED_FAILURES - this.#failures.length));
    const byId = this.#assembly.add(result, numbers);
    this.#isTorn = false;
    return byId;
  }

  get #counts(): IndexCounts {
    const { entries, directories, failures, vanished } = this.#traversal.outcome;
    return { entries, directories, reused: this.#reused, errors: failures, vanished };
  }

  /** Writes what has been assembled, and then the checkpoint if one is given. */
  #flush(checkpoint?: Checkpoint): Promise<void> {
    const bytes = Buffer.concat(this.#assembly.unwritten.splice(0));
    return (this.#disk = this.#disk.then(async () => {
      await this.#workspace.append(bytes);
      if (checkpoint) await this.#workspace.saveCheckpoint(checkpoint);
    }));
  }

  #save(): Promise<void> {
    if (this.#isTorn) return this.#disk;
    const unfinished = this.#frontier.unfinished();
    const numbers = unfinished.map(({ context }) => context);
    const jobs = unfinished.map(({ job }) => portableJob(job));
    const assembly = this.#assembly.snapshot(numbers);
    return this.#flush({
      version: version(),
      ...this.#origin,
      counts: this.#counts,
      failures: [...this.#failures],
      assembly,
      jobs,
      numbers,
    });
  }

  #setCounts({ entries, directories, errors, vanished }: IndexCounts): void {
    Object.assign(this.#traversal.outcome, { entries, directories, failures: errors, vanished });
  }

  /** What an earlier run could not read is missing from this index too. It has been counted already. */
  #reportEarlierFailures(): void {
    const counts = this.#counts;
    try {
      for (const failure of this.#earlierFailures) this.#traversal.outcome.reportOnce(failure);
    } finally {
      this.#setCounts(counts);
    }
  }

  async run(): Promise<Setback | { kind: 'finished'; summary: IndexSummary }> {
    const traversal = this.#traversal;
    const fail = (error: unknown): void => traversal.fail(error);
    let timer: NodeJS.Timeout | undefined;
    const stopSaving = (): void => {
      clearTimeout(timer);
      timer = undefined;
    };
    const saveIn = (milliseconds: number): void => {
      timer = setTimeout(() => void this.#save().then(() => timer && saveIn(SAVE_MS), fail), milliseconds);
    };
    saveIn(FIRST_SAVE_MS);
    try {
      for (let flushed = this.#assembly.length; !this.#frontier.isDone && !this.#setback;) {
        await traversal.advance();
        if (this.#assembly.length - flushed < WRITE_BYTES) continue;
        flushed = this.#assembly.length;
        this.#flush().then(() => traversal.pump(), fail);
      }
      traversal.check();
      if (!this.#setback) this.#reportEarlierFailures();
    } catch (error) {
      stopSaving();
      // After a full disk, the last state that was saved stands.
      await this.#save().catch(() => {});
      throw error;
    } finally {
      stopSaving();
      await traversal.close();
    }
    await this.#disk;
    if (this.#setback) return this.#setback;
    const { identity: _identity, ...subject } = this.#origin.subject;
    const summary = this.#assembly.finish({
      ...subject,
      // The walk may have set off automounts.
      ...mountFactsOf(subject.realRoot, subject),
      ...this.#counts,
      finishedAt: Date.now(),
      complete: this.#counts.errors === 0,
    });
    await this.#flush();
    return { kind: 'finished', summary };
  }

  /** Throws if something could not be read and there is no `onError`. */
  conclude(partial: unknown): void {
    this.#traversal.conclude(partial);
  }
}
