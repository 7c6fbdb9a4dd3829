import { compileDuExclusions, Exclusions } from '../patterns/exclusions.js';
import { Glob } from '../patterns/glob.js';
import { Reading } from './reading.js';
import { MountIndex, readMounts } from '../system/mounts.js';
import { joinPath } from '../protocol/names.js';
import type { Job, Plan } from '../protocol/task.js';

/** A plan with its patterns compiled. Each thread makes its own. */
export class Rules {
  readonly glob?: Glob;
  readonly exclusions?: Exclusions;
  readonly duExcludes?: (path: string) => boolean;
  /** Every reported entry needs its attributes. */
  readonly wantsStats: boolean;
  /** Links and bind mounts can make a directory its own ancestor. */
  readonly tracksLineage: boolean;
  /** The number of each root, by its identity. */
  readonly watched?: Map<string, number>;
  readonly localReading: Reading;
  readonly remoteReading: Reading;
  readonly mounts = new MountIndex();
  /** The walk must not set off automounts, and the host has some. */
  readonly avoidsAutofs: boolean;

  /** Throws for a pattern that is past the limits. */
  constructor(readonly plan: Plan) {
    const { form, glob, exclude, duExclude } = plan;
    if (glob) this.glob = new Glob(glob);
    if (exclude.length > 0 || glob?.ignore.length) {
      this.exclusions = new Exclusions(exclude, glob?.ignore, glob?.cwd, glob?.ignoreCase);
    }
    if (duExclude?.length) this.duExcludes = compileDuExclusions(duExclude);
    if (form.kind === 'usage' && form.watched.length > 0) this.watched = new Map(form.watched);
    this.wantsStats = form.kind === 'usage' || (form.kind === 'entries' && form.stat) || plan.limits !== undefined;
    this.localReading = new Reading(plan, this.wantsStats, true);
    this.remoteReading = new Reading(plan, this.wantsStats, false);
    this.avoidsAutofs = plan.oneFileSystem && readMounts().some(({ type }) => type === 'autofs');
    this.tracksLineage = plan.followSymlinks || form.kind === 'usage';
  }

  /** The job was not made from its parent's listing, and so lacks what its subdirectories are compared with. */
  needsIdentity(job: Job): boolean {
    return (this.tracksLineage && job.lineage === undefined) || (this.plan.oneFileSystem && job.device === undefined);
  }

  fullPath(job: Job): string {
    return joinPath(this.plan.roots[job.root].path, job.path);
  }

  shownPath(job: Job): string {
    return joinPath(this.plan.roots[job.root].shown, job.path);
  }
}
