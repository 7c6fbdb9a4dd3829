import { UNKNOWN } from '../protocol/kinds.js';
import { fromBytes, toBytes } from '../names/paths.js';
import { foldInode, INO, STATX_BYTES, viewOf } from '../protocol/statx.js';
import type { Driver } from './kernel.js';

// struct linux_dirent64, getdents(2)
const INODE_OFFSET = 0;
const COOKIE_OFFSET = 8;
const RECORD_LENGTH_OFFSET = 16;
const TYPE_OFFSET = 18;
const NAME_OFFSET = 19;
const ALIGNMENT = 8;
const MIN_RECORD_BYTES = 24;

/** Names are read a word at a time, which may pass their end. */
const SLACK_BYTES = 8;
const DOT = 0x2e;
const FIRST = Int32Array.of(0);
const NO_BYTES = Buffer.alloc(0);

export function recordBytes(nameLength: number): number {
  return (NAME_OFFSET + nameLength + ALIGNMENT) & -ALIGNMENT;
}

/** Whether a read gave at least so many records; never, if that is zero. */
export function holdsRecords(bytes: Buffer, byteCount: number, count: number): boolean {
  let left = count;
  for (let at = 0; at < byteCount && left > 0; left--) at += bytes.readUInt16LE(at + RECORD_LENGTH_OFFSET);
  return count > 0 && left === 0;
}

/** Writes a record with no cookie, and gives its length. */
export function writeRecord(into: Buffer, at: number, name: Uint8Array, type: number, inode = 0n): number {
  const length = recordBytes(name.length);
  into.fill(0, at, at + length);
  if (inode) into.writeBigUInt64LE(BigInt.asUintN(64, inode), at + INODE_OFFSET);
  into.writeUInt16LE(length, at + RECORD_LENGTH_OFFSET);
  into[at + TYPE_OFFSET] = type;
  into.set(name, at + NAME_OFFSET);
  return length;
}

/** What examining an entry came upon, and would not otherwise keep. */
export interface Note {
  /** Why it has no attributes. */
  failure?: number;
  /** For a link: its own attributes, and the answer for its target's. */
  link?: DataView;
  target?: number;
}

/**
 * The entries of one read, in columns over the kernel's own buffer. Nothing is allocated for an entry, and a name
 * becomes a string only on request.
 */
export class Batch {
  bytes = NO_BYTES;
  view = viewOf(NO_BYTES);
  count = 0;
  offsets = new Int32Array(0);
  lengths = new Int32Array(0);
  kinds = new Uint8Array(0);
  /** What may be done with each entry; zero drops it. */
  marks = new Uint8Array(0);
  errors = new Int32Array(0);
  /** Room for a list of entries. */
  chosen = new Int32Array(0);
  stats = NO_BYTES;
  statView = viewOf(NO_BYTES);
  /** The last record carries the greatest cookie, after which there can be none. */
  endsWithLastCookie = false;
  /** By entry. They are taken only for an index. */
  notes?: Map<number, Note>;
  /** The names came from a listing, and were not asked for. */
  isListed = true;
  /** The inode number of `.`, folded; zero if this read has none. */
  ownInode = 0;
  byteCount = 0;
  #text?: string;

