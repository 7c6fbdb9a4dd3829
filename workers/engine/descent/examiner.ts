import * as errno from '../../shared/protocol/errno.js';
import * as kind from '../../shared/protocol/kinds.js';
import { STATX_BYTES, typeOf } from '../../shared/protocol/statx.js';
import type { Location, Reference, VisitJob } from '../../shared/protocol/task.js';
import type { Rules } from '../rules/rules.js';
import type { Batch } from '../../sources/batch.js';
import { FRESH } from '../../sources/source.js';
import { barrierTo } from './barrier.js';
import { subdirectoryJob } from './match.js';

const { AS_DIRECTORY, AS_FILE, DESCEND, DIRECTORY, ENTER, ENTER_LINK, ENTERED, SYMLINK, TYPE_BITS, UNKNOWN } = kind;

/** A further mark: the entry is a link, and has taken its target's type. */
export const RESOLVED = 0x10;

/** Where deciding about a batch sends what it finds. */
export interface Findings {
  /** `name` is given if the subdirectory can be opened by that name in its parent. */
  addSubdirectory(job: VisitJob, name: string | undefined): void;
  addEntryFailure(answer: number, syscall: string, name: string): void;
  /** Counts the subdirectory and returns true, if it is known that a visit would find nothing there. */
  passOver(reference: Reference | undefined): boolean;
}

export function leadsNowhere(answer: number): boolean {
  return answer === errno.ENOENT || answer === errno.ENOTDIR || answer === errno.ENAMETOOLONG;
}

/** The parts of examining a batch that make no call. examine.ts makes the calls in between. */
export class Examiner {
  /** The flags for each stat. */
  readonly callFlags: number;
  /** A link stands for its target, and does not only take its class from the target. */
  readonly resolvesLinks: boolean;
  readonly #rules: Rules;
  readonly #statsDirectories: boolean;
  /** The marks for which a link's target matters. */
  readonly #linkMarks: number;
  /** By type: the marks for which an entry's own attributes are needed. */
  readonly #statMarks: Uint8Array;
  /** A bit for each type that may need a stat. */
  readonly #statTypes: number;

  constructor(rules: Rules) {
    const { plan, policy } = rules;
    this.#rules = rules;
    this.callFlags = policy.wantsStats ? FRESH : 0;
    this.resolvesLinks = plan.followSymlinks || plan.glob !== undefined;
    this.#statsDirectories = policy.tracksAncestors || plan.oneFileSystem;
    this.#linkMarks = ENTER_LINK | (policy.classesLinks ? kind.REPORT : 0);
    this.#statMarks = new Uint8Array(TYPE_BITS + 1).map((_, type) => {
      if (type === UNKNOWN) return 0xff;
      const isGiven = policy.wantsStats && ((plan.typeMask ?? -1) & (1 << type)) !== 0;
      if (type !== DIRECTORY) return isGiven ? AS_FILE : 0;
      return (isGiven || policy.isIndex ? AS_DIRECTORY : 0) | (this.#statsDirectories ? ENTER : 0);
    });
    this.#statTypes = this.#statMarks.reduce((types, marks, type) => (marks ? types | (1 << type) : types), 0);
  }

  /** Chooses the entries whose own attributes are needed. */
  chooseForStat(batch: Batch): void {
    const { marks, kinds, chosen } = batch;
    const count = batch.types & this.#statTypes ? batch.count : 0;
    const statMarks = this.#statMarks;
    let total = 0;
    for (let entry = 0; entry < count; entry++) {
      if (marks[entry] & statMarks[kinds[entry] & TYPE_BITS]) chosen[total++] = entry;
    }
    batch.chosenCount = total | 0;
  }

  /** After a stat that succeeded. */
  takeType(batch: Batch, entry: number): void {
    batch.types |= 1 << (batch.kinds[entry] = typeOf(batch.statView, entry * STATX_BYTES));
  }

  /** Chooses the links whose targets matter. */
  chooseLinks(batch: Batch): void {
    const { marks, kinds, chosen } = batch;
    const count = batch.types & (1 << SYMLINK) ? batch.count : 0;
    const linkMarks = this.#linkMarks;
    let total = 0;
    for (let entry = 0; entry < count; entry++) {
      if (kinds[entry] === SYMLINK && marks[entry] & linkMarks) chosen[total++] = entry;
    }
    batch.chosenCount = total | 0;
  }

  /** After a stat of a link's target that succeeded. */
  takeTarget(batch: Batch, entry: number): void {
    if (this.resolvesLinks) {
      this.takeType(batch, entry);
      batch.marks[entry] |= RESOLVED;
    } else if (typeOf(batch.statView, entry * STATX_BYTES) === DIRECTORY) {
      batch.kinds[entry] |= kind.LINKED_DIRECTORY;
    }
  }

  /** Whether nothing is missing from the result when a link's target gives this errno. The link then stays a link. */
  isHarmlessTarget(answer: number): boolean {
    const { plan, policy } = this.#rules;
    // du -L has no size for such a link.
    if (policy.isUsage) return false;
    if (leadsNowhere(answer)) return true;
    if (plan.followSymlinks) return false;
    // An index keeps OUT_OF_BOUNDS for whoever asks about the target.
    return (
      answer === errno.ELOOP ||
      (answer === errno.EACCES && !plan.glob) ||
      (answer === errno.OUT_OF_BOUNDS && policy.isIndex)
    );
  }

  /** Makes the jobs for the subdirectories, and applies the filters. Afterwards, the entries to report have a mark. */
  decide(batch: Batch, location: Location, findings: Findings): void {
    const { count, marks, kinds, statView } = batch;
    const { plan, policy } = this.#rules;
    const { typeMask = -1 } = plan;
    const filter = this.#rules.filter?.needsStats ? this.#rules.filter : undefined;
    for (let entry = 0; entry < count; entry++) {
      const mark = marks[entry];
      const type = kinds[entry] & TYPE_BITS;
      let reported = typeMask & (1 << type) ? mark & (type === DIRECTORY ? AS_DIRECTORY : AS_FILE) : 0;
      if (type === DIRECTORY && mark & DESCEND) this.#enter(batch, entry, location, findings);
      if (reported && filter && !filter.admitsStat(statView, entry * STATX_BYTES)) reported = 0;
      if (!reported && kinds[entry] & ENTERED && policy.isUsage) {
        kinds[entry] |= kind.UNCOUNTED;
        reported = AS_DIRECTORY;
      }
      marks[entry] = reported;
    }
  }

  #enter(batch: Batch, entry: number, parent: Location, findings: Findings): void {
    const isLink = (batch.marks[entry] & RESOLVED) !== 0;
    if (!(batch.marks[entry] & (isLink ? ENTER_LINK : ENTER))) return;
    if (findings.passOver(batch.references[entry])) return;
    const name = batch.name(entry);
    if (batch.pruned?.has(name)) return;
    const job = subdirectoryJob(parent, batch, entry, name, isLink, this.#rules);
    if (!job) return;
    const barrier = this.#statsDirectories
      ? barrierTo(job, parent, batch.statView, entry * STATX_BYTES, this.#rules)
      : undefined;
    batch.kinds[entry] |= barrier?.kind ?? ENTERED;
    if (!barrier) findings.addSubdirectory(job, job.followLinksUpTo === parent.followLinksUpTo ? name : undefined);
    else if (barrier.failure) findings.addEntryFailure(barrier.failure, 'open', name);
  }
}
