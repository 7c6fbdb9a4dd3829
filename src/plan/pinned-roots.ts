import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import type { IndexFile, IndexSummary } from '../../workers/shared/protocol/index-summary.js';
import { isWithin, joinPath, pathBelow, toBytes } from '../../workers/shared/names/paths.js';
import type { Root } from '../../workers/shared/protocol/plan.js';
import { unpackDevice } from '../../workers/shared/protocol/statx.js';
import { Mounts, readMountTable } from '../../workers/shared/system/mounts.js';
import {
  descriptorPath,
  holdableRoots,
  linkTarget,
  O_PATH,
  readProc,
  whereIs,
} from '../../workers/shared/system/proc.js';
import { onlyAsync } from './checks.js';
import { absolutePath, WORKING_DIRECTORY } from './roots.js';
import { openGivenIndex, type FromOptions, wayInto } from './open-index.js';

/** Links that stand for a descriptor of this process, and that another process would read as its own. */
const MAGIC_LINK = /^\/(?:proc\/(?:self|thread-self|\d+)\/(?:cwd|root|fd\/\d+)|dev\/fd\/\d+|dev\/stdin)(?=\/|$)/;

/** What one walk keeps open. It is apart from its `PinnedRoots`, so that it can be closed when that has been collected. */
class Descriptors {
  readonly bases: number[] = [];
  /** Each root that is open, and how to reach it when it is not. */
  readonly roots = new Map<Root, Pick<Root, 'base' | 'route'>>();

  closeRoots(): void {
    waiting.delete(this);
    for (const [root, route] of this.roots) {
      closeSync(root.base!);
      Object.assign(root, route);
    }
    this.roots.clear();
  }

  close(): void {
    this.closeRoots();
    for (const fd of this.bases.splice(0)) closeSync(fd);
  }
}

/**
 * Those of walks that have not begun. Whoever has left a loop may count on nothing in the tree being open, to
 * unmount it for one. So these then close their roots, and know them by their identity if they ever begin.
 */
const waiting = new Set<Descriptors>();

/** A walk that is dropped without being closed still has its roots closed. */
const forgotten = new FinalizationRegistry<Descriptors>((descriptors) => descriptors.close());

/** An index knows no directory outside its root, so a path that comes in through `..` is resolved on this host. */
function withoutDetour(path: string, { root, realRoot }: IndexSummary): string {
  const [detour, start] = /^(.*?)(?:\/\.\.(?=\/|$))+/s.exec(path) ?? [];
  if (detour === undefined || isWithin(start!, root) || isWithin(start!, realRoot)) return path;
  return absolutePath(new Mounts().resolve(detour) + path.slice(detour.length));
}

/** An open directory from which a route starts. */
interface Base {
  fd: number;
  /** Where it is, if that can be told, and whether it is on a network mount. */
  path?: string;
  isRemote: boolean;
}

/**
 * Fixes what a walk's roots mean, at the call. A root on a local disk is opened. For one on a network mount, which
 * could block this thread, only the directory that its path starts from is; the helper does the rest.
 */
export class PinnedRoots {
  readonly mountTable: string;
  /** When the tree was as the walk will see it. */
  readonly startedAt: number;
  /** With `from`, this is held, and the tree is not touched. */
  readonly index?: { file: IndexFile; summary: IndexSummary };
  readonly #mounts: Mounts;
  readonly #descriptors = new Descriptors();
  readonly #held: Root[] = [];
  readonly #followsLinks: boolean;
  readonly #bases = new Map<string, Base | undefined>();
  #users = 0;

