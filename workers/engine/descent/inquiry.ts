/** ENOENT is no proof of a deletion. This finds out what became of a name, and runs only when one is missing. */
import { isWithin, joinPath } from '../../shared/names/paths.js';
import * as errno from '../../shared/protocol/errno.js';
import { DIRECTORY, SYMLINK } from '../../shared/protocol/kinds.js';
import { BTIME, MASK, MASK_BTIME, millisecondsAt, typeOf } from '../../shared/protocol/statx.js';
import type { Location } from '../../shared/protocol/task.js';
import type { Rules } from '../rules/rules.js';
import { stat as statOf } from '../../sources/calls.js';
import { FORCED, type Source } from '../../sources/source.js';
import { now } from '../../shared/system/clock.js';
import { type Mount, Mounts, readMountTable } from '../../shared/system/mounts.js';
import { NameSet } from './name-set.js';
import type { Visit } from './visit.js';

/** A name that comes and goes may be listed and then missing a few times by chance, but not this many in a row. */
const ROUNDS = 8;
const MAX_NAME_SETS = 8;
/** A listing that has shown a name to be listed but missing is trusted for this many times as long as it took. */
const TRUST_FACTOR = 20;
const MIN_TRUST_MS = 1000;
export const PRESENT = 0;

/** The names that are missing from one open directory, at `path` from the root. */
export class Inquiry {
  readonly #rules: Rules;
  readonly #source: Source;
  readonly #job: Location;
  readonly #fd: number;
  readonly #path: string;
  readonly #nameSets: Map<string, NameSet>;
  #names?: NameSet;
  /** `#names` is newer than the lookup that failed. */
  #isFresh = false;
  #remount?: boolean;

  constructor({ owner, source, job }: Visit, fd: number, path: string) {
    this.#rules = owner.walk.rules;
    this.#source = source;
    this.#job = job;
    this.#fd = fd;
    this.#path = path;
    this.#nameSets = owner.walk.nameSets;
    this.#names = this.#nameSets.get(`${job.root} ${path}`);
  }

  /** Returns zero or an errno. */
  async #listAgain(): Promise<number> {
    const names = await NameSet.take(this.#source, this.#fd);
    if (typeof names === 'number') return names;
    this.#nameSets.set(`${this.#job.root} ${this.#path}`, (this.#names = names));
    if (this.#nameSets.size > MAX_NAME_SETS) this.#nameSets.delete(this.#nameSets.keys().next().value!);
    this.#isFresh = true;
    return 0;
  }

  /**
   * What became of a name that a lookup missed: a verdict, or the errno of listing the directory, or PRESENT if the name
   * is there after all. `inode` is given for what may be a directory.
   */
  async judge(name: string, inode: number | undefined): Promise<number> {
    for (let round = 0; round < ROUNDS; round++) {
      const known = this.#names;
      const isTrusted = known !== undefined && known.trustedUntil > now();
      if (!known || (known.lists(name) && !isTrusted && (round > 0 || !this.#isFresh))) {
        const status = await this.#listAgain();
        if (status < 0) return status;
      }
      if (!this.#names!.lists(name)) return this.departure(name, inode);
      const stat = await statOf(this.#source, this.#fd, name, 0);
      if (stat !== errno.ENOENT) return typeof stat === 'number' ? stat : PRESENT;
      if (isTrusted) return errno.STILL_LISTED;
    }
    this.#names!.trustedUntil = now() + Math.max(MIN_TRUST_MS, this.#names!.cost * TRUST_FACTOR);
    return errno.STILL_LISTED;
  }

  /** Whether the name still stands for this inode number, as that of a mount point does. An errno if none can tell. */
  async isListedAs(name: string, inode: number): Promise<boolean | number> {
    return (await this.#listAgain()) || this.#names!.namesOf(inode).includes(name);
  }

  /** What was listed as `name` is no longer there: it was renamed, or its mount went, or else it has vanished. */
  async departure(name: string, inode: number | undefined): Promise<number> {
    for (const other of inode === undefined ? [] : this.#names!.namesOf(inode)) {
      if (other !== name && (await this.#mayBeRenamed(other))) return errno.RENAMED;
    }
    this.#remount ??= this.#wasRemounted();
    return this.#remount ? errno.REMOUNTED : errno.VANISHED;
  }

  /** The number of a deleted directory is soon given to something else. */
  async #mayBeRenamed(name: string): Promise<boolean> {
    const stat = await statOf(this.#source, this.#fd, name, FORCED);
    if (typeof stat === 'number') return true;
    const { plan, mounts } = this.#rules;
    const type = typeOf(stat, 0);
    if (type !== DIRECTORY && !(type === SYMLINK && this.#job.followLinksUpTo > 0)) return false;
    const mount = mounts.ofStat(stat, 0);
    // A server's clock is not ours.
    const hasBirth = stat.getUint32(MASK, true) & MASK_BTIME && !(mount && mounts.isNetwork(mount));
    return !hasBirth || millisecondsAt(stat, BTIME) < plan.startedAt + 1;
  }

  /** Whether a mount has come or gone on the way from the root to here, other than by an automounter's doing. */
  #wasRemounted(): boolean {
    const table = readMountTable();
    if (table === this.#rules.plan.mountTable) return false;
    const before = new Mounts(this.#rules.plan.mountTable);
    const after = new Mounts(table);
    const lacks = (mounts: Mounts, { id, device }: Mount): boolean => mounts.withId(id)?.device !== device;
    const isAutomatic = ({ parent }: Mount): boolean => /^(autofs|nfs)/.test(after.withId(parent)?.type ?? '');
    const root = this.#rules.mounts.realPath(this.#job.root);
    const paths = [joinPath(root, this.#path), this.#source.pathOf(this.#fd) ?? root];
    return [
      ...before.all.filter((mount) => lacks(after, mount)),
      ...after.all.filter((mount) => lacks(before, mount) && !isAutomatic(mount)),
    ].some(({ point }) => !isWithin(root, point) && paths.some((path) => isWithin(path, point)));
  }
}
