import { closeSync } from 'node:fs';
import { NameSet } from '../../engine/descent/name-set.js';
import type { RefreshedDirectory, Refresher, Stamping } from '../../engine/descent/walk-state.js';
import type { IndexForm } from '../../shared/protocol/plan.js';
import { CTIME, deviceOf, millisecondsAt } from '../../shared/protocol/statx.js';
import type { Rules } from '../../engine/rules/rules.js';
import { FORCED } from '../source.js';
import { now, pause } from '../../shared/system/clock.js';
import { descriptorPath, linkTarget } from '../../shared/system/proc.js';
import { hasStamp } from './attributes.js';
import { ReusedDirectory } from './reused-directory.js';
import { IndexDirectory } from './directory.js';
import { IndexReader, openIndex } from './reader.js';

/** These change a directory's ctime whenever they change its entries. FUSE and SMB need not. */
const KEEPS_TIMES = /^(ext[234]|xfs|btrfs|zfs|f2fs|bcachefs|tmpfs|overlay|nfs4?|lustre|gpfs|ceph|beegfs)$/;
/** A change in the same tick of the clock as the last leaves the times as they were. */
const FINE_TICK_MS = 50;
const COARSE_TICK_MS = 3000;

/** Notes each directory's times before it is listed, and finds the listings of an earlier index that are still good. */
export class IndexRefresher implements Refresher {
  readonly #rules: Rules;
  readonly #form: IndexForm;
  /** By device: a lower bound for the server's clock, less ours. */
  readonly #serverClocks = new Map<string, number>();
  /** The directories on the last path that was looked up, which the next one mostly shares. */
  readonly #trail: { name: string; directory?: IndexDirectory }[] = [];
  #previous?: IndexReader | null;
  #ownFd?: number;

  constructor(form: IndexForm, rules: Rules) {
    this.#rules = rules;
    this.#form = form;
  }

  #reader(): IndexReader | null {
    const { previous } = this.#form;
    if (this.#previous !== undefined || !previous) return this.#previous ?? null;
    this.#previous = null;
    if (this.#rules.plan.pid === process.pid) return (this.#previous = new IndexReader(previous));
    const held = descriptorPath(previous.fd, this.#rules.plan.pid);
    this.#previous = openIndex(linkTarget(held) ? held : previous.path, previous.path, { id: previous.id });
    this.#ownFd = this.#previous.file.fd;
    return this.#previous;
  }

  /** The directory at this path in the earlier index. Throws if that is damaged. */
  #earlier(path: string): IndexDirectory | undefined {
    let directory = this.#reader()?.root;
    for (const [depth, name] of (path === '' ? [] : path.split('/')).entries()) {
      if (this.#trail[depth]?.name !== name) {
        const stored = directory?.way(name);
        this.#trail.splice(depth, Infinity, { name, directory: stored && directory!.enter(stored) });
      }
      directory = this.#trail[depth].directory;
    }
    return directory;
  }

  #unchanged(path: string, stamp: DataView): IndexDirectory | undefined {
    try {
      const directory = this.#earlier(path);
      if (!directory || directory.failure) return undefined;
      const { block, row } = directory.piece(0);
      if (block.stamps[row] < 0 || !hasStamp(block.attributes, block.stamps[row], stamp)) return undefined;
      for (let index = 1; index < directory.pieceCount; index++) void directory.piece(index).block.attributes;
      return directory;
    } catch {
      // What cannot be read of the earlier index is listed afresh.
      return undefined;
    }
  }

  async prepare(directory: RefreshedDirectory): Promise<Stamping> {
    const mount = await directory.mount();
    if (!mount || !KEEPS_TIMES.test(mount.type)) return {};
    const isRemote = this.#rules.mounts.isNetwork(mount);
    const stamp = isRemote && mount.type === 'overlay' ? -1 : await directory.statSelf(FORCED);
    if (typeof stamp === 'number') return {};
    const youth = this.#youthOf(stamp, isRemote);
    const earlier = this.#unchanged(directory.path, stamp);
    if (earlier) {
      const stamping = { stamp, reused: new ReusedDirectory(earlier), hasExcluded: earlier.hasExcluded };
      return isRemote ? this.#sample(directory, earlier, stamping) : stamping;
    }
    if (youth > 0 && !isRemote) return {};
    if (youth > 0) await pause(youth);
    return { stamp };
  }

  /** For how many ms more a change might leave this stamp as it is. */
  #youthOf(stamp: DataView, isRemote: boolean): number {
    const changed = millisecondsAt(stamp, CTIME);
    const tick = stamp.getUint32(CTIME + 8, true) === 0 ? COARSE_TICK_MS : FINE_TICK_MS;
    const byOurClock = Math.min(tick, changed + tick - Date.now());
    if (!isRemote) return byOurClock;
    // A server's clock is not ours, but it is at least as late as any time that it has given, and has run on since.
    const device = deviceOf(stamp, 0);
    const offset = Math.max(this.#serverClocks.get(device) ?? -Infinity, changed - now());
    this.#serverClocks.set(device, offset);
    return Math.max(byOurClock, changed + tick - (now() + offset));
  }

  /** A server may be passing on a file system whose times say nothing. */
  async #sample(directory: RefreshedDirectory, earlier: IndexDirectory, stamping: Stamping): Promise<Stamping> {
    const { sampleEvery, sampleFrom } = this.#form;
    if (earlier.hasExcluded || earlier.number % sampleEvery !== sampleFrom) return stamping;
    const names = await NameSet.take(directory.source, directory.fd);
    if (typeof names === 'number') return { stamp: stamping.stamp };
    let count = 0;
    let isSame = true;
    for (const { block, entry } of earlier.storedEntries()) {
      count++;
      isSame &&= names.lists(block.name(entry));
    }
    if (isSame && count === names.size) return { ...stamping, isSample: true };
    const after = await directory.statSelf(FORCED);
    return { isStale: typeof after !== 'number' && this.#unchanged(directory.path, after) !== undefined };
  }

  resume(path: string, delivered: number): ReusedDirectory | undefined {
    const earlier = this.#earlier(path);
    return earlier && new ReusedDirectory(earlier, delivered);
  }

  close(): void {
    if (this.#ownFd !== undefined) closeSync(this.#ownFd);
    this.#ownFd = undefined;
    this.#previous = null;
  }
}
