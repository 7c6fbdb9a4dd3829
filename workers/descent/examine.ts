import { Batch } from '../kernel/batch.js';
import { FOLLOW, FRESH } from '../kernel/kernel.js';
import * as errno from '../protocol/errno.js';
import {
  AS_DIRECTORY,
  AS_FILE,
  DESCEND,
  DIRECTORY,
  ENTER,
  ENTER_LINK,
  ENTERED,
  LINKED_DIRECTORY,
  REPORT,
  SYMLINK,
  TYPE_BITS,
  UNCOUNTED,
  UNKNOWN,
} from '../protocol/kinds.js';
import { STATX_BYTES, typeOf, viewOf } from '../protocol/statx.js';
import type { Job } from '../protocol/task.js';
import { barrierTo } from './barrier.js';
import { Directory } from './directory.js';
import { isEmptyDirectory } from './emptiness.js';
import { Findings } from './findings.js';
import { isAutomount, mountEntry, placeEntries } from './identity.js';
import { Inquiry, PRESENT } from './inquiry.js';
import { markByName, subdirectoryJob } from './match.js';
import { Rules } from '../rules/rules.js';
import { trace } from './trace.js';

/** A mark of this module's own: the entry is a link, and has taken its target's type. */
const RESOLVED = 0x10;

/** Gives a promise only if it has to wait. */
type Step = () => Promise<unknown> | undefined;

function leadsNowhere(answer: number): boolean {
  return answer === errno.ENOENT || answer === errno.ENOTDIR || answer === errno.ENAMETOOLONG;
}

/**
 * Decides about each entry of a batch, with as few calls as it can: by name, then by type, then by the target of a
 * link. Afterwards an entry's mark is non-zero if it is to be reported.
 */
export class Examiner {
  /** Calls made for the last batch that NFS counts as interest in attributes. */
  freshStats = 0;
  /** An entry of the last batch that is not excluded, or -1. */
  sample = -1;
  /** Names of the last batch that were asked for, and are not there. */
  misses = 0;
  readonly #batch: Batch;
  readonly #rules: Rules;
  readonly #findings: Findings;
  readonly #how: number;
  readonly #statsDirectories: boolean;
  /** The marks for which a link's target matters. */
  readonly #linkMarks: number;
  /** By type: the marks for which an entry's own attributes are needed. */
  readonly #statMarks: Uint8Array;
  readonly #steps: Step[];
  #directory!: Directory;
  #chosen: Int32Array = new Int32Array(0);

