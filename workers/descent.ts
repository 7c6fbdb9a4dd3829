import { Batch } from './batch.js';
import { type Collector, createCollector } from './collect/collector.js';
import { CLOSED, descriptorOf, Directory } from './directory.js';
import { Examiner, type Findings } from './examine.js';
import { describeErrno, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR } from './kernel/errno.js';
import { type Driver, LIST } from './kernel/kernel.js';
import { listingIsCheaper } from './lookups.js';
import { exclusionsAt } from './match.js';
import { Pending, type Visit } from './pending.js';
import { keepReaddirplus, MAY_GO_ON } from './readdirplus.js';
import type { Rules } from './rules.js';
import { discard } from './shared/discard.js';
import { isNetwork } from './shared/mounts.js';
import { joinPath } from './shared/names.js';
import { deviceOf, identityOf } from './shared/statx.js';
import { emptyResult, type Failure, isContinuation, type Job, type Task, type TaskResult } from './shared/task.js';

/** A task ends at the first pause after so many entries, so that results stay small. */
const ENTRY_BUDGET = 16_384;
/** A listing that has given fewer entries is about to end, and is not worth handing on. */
const WORTH_SUSPENDING = 256;
/** Entries that need a call each are shared out among tasks in parts of this size. */
const ENTRIES_PER_PART = 2048;
/** Where a batch must be looked at before the next read, it is kept small enough that no attribute expires first. */
const STAT_READ_BYTES = 64 * 1024;
/** Each entry may be written out with its directory's path, so reads shrink where that is very long. */
const READ_BYTES_TIMES_PATH = 2 ** 28;
const MIN_READ_BYTES = 8192;

/** Reaching a very deep directory takes long, so the task then works so many times longer. */
const WORK_PER_APPROACH = 10;
const DEEP = 64;

/** A prefetch is a call that the coordinator does not count, so it needs a cap far above the tasks in flight. */
const ROOM_TO_PREFETCH = 64;

const spareBatches: Batch[] = [];

function borrowBatch(size: number): Batch {
  const spare = spareBatches.pop();
  return spare?.size === size ? spare : new Batch(size);
}

/** One task: visits directories depth first until its budget is spent. */
class Descent implements Findings {
  readonly #rules: Rules;
  readonly #driver: Driver;
  readonly #batch: Batch;
  readonly #examiner: Examiner;
  readonly #collector: Collector;
  readonly #pending: Pending;
  readonly #startedAt = performance.now();
  #deadline: number;
  readonly #result = emptyResult();
  #nextId: number;
  /** The first id that the ledger does not account for. */
  #firstOfPiece: number;
  #visit!: Visit;
  #subdirectories: Visit[] = [];

  constructor(jobs: Job[], rules: Rules, driver: Driver, milliseconds: number) {
    this.#rules = rules;
    this.#driver = driver;
    this.#batch = borrowBatch(rules.plan.bufferSize);
    this.#examiner = new Examiner(this.#batch, rules, this);
    this.#collector = createCollector(rules);
    this.#pending = new Pending(jobs, driver);
    this.#deadline = this.#startedAt + milliseconds;
    this.#nextId = this.#firstOfPiece = jobs.length;
  }

