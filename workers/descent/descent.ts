import type { Refresher } from '../index/refresh.js';
import { Batch } from '../kernel/batch.js';
import { type Answer, CLOSED, type Driver, type Fetch, LIST } from '../kernel/kernel.js';
import { Literals } from '../patterns/literals.js';
import * as errno from '../protocol/errno.js';
import type { RootsForm } from '../protocol/plan.js';
import { deviceOf, identityOf } from '../protocol/statx.js';
import { emptyResult, type Handle, isContinuation, type Job, type Task, type TaskResult } from '../protocol/task.js';
import { Budget } from './budget.js';
import { descriptorOf, Directory, type Surroundings } from './directory.js';
import { Examiner } from './examine.js';
import { Findings } from './findings.js';
import { placeSelf } from './identity.js';
import { Lookahead } from './lookahead.js';
import { listingIsWhole, prefersToList } from './lookups.js';
import { exclusionsAt } from './match.js';
import { Pending, type Visit } from './pending.js';
import { probeRoot } from './probe.js';
import { MAY_GO_ON, Readdirplus } from './readdirplus.js';
import { Reading } from './reading.js';
import { TaskRoot } from './root.js';
import { Rules } from '../rules/rules.js';
import { isSuspect, trace } from './trace.js';
import { extendTrail } from './trail.js';
import { fail, recover, reportBreak } from './trouble.js';

/** A listing that has given fewer entries is about to end, and is not worth handing on. */
const WORTH_SUSPENDING = 256;
/** Entries that need a call each are shared out among tasks in parts of this size. */
const ENTRIES_PER_PART = 2048;
/** Of the batches kept for later tasks, so many may hold a large buffer. */
const MAX_LARGE_SPARES = 4;
const LARGE_BYTES = 128 * 1024;

const spareBatches: Batch[] = [];

function keepBatch(batch: Batch): void {
  const isLarge = ({ bytes, stats }: Batch): boolean => bytes.length + stats.length > LARGE_BYTES;
  if (!isLarge(batch) || spareBatches.filter(isLarge).length < MAX_LARGE_SPARES) spareBatches.push(batch);
}

/**
 * One task: visits directories depth first until its budget is spent. A promise for each call would cost more than a
 * blocking call does, so only an answer that is one gets awaited, and the usual directory makes none.
 */
export class Descent {
  readonly #task: Task;
  readonly #rules: Rules;
  readonly #driver: Driver;
  readonly #batch = spareBatches.pop() ?? new Batch();
  readonly #findings: Findings;
  readonly #examiner: Examiner;
  readonly #pending: Pending;
  readonly #lookahead?: Lookahead;
  readonly #budget: Budget;
  #surroundings: Surroundings;
  /** The directory that is being visited. */
  #directory?: Directory;
  /** What is left of the directory while its names are looked up. */
  #lookups?: Job;
  #hasFinishedOne = false;
  #isHandedBack = false;

  /** It is to run for about so many milliseconds. `fetch` is that of its first job, if an earlier task began one. */
  constructor(task: Task, rules: Rules, driver: Driver, milliseconds: number, fetch?: Fetch) {
    this.#task = task;
    this.#rules = rules;
    this.#driver = driver;
    this.#findings = new Findings(rules, task.jobs.length);
    this.#batch.notes = rules.plan.form.kind === 'index' ? new Map() : undefined;
    this.#examiner = new Examiner(this.#batch, rules, this.#findings);
    this.#pending = new Pending(task.jobs, driver);
    this.#budget = new Budget(milliseconds, driver.overlapped);
    this.#surroundings = this.#surround(task.jobs[0].root);
    if (driver.fetcher) this.#lookahead = new Lookahead(driver.fetcher, rules);
    if (fetch) this.#lookahead!.add(this.#pending.take()!, fetch);
  }

