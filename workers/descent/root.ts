import { statOf } from '../kernel/batch.js';
import { type Answer, CLOSED, type Driver, FOLLOW, NO_DIRECTORY } from '../kernel/kernel.js';
import { isAbsent, ROOT_LOST } from '../protocol/errno.js';
import { joinPath } from '../names/paths.js';
import type { Root } from '../protocol/plan.js';
import { inodeIdentityOf } from '../protocol/statx.js';
import { descriptorPath } from '../system/proc.js';
import { openPath } from './open-path.js';
import type { Rules } from '../rules/rules.js';

/** Opens a path as the kernel would. Without FOLLOW, a link that is its last name is not followed. */
function openRoute(driver: Driver, base: number, route: string, how: number): Answer {
  const path = route || '.';
  // A trailing slash asks for a directory, through a link if need be.
  const followsLast = how & FOLLOW || /(^|\/)\.{0,2}$/.test(path);
  const slash = path.lastIndexOf('/');
  return openPath(driver, base, path, followsLast ? path.length : slash === 0 ? 1 : Math.max(slash, 0), how & ~FOLLOW);
}

/**
 * The descriptor of a root for the time of one task. Every directory is reached from it, so the root may move.
 *
 *   held by the caller's process   used as it is there, and opened through /proc by the helper
 *   held by the helper             in a table that its threads share
 *   neither                        opened by its path, and refused if it is not the one that the walk began with
 */
export class TaskRoot {
  /** Set when this task has opened it. */
  identity?: string;
  readonly #root: Root;
  readonly index: number;
  readonly #rules: Rules;
  readonly #driver: Driver;
  readonly #expected?: string;
  readonly #opened: number[] = [];
  #fd = CLOSED;

  constructor(index: number, expected: string | undefined, rules: Rules, driver: Driver) {
    this.#root = rules.plan.roots[index];
    this.index = index;
    this.#rules = rules;
    this.#driver = driver;
    this.#expected = expected ?? this.#root.identity;
  }

  get #hasOwnBase(): boolean {
    return this.#root.base !== undefined && this.#driver.hasDescriptors && this.#rules.plan.pid === process.pid;
  }

  descriptor(): Answer {
    if ((this.#fd = this.atHand) !== CLOSED) return this.#fd;
    if (this.isHeld) return (this.#fd = this.#root.base!);
    return this.#find();
  }

  /** The descriptor, if having it takes no call; or else CLOSED. */
  get atHand(): number {
    const table = this.#table;
    return this.#fd === CLOSED && table ? Atomics.load(table, this.index) : this.#fd;
  }

  get #table(): Int32Array | undefined {
    const table = this.#rules.heldRoots;
    return table && this.#driver.hasDescriptors && this.index < table.length ? table : undefined;
  }

  async #find(): Promise<number> {
    const fd = await this.#adopt(await this.open(FOLLOW));
    const table = this.#table;
    if (fd >= 0 && table && Atomics.compareExchange(table, this.index, CLOSED, fd) === CLOSED) this.#opened.pop();
    return fd;
  }

  /** After a passing error, which may mean that the descriptor is stale. If the path has nothing better, it stays. */
  async renew(): Promise<void> {
    if (this.#expected ?? this.identity) await this.#adopt(await this.#openByPath(FOLLOW));
  }

  async #adopt(fd: number): Promise<number> {
    const expected = this.#expected ?? this.identity;
    if (fd < 0) return expected && isAbsent(fd) ? ROOT_LOST : fd;
    this.#opened.push(fd);
    const self = await statOf(this.#driver, fd, '', 0);
    if (typeof self === 'number') return self;
    if (expected && inodeIdentityOf(self, 0) !== expected) return ROOT_LOST;
    this.identity = inodeIdentityOf(self, 0);
    return (this.#fd = fd);
  }

  #openByPath(how: number): Answer {
    const { path, route } = this.#root;
    return openRoute(this.#driver, NO_DIRECTORY, /\/\.?$/.test(route) ? joinPath(path, '.') : path, how);
  }

  /** Opens the root by its route. The descriptor is the caller's to close. */
  async open(how: number): Promise<number> {
    const { base, route } = this.#root;
    const driver = this.#driver;
    if (base === undefined || !driver.hasDescriptors) return this.#openByPath(how);
    if (this.#hasOwnBase) return openRoute(driver, base, route, how);
    const fd = await driver.open(NO_DIRECTORY, descriptorPath(base, this.#rules.plan.pid), FOLLOW);
    // A process that has changed its user does not show its descriptors.
    if (fd < 0) return this.#openByPath(how);
    if (route === '') return fd;
    const root = await openRoute(driver, fd, route, how);
    driver.close(fd);
    return root;
  }

  /** Whether `descriptor` needs no lookup. */
  get isHeld(): boolean {
    return this.#hasOwnBase && this.#root.route === '';
  }

  close(): void {
    for (const fd of this.#opened.splice(0)) this.#driver.close(fd);
  }
}