  constructor(batch: Batch, rules: Rules, findings: Findings) {
    const { plan } = rules;
    this.#batch = batch;
    this.#rules = rules;
    this.#findings = findings;
    this.#how = rules.wantsStats ? FRESH : 0;
    this.#statsDirectories = rules.tracksAncestors || plan.oneFileSystem;
    const classesLinks =
      plan.followSymlinks || plan.glob !== undefined || plan.form.kind === 'listings' || plan.form.kind === 'index';
    this.#linkMarks = ENTER_LINK | (classesLinks ? REPORT : 0);
    this.#statMarks = new Uint8Array(TYPE_BITS + 1).map((_, type) => {
      const isGiven = this.#how !== 0 && ((plan.typeMask ?? -1) & (1 << type)) !== 0;
      if (type !== DIRECTORY) return isGiven ? AS_FILE : 0;
      return (isGiven || plan.form.kind === 'index' ? AS_DIRECTORY : 0) | (this.#statsDirectories ? ENTER : 0);
    });
    this.#steps = [() => this.#statChosen(this.#how), () => this.#takeTypes()];
    if (classesLinks)
      this.#steps.push(
        () => this.#statLinks(),
        () => this.#takeTargets(),
      );
    if (rules.filter?.wantsEmpty) this.#steps.push(() => this.#checkEmptiness());
    if (rules.tracksAncestors)
      this.#steps.push(
        () => this.#mountAutomounts(),
        () => this.#place(),
      );
  }

  /** Gives a promise only if it has to wait. */
  examine(directory: Directory): Promise<void> | undefined {
    this.#directory = directory;
    this.misses = 0;
    if (this.#batch.notes?.size) this.#batch.notes.clear();
    markByName(this.#batch, directory.job, this.#rules);
    const { chosen } = this.#batch;
    const total = this.#chooseForStat();
    this.freshStats = this.#how ? total : 0;
    if (total === 0 && this.#chooseLinks() === 0) return this.#proceed(this.#steps.length);
    this.#chosen = chosen.subarray(0, total);
    return this.#proceed(0);
  }

  #proceed(from: number): Promise<void> | undefined {
    for (let at = from; at < this.#steps.length; at++) {
      const waiting = this.#steps[at]();
      if (waiting) return waiting.then(() => this.#proceed(at + 1));
    }
    this.#decide(this.#directory.job);
    return undefined;
  }

  #chooseForStat(): number {
    const { count, marks, kinds: types, chosen } = this.#batch;
    const statMarks = this.#statMarks;
    let total = 0;
    let sample = this.#rules.exclusions || this.#rules.duExcludes || this.#rules.ignoreRules ? -1 : count - 1;
    for (let entry = 0; entry < count; entry++) {
      const mark = marks[entry];
      if (mark === 0) continue;
      sample = entry;
      const type = types[entry];
      if (type === UNKNOWN || mark & statMarks[type & TYPE_BITS]) chosen[total++] = entry;
    }
    this.sample = sample;
    return total;
  }

  #chooseLinks(): number {
    const { count, marks, kinds: types, chosen } = this.#batch;
    const linkMarks = this.#linkMarks;
    let total = 0;
    for (let entry = 0; entry < count; entry++) {
      if (types[entry] === SYMLINK && marks[entry] & linkMarks) chosen[total++] = entry;
    }
    return total;
  }

  /** The entries that still count, and pass a test. */
  #choose(test: (entry: number) => boolean): Int32Array | undefined {
    const { count, marks, chosen } = this.#batch;
    let total = 0;
    for (let entry = 0; entry < count; entry++) if (marks[entry] !== 0 && test(entry)) chosen[total++] = entry;
    return total > 0 ? chosen.subarray(0, total) : undefined;
  }

  #statChosen(how: number): Promise<void> | undefined {
    return this.#chosen.length > 0 ? this.#directory.stat(this.#batch, this.#chosen, how) : undefined;
  }

  #takeTypes(): Promise<void> | undefined {
    const { errors, isListed } = this.#batch;
    const chosen = this.#chosen;
    let missing: number[] | undefined;
    for (let at = 0; at < chosen.length; at++) {
      const entry = chosen[at];
      if (errors[entry] === errno.ENOENT && isListed && !this.#directory.driver.record) (missing ??= []).push(entry);
      else this.#takeType(entry);
    }
    return missing && this.#inquire(missing);
  }

  #takeType(entry: number): void {
    const batch = this.#batch;
    const answer = batch.errors[entry];
    if (answer === 0) {
      batch.kinds[entry] = typeOf(batch.statView, entry * STATX_BYTES);
      return;
    }
    batch.marks[entry] = 0;
    batch.notes?.set(entry, { failure: answer });
    if (!batch.isListed && this.#rules.glob && leadsNowhere(answer)) this.misses++;
    else this.#findings.entryFailure(answer, 'statx', batch.name(entry));
  }

  /** Finds out what became of entries that were listed, and that a lookup has missed. */
  async #inquire(missing: number[]): Promise<void> {
    const batch = this.#batch;
    const directory = this.#directory;
    const inquiry = new Inquiry(directory, directory.fd, directory.job.path);
    for (const [at, entry] of missing.entries()) {
      const mayBeDirectory = batch.kinds[entry] === DIRECTORY || batch.kinds[entry] === UNKNOWN;
      const answer = await inquiry.judge(batch.name(entry), mayBeDirectory ? batch.inode(entry) : undefined);
      // The directory cannot be listed any more, so it may be gone with all in it.
      const verdict = answer === errno.ENOENT || answer === errno.ESTALE ? await trace(directory) : undefined;
      if (verdict) {
        for (const left of missing.slice(at)) {
          batch.marks[left] = 0;
          batch.notes?.set(left, { failure: verdict.answer });
        }
        return this.#findings.verdict(verdict, 'statx', 'entry');
      }
      if (answer === PRESENT) await directory.stat(batch, Int32Array.of(entry), this.#how);
      // If it has come and gone again, the one that was listed is gone all the more.
      if (answer !== PRESENT || batch.errors[entry] === errno.ENOENT) batch.errors[entry] = answer || errno.VANISHED;
      this.#takeType(entry);
    }
  }

  #statLinks(): Promise<void> | undefined {
    const { notes, stats, chosen } = this.#batch;
    this.#chosen = chosen.subarray(0, this.#chooseLinks());
    for (const entry of notes ? this.#chosen : []) {
      notes!.set(entry, {
        link: viewOf(new Uint8Array(stats.subarray(entry * STATX_BYTES, (entry + 1) * STATX_BYTES))),
      });
    }
    return this.#statChosen(this.#how | FOLLOW);
  }

  #takeTargets(): Promise<void> | undefined {
    const { followSymlinks, glob } = this.#rules.plan;
    const { errors } = this.#batch;
    const chosen = this.#chosen;
    for (let at = 0; at < chosen.length; at++) this.#takeTarget(chosen[at]);
    const broken = followSymlinks || glob ? chosen.filter((entry) => errors[entry] === errno.ENOENT) : undefined;
    return broken?.length ? this.#checkBroken(broken) : undefined;
  }

  #takeTarget(entry: number): void {
    const batch = this.#batch;
    const { followSymlinks, glob, form } = this.#rules.plan;
    const answer = batch.errors[entry];
    if (batch.notes) batch.notes.get(entry)!.target = answer;
    if (answer === 0) {
      const type = typeOf(batch.statView, entry * STATX_BYTES);
      if (followSymlinks || glob) {
        this.#takeType(entry);
        batch.marks[entry] |= RESOLVED;
      } else if (type === DIRECTORY) {
        batch.kinds[entry] |= LINKED_DIRECTORY;
      }
      return;
    }
    // The index keeps this answer for whoever asks about the target.
    if (answer === errno.OUT_OF_BOUNDS && form.kind === 'index' && !followSymlinks) return;
    // A link that leads nowhere stays a link. It is a failure only if something may be missing for it.
    const harmless =
      leadsNowhere(answer) || (!followSymlinks && (answer === errno.ELOOP || (answer === errno.EACCES && !glob)));
    // du -L has no size for it.
    if (form.kind === 'usage') batch.marks[entry] = 0;
    if (!harmless || form.kind === 'usage') this.#findings.entryFailure(answer, 'statx', batch.name(entry));
  }

  /** It may be the link that is missing, and not its target. */
  async #checkBroken(links: Int32Array): Promise<void> {
    const batch = this.#batch;
    this.#chosen = links.filter((entry) => batch.marks[entry] !== 0);
    await this.#statChosen(this.#how);
    await this.#takeTypes();
  }

  #checkEmptiness(): Promise<void> | undefined {
    const { kinds: types, marks, statView } = this.#batch;
    const { filter, plan } = this.#rules;
    if (!((plan.typeMask ?? -1) & (1 << DIRECTORY))) return undefined;
    const directories = this.#choose(
      (entry) =>
        types[entry] === DIRECTORY &&
        (marks[entry] & AS_DIRECTORY) !== 0 &&
        filter!.admitsStat(statView, entry * STATX_BYTES),
    );
    return directories && this.#peekInto(directories);
  }

  async #peekInto(directories: Int32Array): Promise<void> {
    const batch = this.#batch;
    for (const entry of directories) {
      const isLink = (batch.marks[entry] & RESOLVED) !== 0;
      const isEmpty = await isEmptyDirectory(this.#directory, batch.name(entry), isLink);
      if (isEmpty !== true) batch.marks[entry] &= ~AS_DIRECTORY;
      // If it is entered, its failure is told then.
      const isEntered = batch.marks[entry] & (isLink ? ENTER_LINK : ENTER) && !this.#rules.plan.oneFileSystem;
      if (typeof isEmpty === 'number' && !isEntered) this.#findings.entryFailure(isEmpty, 'open', batch.name(entry));
    }
  }

  #mountAutomounts(): Promise<unknown> | undefined {
    if (this.#rules.plan.oneFileSystem) return undefined;
    const { kinds: types, marks, statView } = this.#batch;
    const points = this.#choose(
      (entry) =>
        types[entry] === DIRECTORY &&
        (marks[entry] & DESCEND) !== 0 &&
        isAutomount(this.#rules, statView, entry * STATX_BYTES),
    );
    return points && this.#mountEach(points);
  }

  async #mountEach(points: Int32Array): Promise<void> {
    for (const entry of points) await mountEntry(this.#directory, this.#batch, entry, this.#how);
  }

  #place(): Promise<void> | undefined {
    const rules = this.#rules;
    const batch = this.#batch;
    if (!rules.needsPlaces(this.#directory.job.root)) return undefined;
    // Through links, a sum may meet any file twice.
    const placesFiles = rules.isForSums && rules.wantsStats && rules.plan.followSymlinks;
    const chosen = this.#choose(
      (entry) =>
        placesFiles || (batch.kinds[entry] === DIRECTORY && (rules.isForSums || (batch.marks[entry] & DESCEND) !== 0)),
    );
    return chosen && placeEntries(this.#directory, batch, chosen, (entry) => (batch.marks[entry] & RESOLVED) !== 0);
  }

  #decide(job: Job): void {
    const { count, marks, kinds: types, statView } = this.#batch;
    const { typeMask = -1, form } = this.#rules.plan;
    const filter = this.#rules.filter?.needsStats ? this.#rules.filter : undefined;
    for (let entry = 0; entry < count; entry++) {
      const mark = marks[entry];
      const type = types[entry] & TYPE_BITS;
      let reported = typeMask & (1 << type) ? mark & (type === DIRECTORY ? AS_DIRECTORY : AS_FILE) : 0;
      if (type === DIRECTORY && mark & DESCEND) this.#enter(job, entry, mark);
      if (reported && filter && !filter.admitsStat(statView, entry * STATX_BYTES)) reported = 0;
      // A sum needs to know of every directory that it hears from.
      if (!reported && types[entry] & ENTERED && form.kind === 'usage') {
        types[entry] |= UNCOUNTED;
        reported = AS_DIRECTORY;
      }
      marks[entry] = reported;
    }
  }

  #enter(parent: Job, entry: number, mark: number): void {
    const isLink = (mark & RESOLVED) !== 0;
    if (!(mark & (isLink ? ENTER_LINK : ENTER))) return;
    const batch = this.#batch;
    const name = batch.name(entry);
    const job = subdirectoryJob(parent, batch, entry, name, isLink, this.#rules);
    if (!job) return;
    const barrier = this.#statsDirectories
      ? barrierTo(job, parent, batch.statView, entry * STATX_BYTES, this.#rules)
      : undefined;
    batch.kinds[entry] |= barrier?.kind ?? ENTERED;
    if (!barrier) this.#findings.subdirectory(job, job.anchor === parent.anchor ? name : undefined);
    else if (barrier.failure) this.#findings.entryFailure(barrier.failure, 'open', name);
  }
}