  #surround(root: number): Surroundings {
    const rules = this.#rules;
    const driver = this.#driver;
    return { rules, driver, root: new TaskRoot(root, this.#task.rootIdentity, rules, driver) };
  }

  async run(): Promise<TaskResult> {
    const batch = this.#batch;
    try {
      for (let visits = 0; ; visits++) {
        let visit;
        while (!(visit = this.#choose(visits)) && this.#lookahead?.size) await this.#driver.fetcher!.untilReady();
        if (!visit) break;
        const directory = this.#begin(visit);
        const entering = this.#enter(directory);
        const reading = entering instanceof Promise ? await entering : entering;
        for (let entries = 0; reading && !directory.ended; entries += batch.count) {
          if (this.#suspends(directory, entries)) break;
          const read = directory.read(batch, reading.size(directory.job, entries), reading.mayPrefetch);
          const status = typeof read === 'number' ? read : await read;
          const taking = status > 0 ? this.#take(directory, reading) : this.#end(directory, status);
          if (taking) await taking;
          if (status <= 0) break;
        }
        this.#leave(directory);
      }
    } finally {
      this.#directory?.close();
      this.#directory = undefined;
      this.#pending.closeParents();
      this.#surroundings.root.close();
    }
    if (!this.#driver.tainted) keepBatch(batch);
    return this.#finish();
  }

  #finish(): TaskResult {
    this.#findings.result.rootIdentity = this.#surroundings.root.identity;
    return this.#findings.finish(this.#pending.drain());
  }

  /** It has one directory to see to, and nothing to hand back but that. */
  get isAlone(): boolean {
    const unfinished = this.#pending.size + (this.#lookahead?.size ?? 0) + Number(this.#directory !== undefined);
    return unfinished <= 1 && this.#findings.isEmpty && !this.#hasFinishedOne;
  }

  /**
   * For a task that is overdue: gives all that it has, so that a directory which hangs holds up no other. Those with a
   * call in flight are left over as `running`, under what `park` gives. `run` goes on with the one being visited.
   */
  handBack(park: (job: Job, fetch?: Fetch) => Handle): TaskResult {
    const findings = this.#findings;
    const rest = this.#directory && (this.#lookups ?? this.#directory.rest());
    if (rest) findings.leave({ ...rest, running: park(rest) });
    for (const { id, job, fetch } of this.#lookahead?.drain() ?? [])
      findings.leave({ ...job, running: park(job, fetch) }, id);
    const result = this.#finish();
    findings.restart();
    this.#hasFinishedOne = false;
    this.#isHandedBack = true;
    return result;
  }

  #isSpent(): boolean {
    const { seen, directories } = this.#findings.result;
    return this.#budget.isSpent(seen, directories);
  }

  /** Whether to begin no further directory. */
  #shouldStop(visits: number): boolean {
    const { maxDirectories, shares } = this.#task;
    if (visits === 0) return false;
    if (visits >= maxDirectories || this.#findings.result.leftovers.length > 0) return true;
    if (this.#isHandedBack || this.#driver.tainted) return true;
    return (shares === true && this.#pending.size > 1 && this.#driver.overlapped) || this.#isSpent();
  }

  /** The next directory to visit; nothing if there is none, or none is ready. */
  #choose(visits: number): Visit | undefined {
    const lookahead = this.#lookahead;
    const mayBegin = this.#pending.size > 0 && !this.#shouldStop(visits);
    const root = lookahead && mayBegin ? this.#surroundings.root.atHand : CLOSED;
    if (root !== CLOSED) lookahead!.fill(this.#pending, root, this.#task.maxDirectories - visits);
    if (lookahead?.size) return lookahead.takeReady();
    return mayBegin ? this.#pending.take() : undefined;
  }

  #begin(visit: Visit): Directory {
    this.#findings.visit = visit;
    // Only a probe has several roots in a task.
    if (visit.job.root !== this.#surroundings.root.index) {
      this.#surroundings.root.close();
      this.#surroundings = this.#surround(visit.job.root);
    }
    this.#lookups = undefined;
    return (this.#directory = new Directory(visit.job, this.#surroundings, visit.fetch));
  }

  #leave(directory: Directory): void {
    const { subdirectories, visit } = this.#findings;
    if (subdirectories.length > 0) this.#pending.add(subdirectories.splice(0), directory.detach());
    directory.close();
    if (visit.fetch) this.#driver.fetcher!.finish(visit.fetch);
    this.#directory = undefined;
    this.#hasFinishedOne = true;
  }

  /** Opens the directory, and does whatever is asked of it but listing. Gives the way to list it, if that is due. */
  #enter(directory: Directory): Reading | undefined | Promise<Reading | undefined> {
    const { job } = directory;
    const rules = this.#rules;
    if (rules.plan.form.kind === 'roots') return this.#probe(directory, rules.plan.form);
    if (rules.exclusions && !(job.unwanted ??= exclusionsAt(job, rules))) return undefined;
    const literals = job.names || job.records ? undefined : rules.glob?.literalsIn(job.wanted!);
    const lists = !job.names && !job.records && (!literals || literals.prefersListing || job.position !== undefined);
    const { parent, name } = this.#findings.visit;
    const opening = directory.open(lists ? LIST : 0, name === undefined ? CLOSED : parent!.fd, name);
    const isPlain = lists && !literals && job.anchor === 0 && !rules.needsIdentity(job) && !rules.refresher;
    if (!isPlain || typeof opening !== 'number') return this.#prepare(directory, opening, isPlain, lists, literals);
    this.#arrive(directory, opening);
    if (!job.position) this.#findings.begin();
    return this.#driver.overlapped ? rules.remoteReading : rules.localReading;
  }

  /** Takes the answer to opening the directory. */
  #arrive({ job }: Directory, answer: number): void {
    const { result, visit } = this.#findings;
    this.#pending.opened(visit);
    if (result.directories === 0) this.#budget.arrive(job.depth);
    if (answer >= 0 && !isContinuation(job) && !job.names) result.directories++;
  }

  async #prepare(
    directory: Directory,
    opening: Answer,
    isPlain: boolean,
    lists: boolean,
    literals?: Literals,
  ): Promise<Reading | undefined> {
    const { job } = directory;
    const rules = this.#rules;
    let answer = await opening;
    this.#arrive(directory, answer);
    // As in the shell, a plain name needs no right to list. In either case, it is then found only as it was typed.
    const isBlind = answer === errno.EACCES && lists && literals?.needsListing === false && !job.position;
    if (isBlind) answer = await directory.open(0);
    if (answer < 0 && !(await recover(directory, answer, lists && !isBlind ? LIST : 0, this.#findings)))
      return undefined;
    if (!isPlain) {
      if (rules.needsIdentity(job) && !(await this.#identify(directory))) return undefined;
      if (job.records) return this.#examineRecords(directory, job.records);
      if (job.names) return this.#lookUp(directory, job.names);
      if (literals && (isBlind || !(lists || (await prefersToList(directory, literals.names.length))))) {
        await this.#lookUp(directory, literals.names);
        if (isBlind && this.#examiner.misses > 0) this.#findings.failure(errno.EACCES, 'open', 'entry', job.path);
        return undefined;
      }
      directory.checklist = literals?.createChecklist(job.position?.checklist);
    }
    if (rules.refresher) await this.#refresh(directory, rules.refresher);
    else if (!job.position) this.#findings.begin();
    // The mount table says that blocking calls are on local disks, unless a link led elsewhere.
    const isLocal =
      !this.#driver.overlapped && (job.anchor === 0 || (rules.wantsStats && !(await directory.isOnNetwork())));
    return isLocal ? rules.localReading : rules.remoteReading;
  }

  async #refresh(directory: Directory, refresher: Refresher): Promise<void> {
    const { position, path } = directory.job;
    if (position) {
      const earlier = position.isReused ? refresher.earlier(path) : undefined;
      if (earlier) directory.reused = refresher.cursor(earlier, position.delivered);
      else if (position.isReused) directory.replay();
      return;
    }
    const { stamp, reused, isSample, isStale } = await refresher.prepare(directory);
    const { result } = this.#findings;
    if (reused) directory.reused = refresher.cursor(reused, 0);
    if (reused && !isSample) result.reused = (result.reused ?? 0) + 1;
    result.isStale ||= isStale;
    this.#findings.begin(stamp, reused?.hasExcluded);
  }

  async #probe(directory: Directory, { follow, placed }: RootsForm): Promise<undefined> {
    const answer = await probeRoot(directory, this.#batch, follow, placed);
    this.#findings.result.directories++;
    if (answer < 0) this.#findings.entryFailure(answer, 'statx', '');
    else this.#findings.collect(this.#batch);
    return undefined;
  }

  async #identify(directory: Directory): Promise<boolean> {
    const { job } = directory;
    const self = await directory.statSelf(0);
    if (typeof self === 'number') {
      fail(directory, self, this.#findings);
      return false;
    }
    if (this.#rules.needsPlaces(job.root)) placeSelf(this.#rules, this.#driver, directory.fd, self);
    job.ancestors = ` ${identityOf(self, 0)} `;
    job.device = deviceOf(self, 0);
    return true;
  }

  async #examineRecords(directory: Directory, records: Uint8Array): Promise<undefined> {
    this.#batch.loadRecords(records);
    await this.#examiner.examine(directory);
    this.#findings.collect(this.#batch);
    return undefined;
  }

  async #lookUp(directory: Directory, names: string[]): Promise<undefined> {
    if (names.length === 0) return undefined;
    const part = (from: number): Job => ({
      ...directory.job,
      position: undefined,
      names: names.slice(from, from + ENTRIES_PER_PART),
    });
    for (let from = ENTRIES_PER_PART; from < names.length; from += ENTRIES_PER_PART) this.#findings.leave(part(from));
    this.#batch.loadNames((this.#lookups = part(0)).names!);
    await this.#examiner.examine(directory);
    this.#findings.collect(this.#batch);
    return undefined;
  }

  /** Leaves the rest of a long listing to a later task, if it is time to. */
  #suspends(directory: Directory, entries: number): boolean {
    const findings = this.#findings;
    if (!directory.isInPlace || directory.readdirplus?.awaitsNextRead) return false;
    const isDue = findings.result.leftovers.length > 0 || (entries >= WORTH_SUSPENDING && this.#isSpent());
    if (isDue) findings.leave(directory.suspend());
    return isDue;
  }

  /** Deals with one read. Gives a promise only if it has to wait. */
  #take(directory: Directory, reading: Reading): Promise<void> | undefined {
    const batch = this.#batch;
    const mayGoOn = batch.count >= MAY_GO_ON || directory.readdirplus !== undefined;
    const mayBeNfs = reading === this.#rules.remoteReading && mayGoOn && !directory.reused && this.#rules.mayMeetNfs;
    if (mayBeNfs || isSuspect(directory, batch)) return this.#takeWithCare(directory, reading, mayBeNfs);
    return this.#handOn(directory, reading);
  }

  async #takeWithCare(directory: Directory, reading: Reading, mayBeNfs: boolean): Promise<void> {
    const batch = this.#batch;
    if (isSuspect(directory, batch)) {
      const verdict = await trace(directory);
      if (verdict) this.#findings.verdict(verdict, 'open', 'entry');
      else this.#rules.inquiries.falseAlarms++;
      // Its own subdirectories are those of the directory that is here now.
      if (verdict) directory.job.trail = extendTrail('', batch.ownInode);
    }
    const plus = mayBeNfs ? (directory.readdirplus ??= await Readdirplus.of(directory)) : undefined;
    if (plus?.asksForReread(batch)) {
      const answer = await directory.unread();
      directory.ended = answer < 0;
      return answer < 0 ? this.#end(directory, answer) : undefined;
    }
    await this.#handOn(directory, reading);
    if (!directory.ended) await plus?.afterBatch(batch, this.#examiner.sample, this.#examiner.freshStats);
  }

  #handOn(directory: Directory, reading: Reading): Promise<void> | undefined {
    const batch = this.#batch;
    const { job, checklist } = directory;
    if (checklist) {
      const literals = this.#rules.glob!.literalsIn(job.wanted!)!;
      for (let entry = 0; entry < batch.count; entry++) literals.tick(checklist, batch.transientName(entry));
    }
    if (reading.sharesOut && batch.count > ENTRIES_PER_PART) {
      for (let from = 0; from < batch.count; from += ENTRIES_PER_PART) {
        this.#findings.leave({
          ...job,
          position: undefined,
          records: batch.copyRecords(from, from + ENTRIES_PER_PART),
        });
      }
      directory.settled = directory.position;
      return undefined;
    }
    const examining = this.#examiner.examine(directory);
    return examining ? examining.then(() => this.#collect(directory)) : this.#collect(directory);
  }

  #collect(directory: Directory): undefined {
    this.#findings.collect(this.#batch);
    directory.settled = directory.position;
    return undefined;
  }

  /** The listing is over, or has failed. */
  #end(directory: Directory, status: number): Promise<void> | undefined {
    if (status < 0) return reportBreak(directory, status, this.#findings);
    return directory.checklist && this.#lookUpUnlisted(directory, directory.checklist);
  }

  async #lookUpUnlisted(directory: Directory, checklist: Buffer): Promise<void> {
    const literals = this.#rules.glob!.literalsIn(directory.job.wanted!)!;
    if (literals.unlisted(checklist, false).length === 0) return;
    await this.#lookUp(directory, literals.unlisted(checklist, await listingIsWhole(directory)));
  }
}

function release(jobs: Job[], driver: Driver): TaskResult {
  for (const { position } of jobs) {
    const fd = descriptorOf(position?.handle);
    if (fd !== CLOSED) driver.close(fd);
  }
  return emptyResult();
}

/** Runs a task to its end, for about so many milliseconds. */
export async function descend(task: Task, rules: Rules, driver: Driver, milliseconds: number): Promise<TaskResult> {
  const result =
    task.maxDirectories > 0 ? await new Descent(task, rules, driver, milliseconds).run() : release(task.jobs, driver);
  // An idle thread of the pool runs no callbacks, so what is not closed now would stay open.
  await driver.flush?.();
  return result;
}
