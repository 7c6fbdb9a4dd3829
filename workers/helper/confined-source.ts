import { isWithin } from '../shared/names/paths.js';
import { OUT_OF_BOUNDS } from '../shared/protocol/errno.js';
import type { Confinement } from '../shared/protocol/plan.js';
import { DEV_MAJOR, DEV_MINOR, deviceOf, STATX_BYTES } from '../shared/protocol/statx.js';
import type { Batch } from '../sources/batch.js';
import {
  ANY_TYPE,
  CACHED,
  type Done,
  FOLLOW,
  FORCED,
  FRESH,
  LIST,
  NO_DIRECTORY,
  type Source,
  SourceWrapper,
  type StatDone,
} from '../sources/source.js';
import { Mounts } from '../shared/system/mounts.js';

const LEADS_ELSEWHERE = /^\/|(^|\/)\.\.(\/|$)/;
/** No kernel gives a major number as large as this. */
const UNKNOWN_MAJOR = 0xffff;

/**
 * What a cluster's server lets another host's walk see. It keeps every call within the server's roots, whatever paths
 * and names a task holds, and gives devices the numbers that they have on the walk's own host.
 */
export class ConfinedSource extends SourceWrapper {
  readonly #allowed: string[];
  readonly #devices: Map<string, string>;
  readonly #points: Map<string, string>;
  readonly #mounts = new Mounts();
  /** Open directories outside the roots, which may be passed through but not looked into. */
  readonly #outside = new Set([NO_DIRECTORY]);
  #lastDevice = { major: -1, minor: -1, theirs: [0, 0] };

  constructor(inner: Source, { allowed, devices, points }: Confinement) {
    super(inner);
    this.#allowed = allowed;
    this.#devices = new Map(devices);
    this.#points = new Map(points);
  }

  /** Asks the kernel where an open file really is, which no link or `..` can disguise. */
  #isInside(fd: number): boolean {
    const path = this.inner.pathOf(fd);
    return path !== undefined && this.#allowed.some((root) => isWithin(path, root));
  }

  override open(parent: number, path: string, callFlags: number, done: Done): void {
    const staysInside = !this.#outside.has(parent) && !(callFlags & FOLLOW) && !LEADS_ELSEWHERE.test(path);
    this.inner.open(parent, path, callFlags, (fd) => {
      if (fd < 0 || staysInside || this.#isInside(fd)) return done(fd);
      if (callFlags & (LIST | ANY_TYPE)) {
        this.inner.close(fd);
        return done(OUT_OF_BOUNDS);
      }
      this.#outside.add(fd);
      done(fd);
    });
  }

  override read(fd: number, batch: Batch, size: number, done: Done): void {
    if (this.#outside.has(fd)) done(OUT_OF_BOUNDS);
    else this.inner.read(fd, batch, size, done);
  }

  override stat(fd: number, name: string, callFlags: number, done: StatDone): void {
    if (this.#outside.has(fd)) return done(OUT_OF_BOUNDS);
    const ask = (): void =>
      this.inner.stat(fd, name, callFlags, (stat) => {
        // A cached stat is how this host finds its own mounts.
        if (typeof stat !== 'number' && !(callFlags & CACHED)) this.#translate(stat, 0);
        done(stat);
      });
    // Of a link's target outside, only the type may be told: walk() and glob() class links by that type.
    const mayLeadOutside = (callFlags & FOLLOW && callFlags & (FRESH | FORCED)) || name.includes('/') || name === '..';
    if (!mayLeadOutside) return ask();
    this.open(fd, name, FOLLOW | ANY_TYPE, (target) => {
      if (target < 0) return done(target);
      this.close(target);
      ask();
    });
  }

  override statNow(fd: number, batch: Batch, count: number, callFlags: number): number {
    if (!batch.isListed || callFlags & FOLLOW || this.#outside.has(fd)) return 0;
    const done = this.inner.statNow(fd, batch, count, callFlags);
    for (const entry of batch.chosen.subarray(0, done)) {
      if (batch.errors[entry] === 0) this.#translate(batch.statView, entry * STATX_BYTES);
    }
    return done;
  }

  #translate(view: DataView, stat: number): void {
    const major = view.getUint32(stat + DEV_MAJOR, true);
    const minor = view.getUint32(stat + DEV_MINOR, true);
    if (major !== this.#lastDevice.major || minor !== this.#lastDevice.minor) {
      this.#lastDevice = { major, minor, theirs: this.#theirDevice(deviceOf(view, stat)).split(':').map(Number) };
    }
    view.setUint32(stat + DEV_MAJOR, this.#lastDevice.theirs[0], true);
    view.setUint32(stat + DEV_MINOR, this.#lastDevice.theirs[1], true);
  }

  /** A mount that the walk's host has not made gets a number from its path, on which all servers agree. */
  #theirDevice(device: string): string {
    let theirs = this.#devices.get(device);
    if (theirs === undefined) {
      const point = this.#mounts.withDevice(device)?.point;
      const hash = Array.from(point ?? '').reduce((sum, each) => Math.imul(sum ^ each.codePointAt(0)!, 0x01000193), 1);
      theirs = point === undefined ? device : (this.#points.get(point) ?? `${UNKNOWN_MAJOR}:${hash >>> 0}`);
      this.#devices.set(device, theirs);
    }
    return theirs;
  }

  override close(fd: number): void {
    this.#outside.delete(fd);
    this.inner.close(fd);
  }
}
