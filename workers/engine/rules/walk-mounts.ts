import { hashText } from '../../shared/names/hash.js';
import { isWithin, joinPath } from '../../shared/names/paths.js';
import type { Plan } from '../../shared/protocol/plan.js';
import * as statx from '../../shared/protocol/statx.js';
import { type Location, rootJob } from '../../shared/protocol/task.js';
import { type Mount, Mounts } from '../../shared/system/mounts.js';

/** A link or `..` may have led away from what lies below the root. */
function leavesTheTree({ followLinksUpTo, path }: Location): boolean {
  return followLinksUpTo > 0 || (path.includes('..') && path.split('/').includes('..'));
}

/** The mount table as it was when a walk began, and what it says about the walk's directories. */
export class WalkMounts extends Mounts {
  /** The devices of autofs mounts, whose directories are not what they seem until they are entered. */
  readonly #automounters: Set<string>;
  readonly #plan: Plan;
  /** By root: the mount that holds the root, and the mounts below it. */
  readonly #ofRoots: { own: Mount | undefined; below: Mount[] }[] = [];

  constructor(plan: Plan) {
    super(plan.mountTable);
    this.#plan = plan;
    const theirs = new Map(plan.confinement?.points);
    const autofs = this.all.filter(({ type }) => type === 'autofs');
    this.#automounters = new Set(autofs.map(({ device, point }) => theirs.get(point) ?? device));
  }

  get mayMeetNfs(): boolean {
    return this.network.some(({ type }) => /^(nfs|autofs)/.test(type));
  }

  /** The mount of a file. On a cluster's server, the attributes have the device number of the walk's own host. */
  ofStat(view: DataView, stat: number): Mount | undefined {
    const device = statx.deviceOf(view, stat);
    return this.withDevice(this.#plan.confinement?.devices.find(([, theirs]) => theirs === device)?.[0] ?? device);
  }

  realPath(root: number): string {
    const { real, path } = this.#plan.roots[root];
    return real ?? path;
  }

  #ofRoot(root: number): { own: Mount | undefined; below: Mount[] } {
    const path = this.realPath(root);
    return (this.#ofRoots[root] ??= { own: this.holding(path), below: this.below(path) });
  }

  hasMountsBelow(root: number): boolean {
    return this.#ofRoot(root).below.length > 0;
  }

  /** The mount of a directory, if the mount table alone can tell. */
  ofLocation(location: Location): Mount | undefined {
    const { own, below } = this.#ofRoot(location.root);
    const isSure = below.length === 0 && !this.#plan.roots[location.root].isRemote && !leavesTheTree(location);
    return isSure ? own : undefined;
  }

  /** Whether a directory, or one below it, may be on a network mount. */
  mayMeetNetwork(location: Location): boolean {
    const { roots, followSymlinks } = this.#plan;
    if (roots[location.root].isRemote) return true;
    if (this.network.length === 0) return false;
    if (followSymlinks || leavesTheTree(location)) return true;
    const root = this.realPath(location.root);
    const path = joinPath(root, location.path);
    return this.network.some(({ point }) => isWithin(point, path) || (isWithin(path, point) && isWithin(point, root)));
  }

  /** Whether any part of the walk may be on a network mount. */
  touchesNetwork(): boolean {
    return this.#plan.roots.some((root, at) => root.isRemote || (!root.checkOnly && this.mayMeetNetwork(rootJob(at))));
  }

  /** Until it is opened, an automount point has its parent's device, and on NFS the inode number of another directory. */
  isAutomount(view: DataView, stat: number): boolean {
    if (view.getUint32(stat + statx.ATTRIBUTES, true) & statx.ATTRIBUTE_AUTOMOUNT) return true;
    return this.#automounters.size > 0 && this.#automounters.has(statx.deviceOf(view, stat));
  }

  /**
   * Writes a file's place (see statx.PLACE), given its real path. The kernel knows a directory by one path within its
   * file system, whatever link or bind mount leads there, and the same goes for a file that has one name.
   */
  setPlace(view: DataView, stat: number, path: string | undefined): void {
    // This adds a new automount to the table.
    this.ofStat(view, stat);
    view.setFloat64(stat + statx.PLACE, path === undefined ? 0 : hashText(this.placeOf(path)), true);
  }

  /** A file with several names has no one path. On a server, its size and time tell it from another with its number. */
  setPlaceOfLinkedFile(view: DataView, stat: number): void {
    const mount = this.network.length > 0 ? this.ofStat(view, stat) : undefined;
    if (!mount || !this.isNetwork(mount)) return;
    const text = `${statx.amountAt(view, stat + statx.SIZE, 1)} ${statx.millisecondsAt(view, stat + statx.MTIME)}`;
    view.setFloat64(stat + statx.PLACE, hashText(text), true);
  }
}
