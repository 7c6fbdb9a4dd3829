import type { Batch } from '../kernel/batch.js';
import type { Directory } from './directory.js';
import { EACCES, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR, LINK_LOOP } from '../protocol/errno.js';
import { FOLLOW, FRESH } from '../kernel/kernel.js';
import { markByName, subdirectoryJob } from './match.js';
import type { Rules } from './rules.js';
import * as kinds from '../protocol/kinds.js';
import * as statx from '../protocol/statx.js';
import type { Job, Limits } from '../protocol/task.js';

const { AS_DIRECTORY, AS_FILE, DESCEND, DIRECTORY, ENTER, ENTER_LINK, REPORT, SYMLINK, UNKNOWN } = kinds;

/** A mark of this module's own: the entry is a link, and has taken its target's type. */
const RESOLVED = 0x10;

export interface Findings {
  subdirectory(job: Job, name: string | undefined): void;
  failure(answer: number, syscall: string, name: string, vanished: boolean): void;
}

function leadsNowhere(answer: number): boolean {
  return answer === ENOENT || answer === ENOTDIR || answer === ENAMETOOLONG;
}

function isWithinLimits(view: DataView, stat: number, limits: Limits): boolean {
  const size = statx.numberAt(view, stat + statx.SIZE);
  const modified = statx.millisecondsAt(view, stat + statx.MTIME);
  return (
    size >= (limits.minSize ?? 0) &&
    size <= (limits.maxSize ?? Infinity) &&
    modified > (limits.modifiedAfter ?? -Infinity) &&
    modified < (limits.modifiedBefore ?? Infinity)
  );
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
  readonly #batch: Batch;
  readonly #rules: Rules;
  readonly #findings: Findings;
  readonly #how: number;
  readonly #statsDirectories: boolean;
  /** The marks for which a link's target matters. */
  readonly #linkMarks: number;
  #isInAutofs = false;

  constructor(batch: Batch, rules: Rules, findings: Findings) {
    const { plan } = rules;
    this.#batch = batch;
    this.#rules = rules;
    this.#findings = findings;
    this.#how = rules.wantsStats ? FRESH : 0;
    this.#statsDirectories = rules.tracksLineage || plan.oneFileSystem;
    const classesLinks = plan.followSymlinks || plan.glob !== undefined || plan.form.kind === 'listings';
    this.#linkMarks = ENTER_LINK | (classesLinks ? REPORT : 0);
  }

  /** `listed` says that the names came from a listing. Gives a promise only if calls have to be made. */
  examine(directory: Directory, listed: boolean): Promise<void> | undefined {
    markByName(this.#batch, directory.job, this.#rules);
    const chosen = this.#chooseForStat();
    this.freshStats = this.#how ? chosen : 0;
    if (chosen > 0 || this.#chooseLinks() > 0) return this.#lookUp(directory, listed, chosen);
    this.#decide(directory.job);
    return undefined;
  }

  #chooseForStat(): number {
    const { count, marks, kinds: types, chosen } = this.#batch;
    const forFiles = this.#how ? AS_FILE : 0;
    const forDirectories = (this.#how ? AS_DIRECTORY : 0) | (this.#statsDirectories ? ENTER : 0);
    let total = 0;
    let sample = -1;
    for (let entry = 0; entry < count; entry++) {
      const mark = marks[entry];
      if (mark === 0) continue;
      sample = entry;
      const type = types[entry];
      if (type === UNKNOWN || mark & (type === DIRECTORY ? forDirectories : forFiles)) chosen[total++] = entry;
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

  async #lookUp(directory: Directory, listed: boolean, chosenCount: number): Promise<void> {
    const batch = this.#batch;
    if (chosenCount > 0) {
      const chosen = batch.chosen.subarray(0, chosenCount);
      await directory.stat(batch, chosen, this.#how);
      for (let at = 0; at < chosenCount; at++) this.#takeType(chosen[at], listed);
    }
    if (this.#rules.avoidsAutofs) this.#isInAutofs = (await directory.mount())?.type === 'autofs';
    const linkCount = this.#chooseLinks();
    if (linkCount > 0) {
      const links = batch.chosen.subarray(0, linkCount);
      await directory.stat(batch, links, this.#how | FOLLOW);
      for (const entry of links) this.#takeTarget(entry);
    }
    this.#decide(directory.job);
  }

  #takeType(entry: number, listed: boolean): void {
    const batch = this.#batch;
    const answer = batch.errors[entry];
    if (answer === 0) {
      batch.kinds[entry] = statx.typeOf(batch.statView, entry * statx.STATX_BYTES);
      return;
    }
    batch.marks[entry] = 0;
    const isMiss = !listed && this.#rules.glob && leadsNowhere(answer);
    if (!isMiss) this.#findings.failure(answer, 'statx', batch.name(entry), listed && answer === ENOENT);
  }

  #takeTarget(entry: number): void {
    const batch = this.#batch;
    const { followSymlinks, glob, form } = this.#rules.plan;
    const answer = batch.errors[entry];
    if (answer === 0) {
      const type = statx.typeOf(batch.statView, entry * statx.STATX_BYTES);
      if (followSymlinks || glob) {
        batch.kinds[entry] = type;
        batch.marks[entry] |= RESOLVED;
      } else if (type === DIRECTORY) {
        batch.kinds[entry] |= kinds.LINKED_DIRECTORY;
      }
      return;
    }
    // A link that leads nowhere stays a link. It is a failure only if something may be missing for it.
    const harmless = leadsNowhere(answer) || (!followSymlinks && (answer === ELOOP || (answer === EACCES && !glob)));
    // du -L has no size for it.
    if (form.kind === 'usage') batch.marks[entry] = 0;
    if (!harmless || form.kind === 'usage') this.#findings.failure(answer, 'statx', batch.name(entry), false);
  }

  #decide(job: Job): void {
    const { count, marks, kinds: types, statView } = this.#batch;
    const { typeMask = -1, limits } = this.#rules.plan;
    for (let entry = 0; entry < count; entry++) {
      const mark = marks[entry];
      const type = types[entry] & kinds.TYPE_BITS;
      let reported = typeMask & (1 << type) ? mark & (type === DIRECTORY ? AS_DIRECTORY : AS_FILE) : 0;
      if (type === DIRECTORY && mark & DESCEND) this.#enter(job, entry, mark);
      if (reported && limits && !isWithinLimits(statView, entry * statx.STATX_BYTES, limits)) reported = 0;
      marks[entry] = reported;
    }
  }

  #enter(parent: Job, entry: number, mark: number): void {
    const isLink = (mark & RESOLVED) !== 0;
    if (!(mark & (isLink ? ENTER_LINK : ENTER))) return;
    const batch = this.#batch;
    const name = batch.name(entry);
    const job = subdirectoryJob(parent, name, isLink, this.#rules);
    if (!job) return;
    const barrier = this.#statsDirectories ? this.#barrier(parent, job, entry, name) : 0;
    batch.kinds[entry] |= barrier || kinds.ENTERED;
    if (!barrier) this.#findings.subdirectory(job, job.anchor === parent.anchor ? name : undefined);
  }

  /** Why the subdirectory must not be entered, or zero. Notes in its job what its own subdirectories will need. */
  #barrier(parent: Job, job: Job, entry: number, name: string): number {
    const { plan, glob, watched, tracksLineage } = this.#rules;
    const view = this.#batch.statView;
    const stat = entry * statx.STATX_BYTES;
    if (plan.oneFileSystem) {
      job.device = statx.deviceOf(view, stat);
      // An automount point has its parent's device until opening it mounts it.
      const isTrigger = this.#isInAutofs || view.getUint32(stat + statx.ATTRIBUTES, true) & statx.ATTRIBUTE_AUTOMOUNT;
      if (isTrigger || job.device !== parent.device) return kinds.FOREIGN;
    }
    if (!tracksLineage) return 0;
    const identity = statx.identityOf(view, stat);
    if (watched && (watched.get(identity) ?? Infinity) < job.root) return kinds.REPEATED;
    // Without `**`, a pattern ends by itself.
    const isBounded = glob !== undefined && !glob.tree.loops(job.wanted!);
    const lineage = isBounded || name === '..' ? ' ' : parent.lineage!;
    job.lineage = `${lineage}${identity} `;
    if (!lineage.includes(` ${identity} `)) return 0;
    // A sum misses nothing for a loop.
    if (plan.form.kind !== 'usage') this.#findings.failure(LINK_LOOP, 'open', name, false);
    return kinds.REPEATED;
  }
}
