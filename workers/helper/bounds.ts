import {
  type Answer,
  ANY_TYPE,
  CACHED,
  type Driver,
  type Fetcher,
  FOLLOW,
  FORCED,
  FRESH,
  LIST,
  NO_DIRECTORY,
  type StatColumns,
} from '../kernel/kernel.js';
import { OUT_OF_BOUNDS } from '../protocol/errno.js';
import { fromBytes, isWithin } from '../names/paths.js';
import type { Guest } from '../protocol/plan.js';
import { DEV_MAJOR, DEV_MINOR, deviceOf, STATX_BYTES, viewOf } from '../protocol/statx.js';
import { Mounts } from '../system/mounts.js';
import { whereIs } from '../system/proc.js';

const LEADS_ELSEWHERE = /^\/|(^|\/)\.\.(\/|$)/;
/** No kernel gives a major number as large as this. */
const UNKNOWN_MAJOR = 0xffff;

/** What a server lets another host's walk see, and under which device numbers. */
export class Bounds {
  readonly #allowed: string[];
  readonly #devices: Map<string, string>;
  readonly #points: Map<string, string>;
  readonly #mounts = new Mounts();

  constructor({ allowed, devices, points }: Guest) {
    this.#allowed = allowed;
    this.#devices = new Map(devices);
    this.#points = new Map(points);
  }

  /** Asks the kernel where an open file really is, which no link or `..` can disguise. */
  contain(fd: number): boolean {
    const path = whereIs(fd);
    return path !== undefined && this.#allowed.some((root) => isWithin(path, root));
  }

  /** A mount that the walk's host has not made gets a number from its path, on which all servers agree. */
  translate(device: string): string {
    let theirs = this.#devices.get(device);
    if (theirs === undefined) {
      const point = this.#mounts.withDevice(device)?.point;
      const hash = Array.from(point ?? '').reduce((sum, each) => Math.imul(sum ^ each.codePointAt(0)!, 0x01000193), 1);
      theirs = point === undefined ? device : (this.#points.get(point) ?? `${UNKNOWN_MAJOR}:${hash >>> 0}`);
      this.#devices.set(device, theirs);
    }
    return theirs;
  }
}

/** Keeps one task within the bounds, whatever paths and names it holds. */
export class GuestDriver implements Driver {
  readonly overlapped: boolean;
  readonly hasDescriptors: boolean;
  /** It starts from the root, which was checked, and passes no link and no `..`. */
  readonly fetcher?: Fetcher;
  readonly checksWholePaths: boolean;
  readonly #inner: Driver;
  readonly #bounds: Bounds;
  /** Directories outside, which may be passed through but not looked into. */
  readonly #outside = new Set([NO_DIRECTORY]);

  constructor(inner: Driver, bounds: Bounds) {
    this.#inner = inner;
    this.#bounds = bounds;
    this.fetcher = inner.fetcher;
    this.overlapped = inner.overlapped;
    this.hasDescriptors = inner.hasDescriptors;
    this.checksWholePaths = inner.checksWholePaths;
  }

  get tainted(): boolean {
    return this.#inner.tainted;
  }

  async open(parent: number, path: string, how: number): Promise<number> {
    const fd = await this.#inner.open(parent, path, how);
    const staysInside = !this.#outside.has(parent) && !(how & FOLLOW) && !LEADS_ELSEWHERE.test(path);
    if (fd < 0 || staysInside || this.#bounds.contain(fd)) return fd;
    if (how & (LIST | ANY_TYPE)) {
      this.#inner.close(fd);
      return OUT_OF_BOUNDS;
    }
    this.#outside.add(fd);
    return fd;
  }

  read(fd: number, into: Buffer, size: number): Answer {
    return this.#outside.has(fd) ? OUT_OF_BOUNDS : this.#inner.read(fd, into, size, false);
  }

  forget(fd: number): Answer {
    return this.#inner.forget?.(fd) ?? 0;
  }

  async statAll(fd: number, columns: StatColumns, chosen: Int32Array, how: number): Promise<void> {
    const isHarmless = columns.isListed && !(how & FOLLOW) && !this.#outside.has(fd);
    const permitted = isHarmless ? chosen : await this.#permit(fd, columns, chosen, how);
    await this.#inner.statAll(fd, columns, permitted, how);
    // A cached stat is how this host finds its own mounts.
    if (!(how & CACHED)) this.#translate(columns, permitted);
  }

  async #permit(
    fd: number,
    { bytes, offsets, errors }: StatColumns,
    chosen: Int32Array,
    how: number,
  ): Promise<Int32Array> {
    for (const entry of chosen) {
      errors[entry] = this.#outside.has(fd) ? OUT_OF_BOUNDS : 0;
      const name = bytes.subarray(offsets[entry], bytes.indexOf(0, offsets[entry]));
      // Of a link's target outside, only the type may be told: walk() and glob() class links by it.
      const needsCheck =
        (how & FOLLOW && how & (FRESH | FORCED)) ||
        name.includes('/') ||
        (name.length === 2 && name.toString() === '..');
      if (needsCheck && errors[entry] === 0) await this.#check(fd, fromBytes(name), errors, entry);
    }
    return chosen.filter((entry) => errors[entry] === 0);
  }

  async #check(parent: number, name: string, errors: Int32Array, entry: number): Promise<void> {
    const fd = await this.open(parent, name, FOLLOW | ANY_TYPE);
    if (fd < 0) errors[entry] = fd;
    else this.close(fd);
  }

  #translate({ stats, errors }: StatColumns, entries: Int32Array): void {
    const view = viewOf(stats);
    let last = { major: -1, minor: -1, theirs: [0, 0] };
    for (const entry of entries) {
      if (errors[entry] !== 0) continue;
      const stat = entry * STATX_BYTES;
      const major = view.getUint32(stat + DEV_MAJOR, true);
      const minor = view.getUint32(stat + DEV_MINOR, true);
      if (major !== last.major || minor !== last.minor) {
        last = { major, minor, theirs: this.#bounds.translate(deviceOf(view, stat)).split(':').map(Number) };
      }
      view.setUint32(stat + DEV_MAJOR, last.theirs[0], true);
      view.setUint32(stat + DEV_MINOR, last.theirs[1], true);
    }
  }

  isTiedToThread(fd: number): boolean {
    return this.#inner.isTiedToThread(fd);
  }

  close(fd: number): void {
    this.#outside.delete(fd);
    this.#inner.close(fd);
  }
}
