import { Batch } from '../kernel/batch.js';
import { Budget } from './budget.js';
import { type Collector, createCollector } from '../collect/collector.js';
import { CLOSED, descriptorOf, Directory } from './directory.js';
import { Examiner, type Findings } from './examine.js';
import { describeErrno, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR } from '../protocol/errno.js';
import { type Driver, LIST } from '../kernel/kernel.js';
import { listingIsCheaper } from './lookups.js';
import { exclusionsAt } from './match.js';
import { Pending, type Visit } from './pending.js';
import { keepReaddirplus, MAY_GO_ON } from './readdirplus.js';
import type { Rules } from './rules.js';
import { discard } from '../protocol/discard.js';
import { joinPath } from '../protocol/names.js';
import { deviceOf, identityOf } from '../protocol/statx.js';
import { emptyResult, type Failure, isContinuation, type Job, type Task, type TaskResult } from '../protocol/task.js';

/** A listing that has given fewer entries is about to end, and is not worth handing on. */
const WORTH_SUSPENDING = 256;
/** Entries that need a call each are shared out among tasks in parts of this size. */
const ENTRIES_PER_PART = 2048;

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
  readonly #budget: Budget;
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
    this.#budget = new Budget(milliseconds);
    this.#nextId = this.#firstOfPiece = jobs.length;
  }

  #isSpent(): boolean {
    return this.#budget.isSpent(this.#result.seen, this.#result.directories);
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

  /** A promise for each call would cost more than the call, so only an answer that is one gets awaited. */
  async #explore(directory: Directory): Promise<void> {
    const { job } = directory;
    const rules = this.#rules;
    if (rules.exclusions && !(job.unwanted ??= exclusionsAt(job, rules))) return;
    const literals =
      job.names ?? (rules.glob && !isContinuation(job) ? rules.glob.tree.literalNames(job.wanted!) : undefined);
    const { parent, name } = this.#visit;
    const opening = directory.open(literals || job.records ? 0 : LIST, name === undefined ? CLOSED : parent!.fd, name);
    if (!this.#arrive(directory, typeof opening === 'number' ? opening : await opening)) return;
    if (rules.needsIdentity(job) && !(await this.#identify(directory))) return;
    if (job.records) return this.#examineRecords(directory, job.records);
    if (literals && !(await this.#listOrLookUp(directory, [...literals]))) return;
    const dots = job.position ? undefined : rules.glob?.tree.dotNames(job.wanted!);
    if (dots) await this.#lookUp(directory, dots);

    // The mount table says that a direct driver is on local disks, unless a link led elsewhere.
    let isLocal = !this.#driver.overlapped;
    if (isLocal && job.anchor > 0) isLocal = rules.wantsStats && !(await directory.isOnNetwork());
    const reading = isLocal ? rules.localReading : rules.remoteReading;
    const batch = this.#batch;
    const examiner = this.#examiner;
    for (let entries = 0; !directory.ended;) {
      if (this.#result.leftovers.length > 0 || (entries >= WORTH_SUSPENDING && this.#isSpent())) {
        return this.#leave(this.#visit.id, directory.suspend());
      }
      const read = directory.read(batch, reading.size(job, entries), reading.mayPrefetch);
      const status = typeof read === 'number' ? read : await read;
      if (status < 0) this.#fail(directory, status);
      if (status <= 0) return;
      entries += batch.count;
      if (reading.sharesOut && batch.count > ENTRIES_PER_PART) {
        this.#shareOut(job);
        continue;
      }
      const examining = examiner.examine(directory, true);
      if (examining) await examining;
      this.#collect(job);
      if (!isLocal && !directory.ended && batch.count >= MAY_GO_ON) {
        await keepReaddirplus(directory, batch, examiner.sample, examiner.freshStats);
      }
    }
  }

  /** Takes the answer to opening the directory, and tells whether it is open. */
  #arrive(directory: Directory, answer: number): boolean {
    this.#pending.opened(this.#visit);
    if (this.#result.directories === 0) this.#budget.arrive(directory.job.depth);
    if (answer < 0) this.#fail(directory, answer);
    else if (!isContinuation(directory.job)) this.#result.directories++;
    return answer >= 0;
  }

  async #identify(directory: Directory): Promise<boolean> {
    const self = await directory.statSelf(0);
    if (typeof self === 'number') {
      this.#fail(directory, self);
      return false;
    }
    directory.job.lineage = ` ${identityOf(self, 0)} `;
    directory.job.device = deviceOf(self, 0);
    return true;
  }

  async #examineRecords(directory: Directory, records: Uint8Array): Promise<void> {
    this.#batch.loadRecords(records);
    discard(records);
    await this.#examiner.examine(directory, true);
    this.#collect(directory.job);
  }

  /** Looks the names up, unless listing the directory is allowed and cheaper. Tells whether it is to be listed. */
  async #listOrLookUp(directory: Directory, names: string[]): Promise<boolean> {
    if (!directory.job.names && (await listingIsCheaper(directory, names.length)) && (await directory.upgrade()))
      return true;
    await this.#lookUp(directory, names);
    return false;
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
    this.#subdirectories.push({ id: this.#nextId++, job, name, parent: undefined });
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

function release(jobs: Job[], driver: Driver): TaskResult {
  for (const { position } of jobs) {
    const fd = descriptorOf(position?.handle);
    if (fd !== CLOSED) driver.close(fd);
  }
  return emptyResult();
}

/** Runs a task for about so many milliseconds. Every executor comes here. */
export async function descend(task: Task, rules: Rules, driver: Driver, milliseconds: number): Promise<TaskResult> {
  const result =
    task.maxDirectories > 0
      ? await new Descent(task.jobs, rules, driver, milliseconds).run(task.maxDirectories)
      : release(task.jobs, driver);
  // An idle thread of the pool runs no callbacks, so what is not closed now would stay open.
  await driver.flush?.();
  return result;
}