  #reset(byteCount: number, maxEntries: number): void {
    this.count = 0;
    this.byteCount = byteCount;
    this.ownInode = 0;
    this.#text = undefined;
    if (maxEntries <= this.offsets.length) return;
    const capacity = Math.max(64, Math.ceil(maxEntries * 1.25));
    this.offsets = new Int32Array(capacity);
    this.lengths = new Int32Array(capacity);
    this.kinds = new Uint8Array(capacity);
    this.marks = new Uint8Array(capacity);
    this.errors = new Int32Array(capacity);
    this.chosen = new Int32Array(capacity);
  }

  reserveBytes(byteCount: number): void {
    if (byteCount + SLACK_BYTES <= this.bytes.length) return;
    this.bytes = Buffer.allocUnsafeSlow(byteCount + SLACK_BYTES);
    this.view = viewOf(this.bytes);
  }

  reserveStats(): void {
    if (this.count * STATX_BYTES <= this.stats.length) return;
    this.stats = Buffer.allocUnsafeSlow(Math.max(this.count * STATX_BYTES, this.stats.length * 2));
    this.statView = viewOf(this.stats);
  }

  /** Indexes the records that a read left in `bytes`. `.` and `..` may stand anywhere, and inode 0 is an entry too. */
  parse(byteCount: number): void {
    this.#reset(byteCount, byteCount / MIN_RECORD_BYTES);
    this.isListed = true;
    const { bytes, view, offsets, lengths, kinds } = this;
    let count = 0;
    let last = 0;
    for (let at = 0; at < byteCount;) {
      const next = at + view.getUint16(at + RECORD_LENGTH_OFFSET, true);
      const name = at + NAME_OFFSET;
      // The NUL lies in the last word, and the padding after it is not cleared.
      let end = next - ALIGNMENT > name ? next - ALIGNMENT : name;
      while (bytes[end] !== 0) end++;
      const length = end - name;
      if (length > 2 || bytes[name] !== DOT || bytes[end - 1] !== DOT) {
        offsets[count] = name;
        lengths[count] = length;
        kinds[count++] = bytes[at + TYPE_OFFSET];
      } else if (length === 1) {
        this.ownInode = foldInode(view, at + INODE_OFFSET);
      }
      last = at;
      at = next;
    }
    // Compiled while it ran, the loop may hand over a boxed number, which would slow all code that reads this.
    this.count = count | 0;
    this.endsWithLastCookie =
      view.getInt32(last + COOKIE_OFFSET + 4, true) === 0x7fffffff && view.getInt32(last + COOKIE_OFFSET, true) === -1;
  }

  loadRecords(records: Uint8Array): void {
    this.reserveBytes(records.length);
    this.bytes.set(records);
    this.parse(records.length);
  }

  /** Fills the batch with names that no listing gave, and that have yet to be looked up. */
  loadNames(names: string[]): void {
    const encoded = names.map(toBytes);
    const byteCount = encoded.reduce((sum, name) => sum + name.length + 1, 0);
    this.reserveBytes(byteCount);
    this.#reset(byteCount, names.length);
    this.isListed = false;
    let at = 0;
    for (const name of encoded) {
      this.offsets[this.count] = at;
      this.lengths[this.count] = name.length;
      this.kinds[this.count++] = UNKNOWN;
      this.bytes.set(name, at);
      at += name.length;
      this.bytes[at++] = 0;
    }
  }

  /** A copy of the records of entries `from` up to `to`. */
  copyRecords(from: number, to: number): Uint8Array {
    const start = this.offsets[from] - NAME_OFFSET;
    const end = to < this.count ? this.offsets[to] - NAME_OFFSET : this.byteCount;
    return new Uint8Array(this.bytes.subarray(start, end));
  }

  dropFirst(count: number): void {
    for (const column of [this.offsets, this.lengths, this.kinds]) column.copyWithin(0, count, this.count);
    this.count -= count;
  }

  /** Both halves of an entry's cookie, folded into one word. */
  cookieHash(entry: number): number {
    const at = this.offsets[entry] - NAME_OFFSET + COOKIE_OFFSET;
    return this.view.getInt32(at, true) ^ Math.imul(this.view.getInt32(at + 4, true), 0x9e3779b1);
  }

  /** The number that the entry was listed with, folded; for a name that was looked up, the number found. */
  inode(entry: number): number {
    return this.isListed
      ? foldInode(this.view, this.offsets[entry] - NAME_OFFSET + INODE_OFFSET)
      : foldInode(this.statView, entry * STATX_BYTES + INO);
  }

  #isAscii(start: number, end: number): boolean {
    let bits = 0;
    let at = start;
    for (; at + 4 <= end; at += 4) bits |= this.view.getInt32(at, true);
    for (; at < end; at++) bits |= this.bytes[at];
    return (bits & 0x80808080) === 0;
  }

  name(entry: number): string {
    const start = this.offsets[entry];
    const end = start + this.lengths[entry];
    if (this.#isAscii(start, end)) return this.bytes.toString('latin1', start, end);
    return fromBytes(this.bytes.subarray(start, end));
  }

  /** Cheaper than `name` when most names are wanted, but the result holds on to the text of the whole batch. */
  transientName(entry: number): string {
    const start = this.offsets[entry];
    const end = start + this.lengths[entry];
    if (!this.#isAscii(start, end)) return this.name(entry);
    return (this.#text ??= this.bytes.toString('latin1', 0, this.byteCount)).slice(start, end);
  }
}

/** The attributes of one name, or of `fd` itself if that is empty; or an errno. */
export async function statOf(driver: Driver, fd: number, name: string, how: number): Promise<DataView | number> {
  const columns = {
    bytes: toBytes(`${name}\0`),
    offsets: FIRST,
    stats: Buffer.allocUnsafe(STATX_BYTES),
    errors: new Int32Array(1),
  };
  await driver.statAll(fd, columns, FIRST, how);
  return columns.errors[0] || viewOf(columns.stats);
}