  /** Completes the roots. Unless `followsLinks`, one that is a link is left as it is. */
  constructor(roots: Root[], followsLinks = true, { from, fromRoot }: FromOptions = {}) {
    if (from === undefined && fromRoot !== undefined) throw new TypeError('fromRoot needs from, the index to query');
    this.index = from === undefined ? undefined : openGivenIndex(from, 'from', fromRoot);
    if (this.index) this.#descriptors.bases.push(this.index.file.fd);
    this.startedAt = this.index?.summary.startedAt ?? Date.now();
    this.mountTable = this.index ? '' : readMountTable();
    this.#mounts = new Mounts(this.mountTable);
    forgotten.register(this, this.#descriptors);
    waiting.add(this.#descriptors);
    this.#followsLinks = followsLinks;
    if (this.index) {
      const intoIndex = wayInto(this.index.summary);
      for (const root of roots) {
        root.path = withoutDetour(root.path, this.index.summary);
        root.indexed = intoIndex(root.path);
      }
      return;
    }
    const holdable = holdableRoots(roots.length);
    roots.forEach((root, at) => {
      this.#locate(root);
      if (!root.isRemote && at < holdable && this.#openRoot(root)) this.#held.push(root);
    });
  }

  #open(path: string, flags = 0): number | undefined {
    if (process.platform !== 'linux') return undefined;
    try {
      return openSync(toBytes(path), O_PATH | constants.O_DIRECTORY | flags);
    } catch {
      // The walk will try too, and report it.
      return undefined;
    }
  }

  /** Opening one of these links asks no server, and needs no right to search. */
  #baseAt(link: string): Base | undefined {
    if (!this.#bases.has(link)) {
      const fd = this.#open(link) ?? (link === WORKING_DIRECTORY ? this.#open('.') : undefined);
      if (fd !== undefined) this.#descriptors.bases.push(fd);
      const [, id] = /^mnt_id:\s*(\d+)/m.exec(readProc(`/proc/self/fdinfo/${fd}`)) ?? [];
      const mount = this.#mounts.withId(id);
      // One that is not in the table has been unmounted, as a dead server's often is.
      const isRemote = mount ? this.#mounts.isNetwork(mount) : id !== undefined && this.mountTable !== '';
      this.#bases.set(link, fd === undefined ? undefined : { fd, path: whereIs(fd), isRemote });
    }
    return this.#bases.get(link);
  }

  #locate(root: Root): void {
    const link = root.route.startsWith('/') ? MAGIC_LINK.exec(root.route)?.[0] : WORKING_DIRECTORY;
    const base = link === undefined ? undefined : this.#baseAt(link);
    if (base) {
      root.base = base.fd;
      if (root.route.startsWith('/')) root.route = `.${root.route.slice(link!.length)}`;
    }
    const path = base?.path ? absolutePath(joinPath(base.path, root.route)) : root.path;
    root.real = path;
    root.isRemote = base?.isRemote ?? false;
    if (root.isRemote || this.#mounts.network.length === 0) return;
    // The directories above the base may not be searchable.
    const readLink = (each: string): string | undefined => {
      if (!base?.path || !isWithin(each, base.path)) return linkTarget(each);
      return each === base.path ? undefined : linkTarget(`${descriptorPath(base.fd)}/${pathBelow(each, base.path)}`);
    };
    root.real = this.#mounts.resolve(path, readLink);
    root.isRemote = this.#mounts.isRemote(root.real);
    // A link on the way may have been /proc/self, which means something else to the helper.
    if (root.isRemote && !base && root.real !== path) root.route = root.real + (/\/\.?$/.exec(root.route)?.[0] ?? '');
  }

  #openRoot(root: Root): boolean {
    const { base, route } = root;
    const fd = this.#open(
      base !== undefined && this.mountTable !== '' ? `${descriptorPath(base)}/${route}` : route,
      this.#followsLinks ? 0 : constants.O_NOFOLLOW,
    );
    if (fd === undefined) return false;
    const { dev, ino } = fstatSync(fd, { bigint: true });
    const identity = `${unpackDevice(dev).join(':')}:${BigInt.asUintN(64, ino)}`;
    if (identity !== (root.identity ?? identity)) {
      closeSync(fd);
      return false;
    }
    this.#descriptors.roots.set(root, { base, route });
    Object.assign(root, { base: fd, route: '', identity, real: whereIs(fd) ?? root.real });
    return true;
  }

  /** Keeps the roots open until the function that it gives is called, and every other such. */
  use(): () => void {
    if (this.#users++ === 0 && !waiting.delete(this.#descriptors)) for (const root of this.#held) this.#openRoot(root);
    return () => {
      if (--this.#users > 0) return;
      this.#descriptors.close();
      for (const others of waiting) others.closeRoots();
    };
  }

  dropIfUnused(): void {
    if (this.#users === 0) this.#descriptors.close();
  }

  /** A generator that is ended before its first step runs no `finally`. */
  attachTo<Stream extends AsyncGenerator<unknown, void>>(stream: Stream): Stream {
    for (const method of ['return', 'throw'] as const) {
      const original = stream[method].bind(stream) as (value: unknown) => Promise<unknown>;
      const value = (given: unknown): Promise<unknown> => original(given).finally(() => this.dropIfUnused());
      Object.defineProperty(stream, method, { value, writable: true, configurable: true });
    }
    return onlyAsync(stream);
  }
}
