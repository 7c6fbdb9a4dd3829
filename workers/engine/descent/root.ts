import { joinPath } from '../../shared/names/paths.js';
import { isAbsent, ROOT_LOST } from '../../shared/protocol/errno.js';
import type { Plan, Root } from '../../shared/protocol/plan.js';
import { inodeIdentityOf } from '../../shared/protocol/statx.js';
import { open, stat } from '../../sources/calls.js';
import { CLOSED, FOLLOW, NO_DIRECTORY, type Source } from '../../sources/source.js';
import { descriptorPath, procId } from '../../shared/system/proc.js';
import { openPath } from './open-path.js';

/** Opens a path as the kernel would. Without FOLLOW, a link that is the path's last name is not followed. */
function openRoute(source: Source, base: number, route: string, callFlags: number): Promise<number> {
  const path = route || '.';
  // A trailing slash asks for a directory, through a link if need be.
  const followsLast = callFlags & FOLLOW || /(^|\/)\.{0,2}$/.test(path);
  const slash = path.lastIndexOf('/');
  return openPath(
    source,
    base,
    path,
    followsLast ? path.length : slash === 0 ? 1 : Math.max(slash, 0),
    callFlags & ~FOLLOW,
  );
}

/**
 * The descriptor of a root for the time of one task. Every directory is reached from it, so the root may move.
 *
 *   held by the caller's process   used as it is there, and opened through /proc by the helper
 *   held by the helper             in a table that the helper's threads share
 *   neither                        opened by its path, and refused if it is not the one that the walk began with
 *
 * The methods that make calls take the source of the visit that needs them.
 */
export class TaskRoot {
  /** Set when this task has opened the root. */
  identity?: string;
  readonly #root: Root;
  readonly #pid: number;
  readonly #source: Source;
  readonly #table?: Int32Array;
  readonly #expected?: string;
  readonly #opened: number[] = [];
  #fd = CLOSED;
  #users = 1;

  constructor(
    readonly index: number,
    expectedIdentity: string | undefined,
    plan: Plan,
    source: Source,
    table: Int32Array | undefined,
  ) {
    this.#root = plan.roots[index];
    this.#pid = plan.pid;
    this.#source = source;
    this.#expected = expectedIdentity ?? this.#root.identity;
    if (table && source.traits.takesDescriptors && index < table.length) this.#table = table;
    if (this.isHeld) this.#fd = this.#root.base!;
  }

  /** The caller's process, which is this one, has the root open. */
  get isHeld(): boolean {
    return this.#hasOwnBase && this.#root.route === '';
  }

  get #hasOwnBase(): boolean {
    return this.#root.base !== undefined && this.#source.traits.takesDescriptors && this.#pid === process.pid;
  }

  /** The descriptor, if having it takes no call; or else CLOSED. */
  get atHand(): number {
    return this.#fd === CLOSED && this.#table ? Atomics.load(this.#table, this.index) : this.#fd;
  }

  /** The descriptor, or an errno. */
  async descriptor(source: Source): Promise<number> {
    if (this.atHand !== CLOSED) return this.atHand;
    const fd = await this.#adopt(source, await this.open(source, FOLLOW));
    const table = this.#table;
    if (fd >= 0 && table && Atomics.compareExchange(table, this.index, CLOSED, fd) === CLOSED) {
      this.#opened.splice(this.#opened.indexOf(fd), 1);
    }
    return fd;
  }

  /** After ESTALE, opens the root anew by its path. If another directory is there now, the old descriptor stays. */
  async renew(source: Source): Promise<void> {
    if (this.#expected ?? this.identity) await this.#adopt(source, await this.#openByPath(source, FOLLOW));
  }

  async #adopt(source: Source, fd: number): Promise<number> {
    const expected = this.#expected ?? this.identity;
    if (fd < 0) return expected && isAbsent(fd) ? ROOT_LOST : fd;
    this.#opened.push(fd);
    const self = await stat(source, fd, '', 0);
    if (typeof self === 'number') return self;
    if (expected && inodeIdentityOf(self, 0) !== expected) return ROOT_LOST;
    this.identity = inodeIdentityOf(self, 0);
    return (this.#fd = fd);
  }

  #openByPath(source: Source, callFlags: number): Promise<number> {
    const { route, indexed } = this.#root;
    const path = indexed ?? this.#root.path;
    return openRoute(source, NO_DIRECTORY, /\/\.?$/.test(route) ? joinPath(path, '.') : path, callFlags);
  }

  /** Opens the root by its route. The caller closes the descriptor. */
  async open(source: Source, callFlags: number): Promise<number> {
    const { base, route } = this.#root;
    if (base === undefined || !source.traits.takesDescriptors) return this.#openByPath(source, callFlags);
    if (this.#hasOwnBase) return openRoute(source, base, route, callFlags);
    const fd = await open(source, NO_DIRECTORY, descriptorPath(base, procId('PPid')), FOLLOW);
    // A process that has changed its user does not show its descriptors.
    if (fd < 0) return this.#openByPath(source, callFlags);
    if (route === '') return fd;
    const root = await openRoute(source, fd, route, callFlags);
    source.close(fd);
    return root;
  }

  /** Adds a user, who must call `release`. */
  retain(): this {
    this.#users++;
    return this;
  }

  release(): void {
    if (--this.#users === 0) for (const fd of this.#opened.splice(0)) this.#source.close(fd);
  }
}