  #isSpent(): boolean {
    return this.#result.seen >= ENTRY_BUDGET || performance.now() >= this.#deadline;
  }

  async run(maxDirectories: number): Promise<TaskResult> {
    const result = this.#result;
    try {
      for (let visits = 0, visit; (visit = this.#pending.take());) {
        this.#visit = visit;
        const directory = new Directory(visit.job, this.#rules, this.#driver);
        try {
          await this.#explore(directory);
          if (this.#subdirectories.length > 0) {
            this.#pending.add(this.#subdirectories, directory.detach());
            this.#subdirectories = [];
          }
        } finally {
          directory.close();
        }
        if (++visits >= maxDirectories || result.leftovers.length > 0 || this.#isSpent()) break;
      }
    } finally {
      for (const { id, job } of this.#pending.drain()) this.#leave(id, job);
    }
    if (!this.#driver.tainted) spareBatches.push(this.#batch);
    return Object.assign(result, this.#collector.finish());
  }

  async #explore(directory: Directory): Promise<void> {
    const { job } = directory;
    const { glob, exclusions, plan, tracksLineage } = this.#rules;
    const { parent, name } = this.#visit;
    if (exclusions && !(job.unwanted ??= exclusionsAt(job, this.#rules))) return;
    const literals = job.names ?? (isContinuation(job) ? undefined : glob?.tree.literalNames(job.wanted!));
    const lists = literals === undefined && job.records === undefined;
    const opened = await directory.open(lists ? LIST : 0, name === undefined ? CLOSED : parent!.fd, name ?? '');
    this.#pending.opened(this.#visit);
    if (job.depth > DEEP && this.#result.directories === 0)
      this.#deadline += (performance.now() - this.#startedAt) * WORK_PER_APPROACH;
    if (opened < 0) return this.#fail(directory, opened);
    if (!isContinuation(job)) this.#result.directories++;

    if ((tracksLineage && job.lineage === undefined) || (plan.oneFileSystem && job.device === undefined)) {
      const self = await directory.statSelf(0);
      if (typeof self === 'number') return this.#fail(directory, self);
      job.lineage = ` ${identityOf(self, 0)} `;
      job.device = deviceOf(self, 0);
    }

    if (job.records) {
      this.#batch.loadRecords(job.records);
      discard(job.records);
      await this.#examiner.examine(directory, true);
      return this.#collect(job);
    }
    if (literals) {
      const names = [...literals];
      if (job.names || !(await listingIsCheaper(directory, names.length)) || !(await directory.upgrade())) {
        return this.#lookUp(directory, names);
      }
    }
    if (glob && !job.position) await this.#lookUp(directory, glob.tree.dotNames(job.wanted!));
    return this.#list(directory);
  }

  async #lookUp(directory: Directory, names: string[]): Promise<void> {
    if (names.length === 0) return;
    for (let from = ENTRIES_PER_PART; from < names.length; from += ENTRIES_PER_PART) {
      this.#leave(this.#visit.id, { ...directory.job, names: names.slice(from, from + ENTRIES_PER_PART) });
    }
    this.#batch.loadNames(names.slice(0, ENTRIES_PER_PART));
    await this.#examiner.examine(directory, false);
    this.#collect(directory.job);
  }

  async #list(directory: Directory): Promise<void> {
    const { job } = directory;
    const { plan, wantsStats } = this.#rules;
    const batch = this.#batch;
    const examiner = this.#examiner;
    // The mount table says that a direct driver is on local disks, unless a link led elsewhere.
    const mayBeRemote = this.#driver.overlapped || job.anchor > 0;
    let size = Math.min(plan.bufferSize, Math.max(MIN_READ_BYTES, READ_BYTES_TIMES_PATH / (job.path.length + 1)) | 0);
    let sharesOut = wantsStats && !plan.ordered && !this.#driver.overlapped;
    if (sharesOut && mayBeRemote) sharesOut = !(await this.#isOnNetwork(directory));
    const mayPrefetch = !wantsStats && !mayBeRemote && plan.concurrency >= ROOM_TO_PREFETCH;
    if (wantsStats && !sharesOut) size = Math.min(size, STAT_READ_BYTES);

    for (let entries = 0; ;) {
      const status = await directory.read(batch, size, mayPrefetch);
      if (status < 0) this.#fail(directory, status);
      if (status <= 0) return;
      entries += batch.count;
      if (sharesOut && batch.count > ENTRIES_PER_PART) {
        this.#shareOut(job);
      } else {
        const examining = examiner.examine(directory, true);
        if (examining) await examining;
        this.#collect(job);
        if (mayBeRemote && !directory.ended && batch.count >= MAY_GO_ON) {
          await keepReaddirplus(directory, batch, examiner.sample, examiner.freshStats);
        }
      }
      if (directory.ended) return;
      if (this.#result.leftovers.length > 0 || (entries >= WORTH_SUSPENDING && this.#isSpent())) {
        return this.#leave(this.#visit.id, directory.suspend());
      }
    }
  }

  async #isOnNetwork(directory: Directory): Promise<boolean> {
    const mount = await directory.mount();
    return mount !== undefined && isNetwork(mount);
  }

  #shareOut(job: Job): void {
    const { count } = this.#batch;
    for (let from = 0; from < count; from += ENTRIES_PER_PART) {
      const records = this.#batch.copyRecords(from, from + ENTRIES_PER_PART);
      this.#leave(this.#visit.id, { ...job, position: undefined, records });
    }
  }

  #collect(job: Job): void {
    const result = this.#result;
    result.seen += this.#batch.count;
    result.reported += this.#collector.add(this.#batch, job);
    result.ledger.push(this.#visit.id, job.depth, this.#nextId - this.#firstOfPiece);
    this.#firstOfPiece = this.#nextId;
  }

  #leave(id: number, job: Job): void {
    this.#result.leftovers.push(job);
    this.#result.leftoverIds.push(id);
  }

  subdirectory(job: Job, name: string | undefined): void {
    this.#subdirectories.push({ id: this.#nextId++, job, name });
  }

  failure(answer: number, syscall: string, name: string, vanished: boolean, scope: Failure['scope'] = 'entry'): void {
    const { id, job } = this.#visit;
    const path = joinPath(job.path, name);
    this.#result.failures.push({ id, root: job.root, path, syscall, scope, vanished, ...describeErrno(answer) });
  }

  #fail({ job, syscall, started }: Directory, answer: number): void {
    // What now stands there is no directory, or is a link that may not be followed.
    const isGone = syscall === 'open' && (answer === ENOENT || answer === ENOTDIR || answer === ELOOP);
    const isRoot = job.path === '';
    const isMiss = isRoot && this.#rules.plan.roots[job.root].optional && (isGone || answer === ENAMETOOLONG);
    if (isMiss && !started) return;
    this.failure(answer, syscall, '', isGone && !isRoot, started || job.records ? 'unfinished' : 'unopened');
  }
}

/** Runs a task for about so many milliseconds. Every executor comes here. */
export async function descend(task: Task, rules: Rules, driver: Driver, milliseconds: number): Promise<TaskResult> {
  if (task.maxDirectories > 0) return new Descent(task.jobs, rules, driver, milliseconds).run(task.maxDirectories);
  for (const { position } of task.jobs) {
    const fd = descriptorOf(position?.handle);
    if (fd !== CLOSED) await driver.close(fd);
  }
  return emptyResult();
}
