/** One NFS mount, as its server shows it: the way from paths to handles, and the checks that the two agree. */
import { posix } from 'node:path';
import { joinPath, pathBelow } from '../names/paths.js';
import { CTIME, deviceOf, INO, MODE, nanosecondsAt, typeOf } from '../protocol/statx.js';
import type { Mount } from '../system/mounts.js';
import { type Client, namesIn } from './client.js';
import { failureOf, Unusable } from './faults.js';
import { Handles, LEFT_TO_MOUNT } from './handles.js';
import type { Page } from './page.js';
import { Volume } from './volume.js';
import type { Opaque } from './xdr.js';

const OWNER_MAY_LIST = 0o500;
const ENTRIES_TO_CHECK = 3;
const MAX_ANCHORS = 4096;

/** Asks the mount for the attributes of an entry of some directory, or of that directory if the name is empty. */
export type AskMount = (name: string) => Promise<DataView | number>;

/** A server may let an owner list what the mode forbids, where the kernel would ask first and refuse. */
function handleIfListable(handle: Opaque, stat: DataView): Opaque {
  return (stat.getUint16(MODE, true) & OWNER_MAY_LIST) === OWNER_MAY_LIST ? handle : LEFT_TO_MOUNT;
}

function isSameFile(one: DataView, other: DataView): boolean {
  return one.getBigUint64(INO, true) === other.getBigUint64(INO, true) && typeOf(one, 0) === typeOf(other, 0);
}

export class Export {
  readonly mount: Mount;
  readonly client: Client;
  readonly volume: Volume;
  readonly handles = new Handles();
  /** A listing has agreed with the mount. Until then, any trouble is taken to be the whole export's. */
  isProven = false;
  #root?: Promise<Opaque>;
  readonly #anchors = new Map<string, Promise<Opaque>>();
  readonly #lookups = new Map<string, Promise<Opaque>>();

  constructor(mount: Mount, client: Client) {
    this.mount = mount;
    this.client = client;
    const [major, minor] = mount.device.split(':').map(Number);
    this.volume = new Volume(major, minor);
  }

  /** The handle of a directory that the kernel has open, once the server has shown it to be the same one. */
  anchor(path: string, askMount: AskMount): Promise<Opaque> {
    let handle = this.#anchors.get(path);
    if (handle) return handle;
    if (this.#anchors.size >= MAX_ANCHORS) this.#anchors.clear();
    handle = this.#findAnchor(path, askMount).catch((error: unknown) => {
      if (!this.isProven || this.client.failure) throw error;
      return LEFT_TO_MOUNT;
    });
    this.#anchors.set(path, handle);
    return handle;
  }

  async #findAnchor(path: string, askMount: AskMount): Promise<Opaque> {
    const { client, mount } = this;
    const own = await askMount('');
    // The mount reports why the directory cannot be reached.
    if (typeof own === 'number') return LEFT_TO_MOUNT;
    if (deviceOf(own, 0) !== mount.device)
      throw new Unusable(`'${path}' is on a file system that was mounted only just now`);
    const root = await (this.#root ??= client.root(mount.top));
    const handle = this.handles.get(path) || (await client.descend(root, namesIn(pathBelow(path, mount.point))));
    const page = await client.attributes(this.volume, handle);
    if (typeof page === 'number') throw failureOf('GETATTR', page);
    if (!page.hasStat(0)) throw new Unusable('the server leaves out some of the attributes');
    if (!isSameFile(own, page.stat(0))) throw new Unusable('the server shows another directory than the mount does');
    return handleIfListable(handle, page.stat(0));
  }

  /** The handle for a path without links, at or below one whose handle is known. */
  async find(path: string, startPath: string, start: Opaque): Promise<Opaque> {
    const missing = [];
    let handle = start;
    let known = path;
    for (; known.length > startPath.length; known = known.slice(0, known.lastIndexOf('/') || 1)) {
      const cached = this.handles.get(known);
      if (cached !== undefined) {
        handle = cached;
        break;
      }
      missing.push(known);
    }
    while (missing.length > 0 && handle !== LEFT_TO_MOUNT) handle = await this.#lookUp(handle, missing.pop()!);
    return handle;
  }

  /** Whether the server still has this handle under the path's last name. */
  async leadsTo(path: string, handle: Opaque, startPath: string, start: Opaque): Promise<boolean> {
    const parent = await this.find(posix.dirname(path), startPath, start);
    return parent !== LEFT_TO_MOUNT && (await this.#lookUp(parent, path)) === handle;
  }

  #lookUp(parent: Opaque, path: string): Promise<Opaque> {
    let lookup = this.#lookups.get(path);
    if (lookup) return lookup;
    lookup = this.client.lookUp(this.volume, parent, path.slice(path.lastIndexOf('/') + 1)).then((page) => {
      this.#lookups.delete(path);
      if (typeof page === 'number' || page.subdirectories.length === 0) return LEFT_TO_MOUNT;
      const handle = handleIfListable(page.subdirectories[0].handle, page.stat(0));
      this.handles.set(path, handle);
      return handle;
    });
    this.#lookups.set(path, lookup);
    return lookup;
  }

  /** Takes in a page of the directory at `path`. Gives a promise if the mount has to be asked before it can be used. */
  accept(path: string, page: Page, askMount: AskMount): Promise<void> | undefined {
    for (const { entry, name, handle } of page.subdirectories) {
      this.handles.set(joinPath(path, name), handleIfListable(handle, page.stat(entry)));
    }
    if (this.isProven && page.namedIds.length === 0) return undefined;
    const names = page.names();
    return this.#prove(page, names, askMount).then(() => this.#learnIds(page, names, askMount));
  }

  /** An entry may have been replaced in between, so one that agrees is enough. */
  async #prove(page: Page, names: string[], askMount: AskMount): Promise<void> {
    if (this.isProven) return;
    const entries = [...names.keys()].filter((entry) => page.hasStat(entry)).slice(0, ENTRIES_TO_CHECK);
    for (const entry of entries) {
      const stat = await askMount(names[entry]);
      this.isProven ||= typeof stat !== 'number' && isSameFile(stat, page.stat(entry));
      if (this.isProven) return;
    }
    if (entries.length > 0) throw new Unusable('the server shows other entries than the mount does');
  }

  /** Only the kernel can turn an owner's name into a number. One stat tells it for all files with that owner. */
  async #learnIds(page: Page, names: string[], askMount: AskMount): Promise<void> {
    for (const { entry, field, name } of page.namedIds) {
      if (!page.hasStat(entry)) continue;
      const ids = this.volume.idsFor(field);
      const stat = page.stat(entry);
      if (ids.get(name) === undefined) {
        const own = await askMount(names[entry]);
        // A change of owner in between would have changed the ctime.
        if (
          typeof own !== 'number' &&
          isSameFile(own, stat) &&
          nanosecondsAt(own, CTIME) === nanosecondsAt(stat, CTIME)
        ) {
          ids.set(name, own.getUint32(field, true));
        }
      }
      const id = ids.get(name);
      if (id === undefined) page.dropStat(entry);
      else stat.setUint32(field, id, true);
    }
  }
}
