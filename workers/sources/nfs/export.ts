/** One NFS mount in one walk, as its server shows it, and the checks that the two agree. */
import { pathBelow } from '../../shared/names/paths.js';
import { DIRECTORY, UNKNOWN } from '../../shared/protocol/kinds.js';
import {
  CTIME,
  deviceOf,
  foldInode,
  INO,
  MODE,
  nanosecondsAt,
  STATX_BYTES,
  typeOf,
} from '../../shared/protocol/statx.js';
import type { Rules } from '../../engine/rules/rules.js';
import type { Batch } from '../batch.js';
import type { StatByPath } from '../lister.js';
import type { DirectReport } from '../../shared/protocol/task.js';
import type { Mount } from '../../shared/system/mounts.js';
import { type Client, type Found, namesIn } from './client.js';
import type { SharedClient } from './clients.js';
import { failureOf, Unusable } from './faults.js';
import { LEFT_TO_MOUNT, mayList, type NamedId, NO_ATTRIBUTES } from './page.js';
import { Volume } from './volume.js';
import type { Opaque } from './xdr.js';

const ENTRIES_TO_CHECK = 3;

function isSameFile(stat: DataView | number, batch: Batch, entry: number): stat is DataView {
  if (typeof stat === 'number') return false;
  return foldInode(stat, INO) === batch.inodes[entry] && typeOf(stat, 0) === batch.kinds[entry];
}

/** An `extent` of `walk` holds only if all the roots lie on this mount. */
export type OnFallback = (error: unknown, extent: NonNullable<DirectReport['fallback']>['extent']) => void;

export class Export {
  readonly client: Client;
  readonly volume: Volume;
  readonly isStrict: boolean;
  /**
   * new        nothing has been compared yet
   * verified   the server has shown the same directory as the mount. Any trouble is still taken to be the whole export's
   * proven     a listing has agreed with the mount too
   * givenUp    the rest of the mount is left to the kernel
   */
  state: 'new' | 'verified' | 'proven' | 'givenUp' = 'new';
  readonly #mount: Mount;
  readonly #shared: SharedClient;
  readonly #onFallback: OnFallback;
  /** By handle and name: the lookups in flight, which the jobs below one directory share. */
  readonly #lookups = new Map<string, Promise<Found | number>>();

  constructor(mount: Mount, shared: SharedClient, rules: Rules, onFallback: OnFallback) {
    const [major, minor] = mount.device.split(':').map(Number);
    this.client = shared.client;
    this.volume = new Volume(major, minor, rules.policy.attributes);
    this.isStrict = rules.plan.strict;
    this.#mount = mount;
    this.#shared = shared;
    this.#onFallback = onFallback;
  }

  get isProven(): boolean {
    return this.state === 'proven';
  }

  /** Whether the server may be asked about a handle. */
  get isUsable(): boolean {
    return this.state === 'proven' || this.state === 'verified';
  }

  giveUp(error: unknown): void {
    if (this.state !== 'givenUp') this.#onFallback(error, this.isProven ? 'mount' : 'walk');
    this.state = 'givenUp';
  }

  /** The handle of a directory that the kernel has open, once the server has shown it to be the same one. */
  async verify(realPath: string, stat: DataView, kernelHandle: Opaque | undefined): Promise<Opaque> {
    try {
      const handle = await this.#findSame(realPath, stat, kernelHandle);
      if (this.state === 'new') this.state = 'verified';
      if (mayList(stat.getUint16(MODE, true))) return handle;
      this.#onFallback(new Unusable(`the mode of '${realPath}' does not let its owner list it`), 'directory');
      return LEFT_TO_MOUNT;
    } catch (error) {
      if (!this.isProven) this.#shared.forgetRoot(this.#mount);
      if (!this.isProven || this.client.failure) this.giveUp(error);
      return LEFT_TO_MOUNT;
    }
  }

