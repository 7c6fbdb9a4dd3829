import type { IndexCounts, IndexSummary } from '../../workers/protocol/index-file.js';
import { type Failure, type Job, rootJob, type TaskResult, withoutHandles } from '../../workers/protocol/task.js';
import { StackFrontier } from '../coordinator/stack-frontier.js';
import { Traversal } from '../coordinator/traversal.js';
import type { Prepared } from '../plan/options.js';
import { version } from '../version.js';
import { Assembly, type AssemblyState, type Numbers } from './assembly.js';
import { Workspace } from './workspace.js';

const FIRST_SAVE_MS = 500;
const SAVE_MS = 3000;
const WRITE_BYTES = 2 ** 20;
/** No task is dealt while so much waits for the disk. */
const MAX_UNWRITTEN_BYTES = 16 * 2 ** 20;
const MAX_SAVED_FAILURES = 100;

/** What an index is of. */
export type Subject = Pick<
  IndexSummary,
  'root' | 'realRoot' | 'options' | 'hidden' | 'startedAt' | 'rootAttributes'
> & {
  /** The root's device and inode numbers. */
  identity: string;
};

/** The state that is saved for resuming. It is not stored data: another version starts again. */
export interface Checkpoint {
  version: string;
  subject: Subject;
  counts: IndexCounts;
  failures: Failure[];
  assembly: AssemblyState;
  jobs: Job[];
  numbers: Numbers[];
}

/** Thrown when a sample shows that directory times cannot be trusted. */
export class StaleListings extends Error {}

/** One run of the traversal into a workspace. */
export class Recording {
  readonly #subject: Subject;
  readonly #workspace: Workspace;
  readonly #assembly: Assembly;
  readonly #frontier: StackFrontier<Numbers>;
  readonly #traversal: Traversal<Numbers>;
  readonly #failures: Failure[];
  readonly #earlier?: IndexCounts;
  #reused: number;
  #written: number;
  /** The writes and saves so far, one after another. */
  #disk = Promise.resolve();
  /** A result was taken in only in part. */
  #isTorn = false;

  constructor({ rules, controls }: Prepared, subject: Subject, workspace: Workspace, from?: Checkpoint) {
    const hasRoot = rules.plan.maxDepth > 0;
    this.#subject = subject;
    this.#workspace = workspace;
    this.#assembly = new Assembly(from?.assembly, hasRoot);
    this.#written = from?.assembly.length ?? 0;
    this.#reused = from?.counts.reused ?? 0;
    this.#failures = from?.failures ?? [];
    this.#frontier = new StackFrontier(from?.jobs ?? (hasRoot ? [rootJob()] : []), from?.numbers ?? [[0, 0]], {
      accept: (result, numbers) => this.#accept(result, numbers),
      isFull: () => this.#assembly.length - this.#written > MAX_UNWRITTEN_BYTES,
    });
    this.#traversal = new Traversal(rules, this.#frontier, controls);
    this.#earlier = from?.counts;
  }

  #accept(result: TaskResult, numbers: Numbers[]): Numbers[] {
    const { outcome } = this.#traversal;
    this.#isTorn = true;
    if (result.isStale) throw new StaleListings();
    outcome.entries += result.reported;
    outcome.directories += result.directories;
    this.#reused += result.reused ?? 0;
    for (const failure of result.failures) {
      outcome.reportFailure(failure);
      if (!failure.vanished && this.#failures.length < MAX_SAVED_FAILURES) this.#failures.push(failure);
    }
    const byId = this.#assembly.add(result, numbers);
    this.#isTorn = false;
    return byId;
  }

  get #counts(): IndexCounts {
    const { entries, directories, failures, vanished } = this.#traversal.outcome;
    return { entries, directories, reused: this.#reused, errors: failures, vanished };
  }

  /** Writes what has been assembled, and then `state` if that is given. */
  #flush(state?: string): Promise<void> {
    const bytes = Buffer.concat(this.#assembly.unwritten.splice(0));
    return (this.#disk = this.#disk.then(async () => {
      await this.#workspace.write(bytes, this.#written);
      this.#written += bytes.length;
      if (state) await this.#workspace.saveState(state);
    }));
  }

  #save(): Promise<void> {
    if (this.#isTorn) return this.#disk;
    const unfinished = this.#frontier.unfinished();
    const numbers = unfinished.map(({ context }) => context);
    const jobs = unfinished.map(({ job }) => withoutHandles(job));
    const assembly = this.#assembly.snapshot(numbers);
    const state: Checkpoint = {
      version: version(),
      subject: this.#subject,
      counts: this.#counts,
      failures: this.#failures,
      assembly,
      jobs,
      numbers,
    };
    return this.#flush(JSON.stringify(state));
  }

  /** What an earlier run could not read is missing from this index too. */
  #recallEarlier({ entries, directories, errors, vanished }: IndexCounts): void {
    const { outcome } = this.#traversal;
    for (const failure of this.#failures) outcome.tell(failure);
    Object.assign(outcome, { entries, directories, failures: errors, vanished });
  }

  async run(): Promise<IndexSummary> {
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
      if (this.#earlier) this.#recallEarlier(this.#earlier);
      for (let flushed = this.#written; !this.#frontier.isDone;) {
        await traversal.advance();
        if (this.#assembly.length - flushed < WRITE_BYTES) continue;
        flushed = this.#assembly.length;
        this.#flush().then(() => traversal.pump(), fail);
      }
      traversal.check();
    } catch (error) {
      stopSaving();
      // After a full disk, the last state that was saved stands.
      await this.#save().catch(() => {});
      throw error;
    } finally {
      stopSaving();
      await traversal.close();
    }
    const { identity: _identity, ...subject } = this.#subject;
    const summary = this.#assembly.finish({
      ...subject,
      ...this.#counts,
      finishedAt: Date.now(),
      complete: this.#counts.errors === 0,
    });
    await this.#flush();
    return summary;
  }

  /** Throws if something could not be read and there is no `onError`. */
  conclude(partial: unknown): void {
    this.#traversal.conclude(partial);
  }
}
