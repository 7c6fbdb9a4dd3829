import { readlinkSync } from 'node:fs';
import { MountIndex } from '../system/mounts.js';
import { fromBytes, isWithin } from '../protocol/names.js';
import { DEV_MAJOR, DEV_MINOR, deviceOf, STATX_BYTES, viewOf } from '../protocol/statx.js';
import type { Guest } from '../protocol/task.js';
import { OUT_OF_BOUNDS } from '../protocol/errno.js';
import {
  type Answer,
  ANY_TYPE,
  CACHED,
  type Driver,
  FOLLOW,
  FRESH,
  LIST,
  NO_DIRECTORY,
  type StatColumns,
} from '../kernel/kernel.js';

const LEADS_ELSEWHERE = /^\/|(^|\/)\.\.(\/|$)/;
/** No kernel gives a major number as large as this. */
const UNKNOWN_MAJOR = 0xffff;

/** What a server lets another host's walk see, and under which device numbers. */
export class Bounds {
  readonly #allowed: string[];
  readonly #devices: Map<string, string>;
  readonly #points: Map<string, string>;
  readonly #mounts = new MountIndex();

  constructor({ allowed, devices, points }: Guest) {
    this.#allowed = allowed;
    this.#devices = new Map(devices);
    this.#points = new Map(points);
  }

  /** Asks the kernel where an open file really is, which no link or `..` can disguise. */
  contain(fd: number): boolean {
    try {
      const path = fromBytes(readlinkSync(`/proc/self/fd/${fd}`, 'buffer'));
      return this.#allowed.some((root) => isWithin(path, root));
    } catch {
      return false;
    }
  }

  /** A mount that the walk's host has not made gets a number from its path, on which all servers agree. */
  translate(device: string): string {
    let theirs = this.#devices.get(device);
    if (theirs === undefined) {
      const point = this.#mounts.find(device)?.point;
      const hash = Array.from(point ?? '').reduce((sum, each) => Math.imul(sum ^ each.codePointAt(0)!, 0x01000193), 1);
      theirs = point === undefined ? device : (this.#points.get(point) ?? `${UNKNOWN_MAJOR}:${hash >>> 0}`);
      this.#devices.set(device, theirs);
    }
    return theirs;
  }
}

/** Keeps one task within the bounds, whatever paths and names it holds. */
export class GuestDriver implements Driver {
  readonly overlapped = true;
  readonly checksWholePaths: boolean;
  readonly #inner: Driver;
  readonly #bounds: Bounds;
  /** Directories outside, which may be passed through but not looked into. */
  readonly #outside = new Set([NO_DIRECTORY]);

  constructor(inner: Driver, bounds: Bounds) {
    this.#inner = inner;
    this.#bounds = bounds;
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

  async statAll(fd: number, columns: StatColumns, chosen: Int32Array, how: number): Promise<void> {
    const { bytes, offsets, errors } = columns;
    const checks: Promise<void>[] = [];
    for (const entry of chosen) {
      errors[entry] = this.#outside.has(fd) ? OUT_OF_BOUNDS : 0;
      const name = bytes.subarray(offsets[entry], bytes.indexOf(0, offsets[entry]));
      // Of a link's target outside, only the type may be told: walk() and glob() class links by it.
      const needsCheck =
        (how & FOLLOW && how & FRESH) || name.includes('/') || (name.length === 2 && name.toString() === '..');
      if (needsCheck && errors[entry] === 0) checks.push(this.#check(fd, fromBytes(name), errors, entry));
      // Each check holds a descriptor.
      if (checks.length === 2) await Promise.all(checks.splice(0));
    }
    await Promise.all(checks);
    const permitted = chosen.filter((entry) => errors[entry] === 0);
    await this.#inner.statAll(fd, columns, permitted, how);
    // A cached stat is how this host finds its own mounts.
    if (!(how & CACHED)) this.#translate(columns, permitted);
  }

  async #check(parent: number, name: string, errors: Int32Array, entry: number): Promise<void> {
    const fd = await this.open(parent, name, FOLLOW | ANY_TYPE);
    if (fd < 0) errors[entry] = fd;
    else this.close(fd);
  }

  #translate({ stats, errors }: StatColumns, entries: Int32Array): void {
    const view = viewOf(stats);
    for (const entry of entries) {
      if (errors[entry] !== 0) continue;
      const [major, minor] = this.#bounds.translate(deviceOf(view, entry * STATX_BYTES)).split(':');
      view.setUint32(entry * STATX_BYTES + DEV_MAJOR, Number(major), true);
      view.setUint32(entry * STATX_BYTES + DEV_MINOR, Number(minor), true);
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
