import { posix } from 'node:path';
import type { Refresher } from '../index/refresh.js';
import { directDriver } from '../kernel/direct.js';
import type { Driver } from '../kernel/kernel.js';
import { compileDuExclusions } from '../patterns/du-exclusions.js';
import { Exclusions } from '../patterns/exclusions.js';
import { Filter } from '../patterns/filter.js';
import { Glob } from '../patterns/glob.js';
import { IgnoreRules } from '../patterns/ignore-rules.js';
import { needsStat } from '../protocol/columns.js';
import { isWithin, joinPath, pathBelow } from '../names/paths.js';
import type { Form, Plan } from '../protocol/plan.js';
import { type Job, rootJob } from '../protocol/task.js';
import { indexCode } from '../system/index-code.js';
import { type Mount, Mounts } from '../system/mounts.js';
import type { InquiryNotes } from '../descent/inquiry.js';
import { Reading } from '../descent/reading.js';

/** The mounts that one root's tree was on when the walk began. */
interface Terrain {
  own: Mount | undefined;
  below: Mount[];
}

/** A plan with its patterns compiled, and what a thread has learnt on the way. Each thread makes its own. */
export class Rules {
  readonly glob?: Glob;
  readonly exclusions?: Exclusions;
  readonly duExcludes?: (path: string) => boolean;
  readonly ignoreRules?: IgnoreRules;
  readonly filter?: Filter;
  /** Every reported entry needs its attributes. */
  readonly wantsStats: boolean;
  /** Sums are made of the walk, now or from its index. */
  readonly isForSums: boolean;
  readonly refresher?: Refresher;
  /** Links and bind mounts can make a directory its own ancestor. */
  readonly tracksAncestors: boolean;
  /** The number of each root, by its identity. */
  readonly watched?: Map<string, number>;
  readonly localReading: Reading;
  readonly remoteReading: Reading;
  /** The NFS mounts whose plain listings have turned out to lack types. */
  readonly untypedMounts = new Set<Mount>();
  readonly inquiries: InquiryNotes = { censuses: new Map(), falseAlarms: 0 };
  readonly #terrains: Terrain[] = [];
  #indexDriver?: Driver;
  #mounts?: Mounts;
  #mayMeetNfs?: boolean;
  #automounters?: Set<string>;

  /** Throws for a pattern that is past the limits. `heldRoots` is the helper's table of their descriptors. */
  constructor(
    readonly plan: Plan,
    readonly heldRoots?: Int32Array,
  ) {
    const { form, glob, exclude, duExclude } = plan;
    if (glob) this.glob = new Glob(glob);
    if (exclude.length > 0 || glob?.ignore.length) {
      this.exclusions = new Exclusions(exclude, glob?.ignore, glob?.cwd, glob?.ignoreCase);
    }
    if (duExclude?.length) this.duExcludes = compileDuExclusions(duExclude);
    if (form.kind === 'usage' && form.watched.length > 0) this.watched = new Map(form.watched);
    if (plan.ignoreRules) this.ignoreRules = new IgnoreRules(plan.ignoreRules);
    if (plan.filter) this.filter = new Filter(plan.filter);
    this.wantsStats = showsStats(form) || this.filter?.needsStats === true;
    this.localReading = new Reading(plan, this.wantsStats, true);
    this.remoteReading = new Reading(plan, this.wantsStats, false);
    this.isForSums = form.kind === 'usage' || form.kind === 'index';
    this.tracksAncestors = plan.followSymlinks || this.isForSums;
    if (form.kind === 'index' && !form.stat) this.refresher = new (indexCode().Refresher)(form, this);
  }

