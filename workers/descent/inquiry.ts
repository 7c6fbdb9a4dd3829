/** ENOENT is no proof of a deletion. This finds out what became of a name, and runs only when one is missing. */
import { statOf } from '../kernel/batch.js';
import { type Driver, FORCED } from '../kernel/kernel.js';
import * as errno from '../protocol/errno.js';
import { DIRECTORY, SYMLINK } from '../protocol/kinds.js';
import { isWithin, joinPath } from '../names/paths.js';
import { BTIME, deviceOf, MASK, MASK_BTIME, millisecondsAt, typeOf } from '../protocol/statx.js';
import type { Job } from '../protocol/task.js';
import { now } from '../system/clock.js';
import { type Mount, Mounts, readMountTable } from '../system/mounts.js';
import { whereIs } from '../system/proc.js';
import { Census } from './census.js';
import { Directory } from './directory.js';
import { Rules } from '../rules/rules.js';

/** A name that comes and goes may be listed, and then missing, a few times by chance; not so many in a row. */
const ROUNDS = 8;
const MAX_CENSUSES = 8;
/** A census that has shown a name to be listed but missing is believed for so many times as long as it took. */
const HAUNTING_FACTOR = 20;
const MIN_HAUNTING_MS = 1000;
export const PRESENT = 0;

/** What one thread remembers between inquiries, so that a thousand deletions do not cost a thousand listings. */
export interface InquiryNotes {
  censuses: Map<string, Census>;
  falseAlarms: number;
}

/** The names that are missing from one open directory, at `path` from the root. */
export class Inquiry {
  readonly #rules: Rules;
  readonly #driver: Driver;
  readonly #job: Job;
  readonly #fd: number;
  readonly #path: string;
  #census?: Census;
  /** The census is newer than the lookup that failed. */
  #isFresh = false;
  #remount?: boolean;

  constructor({ rules, driver, job }: Directory, fd: number, path: string) {
    this.#rules = rules;
    this.#driver = driver;
    this.#job = job;
    this.#fd = fd;
    this.#path = path;
    this.#census = rules.inquiries.censuses.get(`${job.root} ${path}`);
  }

  /** Gives zero or an errno. */
  async #recount(): Promise<number> {
    const census = await Census.take(this.#driver, this.#fd);
    if (typeof census === 'number') return census;
    const { censuses } = this.#rules.inquiries;
    censuses.set(`${this.#job.root} ${this.#path}`, (this.#census = census));
    if (censuses.size > MAX_CENSUSES) censuses.delete(censuses.keys().next().value!);
    this.#isFresh = true;
    return 0;
  }

  /**
   * What became of a name that a lookup missed: a verdict, or the errno of listing the directory, or zero if it is
   * there after all. `inode` is given for what may be a directory.
   */
  async judge(name: string, inode: number | undefined): Promise<number> {
    for (let round = 0; round < ROUNDS; round++) {
      const known = this.#census;
      const isHaunted = known !== undefined && known.hauntedUntil > now();
      if (!known || (known.lists(name) && !isHaunted && (round > 0 || !this.#isFresh))) {
        const status = await this.#recount();
        if (status < 0) return status;
      }
      if (!this.#census!.lists(name)) return this.departure(name, inode);
      const stat = await statOf(this.#driver, this.#fd, name, 0);
      if (stat !== errno.ENOENT) return typeof stat === 'number' ? stat : PRESENT;
      if (isHaunted) return errno.STILL_LISTED;
    }
    this.#census!.hauntedUntil = now() + Math.max(MIN_HAUNTING_MS, this.#census!.cost * HAUNTING_FACTOR);
    return errno.STILL_LISTED;
  }

  /** Whether the name still stands for this inode number, as that of a mount point does. An errno if none can tell. */
  async isListedAs(name: string, inode: number): Promise<boolean | number> {
    return (await this.#recount()) || this.#census!.namesOf(inode).includes(name);
  }

  /** What was listed as `name` is no longer there: it was renamed, or its mount went, or else it has vanished. */
  async departure(name: string, inode: number | undefined): Promise<number> {
    for (const other of inode === undefined ? [] : this.#census!.namesOf(inode)) {
      if (other !== name && (await this.#mayBeRenamed(other))) return errno.RENAMED;
    }
    this.#remount ??= this.#wasRemounted();
    return this.#remount ? errno.REMOUNTED : errno.VANISHED;
  }

  /** The number of a deleted directory is soon given to something else. */
  async #mayBeRenamed(name: string): Promise<boolean> {
    const stat = await statOf(this.#driver, this.#fd, name, FORCED);
    if (typeof stat === 'number') return true;
    const { plan, mounts } = this.#rules;
    const type = typeOf(stat, 0);
    if (type !== DIRECTORY && !(type === SYMLINK && this.#job.anchor > 0)) return false;
    const mount = this.#rules.mountWith(deviceOf(stat, 0));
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
    const root = this.#rules.realPath(this.#job.root);
    const paths = [joinPath(root, this.#path), (this.#driver.hasDescriptors && whereIs(this.#fd)) || root];
    return [
      ...before.all.filter((mount) => lacks(after, mount)),
      ...after.all.filter((mount) => lacks(before, mount) && !isAutomatic(mount)),
    ].some(({ point }) => !isWithin(root, point) && paths.some((path) => isWithin(path, point)));
  }
}