  async #findSame(realPath: string, stat: DataView, kernelHandle: Opaque | undefined): Promise<Opaque> {
    const { client, volume } = this;
    const mount = this.#mount;
    if (deviceOf(stat, 0) !== mount.device) {
      throw new Unusable(`'${realPath}' is on a file system that was mounted only just now`);
    }
    const handle = await client.descend(await this.#shared.rootOf(mount), namesIn(pathBelow(realPath, mount.point)));
    const isSame = (found: Found): boolean => found.isDirectory && found.inode === foldInode(stat, INO);
    const found = await client.find('attributes', volume, handle);
    if (typeof found === 'number') throw failureOf('GETATTR', found);
    if (!found.hasAttributes) throw new Unusable('the server leaves out some of the attributes');
    if (!isSame(found)) throw new Unusable('the server shows another directory than the mount does');
    if (kernelHandle === undefined || kernelHandle === handle) return handle;
    // A clone has the same inode numbers, but another fsid. One directory may have several handles, so bytes cannot tell.
    const mounted = await client.find('attributes', volume, kernelHandle);
    if (typeof mounted !== 'number' && mounted.hasAttributes && isSame(mounted)) return handle;
    throw new Unusable("the mount's path leads to another volume on the server than the one that is mounted");
  }

  /** The handle of a subdirectory on the same volume, if its inode number is `listedInode` or that is zero. */
  async lookUp(parent: Opaque, name: string, listedInode: number): Promise<Opaque> {
    const key = `${name}/${parent}`;
    if (!this.#lookups.has(key)) this.#lookups.set(key, this.client.find('lookUp', this.volume, parent, name));
    try {
      const found = await this.#lookups.get(key)!;
      const isListed = typeof found !== 'number' && (listedInode === 0 || found.inode === listedInode);
      return (isListed && found.handle) || LEFT_TO_MOUNT;
    } catch (error) {
      this.giveUp(error);
      return LEFT_TO_MOUNT;
    } finally {
      this.#lookups.delete(key);
    }
  }

  /** Asks the mount what it takes before a page can be used. Resolves to false if the two disagree. */
  async confirm(batch: Batch, namedIds: NamedId[], statOnMount: StatByPath): Promise<boolean> {
    if (this.state === 'verified') await this.#prove(batch, statOnMount);
    if (!this.isUsable) return false;
    for (const { entry, field, name } of namedIds) {
      if (entry >= batch.dropped)
        await this.#learnId(batch, { entry: entry - batch.dropped, field, name }, statOnMount);
    }
    return true;
  }

  /** An entry may have been replaced in between, so one that agrees is enough. A directory may be a mount point. */
  async #prove(batch: Batch, statOnMount: StatByPath): Promise<void> {
    const { kinds, errors, count } = batch;
    const isComparable = (entry: number): boolean =>
      errors[entry] === 0 ||
      (this.volume.attributes === 'types' && kinds[entry] !== UNKNOWN && kinds[entry] !== DIRECTORY);
    const entries = Array.from({ length: count }, (_, entry) => entry).filter(isComparable);
    for (const entry of entries.slice(0, ENTRIES_TO_CHECK)) {
      const isSame = isSameFile(await statOnMount(batch.name(entry)), batch, entry);
      if (isSame && this.state === 'verified') this.state = 'proven';
      if (this.state !== 'verified') return;
    }
    if (entries.length > 0) this.giveUp(new Unusable('the server shows other entries than the mount does'));
  }

  /** Only the kernel can turn an owner's name into a number. One stat tells it for all files with that owner. */
  async #learnId(batch: Batch, { entry, field, name }: NamedId, statOnMount: StatByPath): Promise<void> {
    if (batch.errors[entry] !== 0) return;
    const ids = this.volume.idsFor(field);
    const stat = entry * STATX_BYTES;
    if (ids.get(name) === undefined) {
      const own = await statOnMount(batch.name(entry));
      // A change of owner in between would have changed the ctime.
      if (isSameFile(own, batch, entry) && nanosecondsAt(own, CTIME) === nanosecondsAt(batch.statView, stat + CTIME)) {
        ids.set(name, own.getUint32(field, true));
      }
    }
    const id = ids.get(name);
    if (id === undefined) batch.errors[entry] = NO_ATTRIBUTES;
    else batch.statView.setUint32(stat + field, id, true);
  }
}