  /** What makes this thread's blocking calls: the system, or the index that stands for the tree. */
  get driver(): Driver {
    const { source, backend } = this.plan;
    if (!source) return directDriver(backend);
    const { IndexDriver, IndexReader } = indexCode();
    return (this.#indexDriver ??= new IndexDriver(new IndexReader(source)));
  }

  get mounts(): Mounts {
    return (this.#mounts ??= new Mounts(this.plan.mountTable));
  }

  /** The mount of a device number that a fresh stat gave. On a cluster's server, that is the asking host's number. */
  mountWith(device: string): Mount | undefined {
    return this.mounts.withDevice(this.plan.guest?.devices.find(([, theirs]) => theirs === device)?.[0] ?? device);
  }

  get mayMeetNfs(): boolean {
    return (this.#mayMeetNfs ??= this.mounts.network.some(({ type }) => /^(nfs|autofs)/.test(type)));
  }

  /** The devices of autofs mounts, whose directories are not what they seem until they are entered. */
  get automounters(): Set<string> {
    if (!this.#automounters) {
      const theirs = new Map(this.plan.guest?.points);
      const autofs = this.mounts.all.filter(({ type }) => type === 'autofs');
      this.#automounters = new Set(autofs.map(({ device, point }) => theirs.get(point) ?? device));
    }
    return this.#automounters;
  }

  realPath(root: number): string {
    const { real, path } = this.plan.roots[root];
    return real ?? path;
  }

  #terrain(root: number): Terrain {
    const path = this.realPath(root);
    return (this.#terrains[root] ??= { own: this.mounts.holding(path), below: this.mounts.below(path) });
  }

  /** The mount of a job's directory, if the mount table alone can tell. */
  onlyMountOf(job: Job): Mount | undefined {
    const { own, below } = this.#terrain(job.root);
    const isSure = below.length === 0 && !this.plan.roots[job.root].isRemote && !leavesTheTree(job);
    return isSure ? own : undefined;
  }

  /** Whether the job's directory, or one below it, may be on a network mount. */
  mayMeetNetwork(job: Job): boolean {
    const { roots, followSymlinks } = this.plan;
    if (roots[job.root].isRemote) return true;
    const { network } = this.mounts;
    if (network.length === 0) return false;
    if (followSymlinks || leavesTheTree(job)) return true;
    const root = this.realPath(job.root);
    const path = joinPath(root, job.path);
    return network.some(({ point }) => isWithin(point, path) || (isWithin(path, point) && isWithin(point, root)));
  }

  /** Whether any part of the walk may be. */
  touchesNetwork(): boolean {
    return this.plan.roots.some((root, at) => root.isRemote || (!root.checkOnly && this.mayMeetNetwork(rootJob(at))));
  }

  /** One directory may be met by two ways, so that a repeated inode number must be told from a repeated directory. */
  needsPlaces(root: number): boolean {
    if (!this.tracksAncestors) return false;
    if (this.plan.source || this.plan.form.kind === 'index') return true;
    return this.plan.followSymlinks || this.watched !== undefined || this.#terrain(root).below.length > 0;
  }

  /** The job was not made from its parent's listing, and so lacks what its subdirectories are compared with. */
  needsIdentity(job: Job): boolean {
    return (
      (this.tracksAncestors && job.ancestors === undefined) || (this.plan.oneFileSystem && job.device === undefined)
    );
  }

  fullPath(job: Job): string {
    return joinPath(this.plan.roots[job.root].path, job.path);
  }

  /** The path that ignore rules see: from the root, or from a glob's `cwd`. Nothing if it lies outside. */
  ignoredPath(job: Job): string | undefined {
    const cwd = this.plan.glob?.cwd;
    if (cwd === undefined) return job.path;
    const path = posix.normalize(this.fullPath(job));
    return isWithin(path, cwd) ? pathBelow(path, cwd) : undefined;
  }

  shownPath(job: Job): string {
    return joinPath(this.plan.roots[job.root].shown, job.path);
  }
}

function showsStats(form: Form): boolean {
  if (form.kind === 'records') return form.columns.some(needsStat);
  return form.kind === 'usage' || ('stat' in form && form.stat);
}

/** A link or `..` may have led away from what lies below the root. */
export function leavesTheTree({ anchor, path }: Job): boolean {
  return anchor > 0 || (path.includes('..') && path.split('/').includes('..'));
}
