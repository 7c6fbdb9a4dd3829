import { fromBytes, toBytes, DOT } from '../shared/names/paths.js';
import { REPORT, TYPE_BITS, UNKNOWN } from '../shared/protocol/kinds.js';
import { foldInode, INO, STAT_BYTES, STATX_BYTES, viewOf } from '../shared/protocol/statx.js';
import type { LinkTarget, Reference } from '../shared/protocol/task.js';
import {
  ALIGNMENT,
  COOKIE_OFFSET,
  INODE_OFFSET,
  MIN_RECORD_BYTES,
  NAME_OFFSET,
  RECORD_LENGTH_OFFSET,
  TYPE_OFFSET,
} from './dirent.js';

/** Names are read a word at a time, which may pass their end. */
const SLACK_BYTES = 8;
const NO_BYTES = Buffer.alloc(0);
/** The pool keeps only a few batches whose buffers are larger than this. */
const LARGE_BYTES = 256 * 1024;
const MAX_LARGE_SPARES = 4;

/** What an index records about an entry beyond its attributes. */
export interface Note {
  /** Why it has no attributes. */
  failure?: number;
  /** For a link: its own attributes, and the answer for its target's. */
  link?: DataView;
  target?: number;
  /** For `--printf`, and never in an index. */
  linkTarget?: LinkTarget;
}

/** The attributes that came with a lister's page. */
export interface ListedAttributes {
  /**
   * Answers a stat of each chosen entry that it can, in `batch.stats` and `batch.errors`. Moves those entries to the
   * front of `batch.chosen`, and returns their number.
   */
  answerChosen(batch: Batch, callFlags: number): number;
}

/**
 * Some entries of one directory, as columns over the buffer that the source wrote. Nothing is allocated for an entry,
 * and a name becomes a string only on request.
 */
export class Batch {
  static readonly #spares: Batch[] = [];

  bytes: Buffer = NO_BYTES;
  view = viewOf(NO_BYTES);
  byteCount = 0;
  count = 0;
  /** Where each name is in `bytes`, and its length. A NUL follows each name. */
  offsets = new Int32Array(0);
  lengths = new Int32Array(0);
  kinds = new Uint8Array(0);
  /** What may be done with each entry; zero drops the entry. */
  marks = new Uint8Array(0);
  /** The numbers of the entries to stat, of which there are `chosenCount`. */
  chosen = new Int32Array(0);
  chosenCount = 0;
  /** From a lister: each entry's inode number, folded, and for a subdirectory what the lister can find it by. */
  inodes = new Int32Array(0);
  readonly references: (Reference | undefined)[] = [];
  attributes: ListedAttributes | undefined;
  /** How many entries at the start of the page have been dropped. */
  dropped = 0;
  /** After a stat: zero and a struct statx at `entry * STATX_BYTES`, or a negative errno. */
  errors = new Int32Array(0);
  stats = NO_BYTES;
  statView = viewOf(NO_BYTES);
  /** By entry. Notes are taken only for an index, and for the targets of links. */
  notes: Map<number, Note> | undefined;
  /** A bit for each d_type among the entries. */
  types = 0;
  /** The inode number of `.`, folded; zero if the batch has no such record. */
  ownInode = 0;
  /** In an index: the subdirectories that its writer did not enter, since everything in them is excluded. */
  pruned: Set<string> | undefined;
  /** The kernel's records; entries that a lister added; or names that were asked for, and may not exist. */
  origin: 'records' | 'added' | 'asked' = 'records';
  /** Set by a source that knows that the listing ends here, which saves the last, empty read. */
  isComplete = false;
  /** Set by a source that wants these entries dealt with before the next read, and that read to be a large one. */
  isLarge = false;
  /** A read that timed out may still write to `bytes`, so the batch takes no more entries and is never reused. */
  isAbandoned = false;
  #text: string | undefined;

  static take(): Batch {
    return Batch.#spares.pop() ?? new Batch();
  }

  /** Returns the batch to the pool. */
  release(): void {
    const spares = Batch.#spares;
    if (this.isAbandoned) return;
    if (spares.length >= MAX_LARGE_SPARES && this.bytes.length + this.stats.length > LARGE_BYTES) return;
    spares.push(this);
  }

  get isListed(): boolean {
    return this.origin !== 'asked';
  }

  /** Empties the batch, and makes room for `capacity` bytes of records or names. */
  clear(capacity: number, origin: Batch['origin'] = 'records'): void {
    this.count = this.byteCount = this.types = this.ownInode = this.dropped = 0;
    this.origin = origin;
    this.isComplete = this.isLarge = false;
    this.pruned = this.attributes = this.notes = this.#text = undefined;
    if (this.references.length > 0) this.references.length = 0;
    if (capacity + SLACK_BYTES > this.bytes.length) this.#growBytes(capacity);
  }

  #growBytes(capacity: number): void {
    const larger = Buffer.allocUnsafeSlow(capacity + SLACK_BYTES);
    this.bytes.copy(larger, 0, 0, this.byteCount);
    this.view = viewOf((this.bytes = larger));
  }

  #growColumns(entries: number): void {
    const { offsets, lengths, kinds, inodes, errors } = this;
    const capacity = Math.max(64, Math.ceil(entries * 1.25));
    (this.offsets = new Int32Array(capacity)).set(offsets);
    (this.lengths = new Int32Array(capacity)).set(lengths);
    (this.kinds = new Uint8Array(capacity)).set(kinds);
    (this.inodes = new Int32Array(capacity)).set(inodes);
    (this.errors = new Int32Array(capacity)).set(errors);
    this.marks = new Uint8Array(capacity);
    this.chosen = new Int32Array(capacity);
  }

  /** Makes room for every entry's attributes, and keeps those that are there. */
  reserveStats(): void {
    const { stats } = this;
    if (this.count * STATX_BYTES <= stats.length) return;
    (this.stats = Buffer.allocUnsafeSlow(Math.max(this.count * STATX_BYTES, stats.length * 2))).set(stats);
    this.statView = viewOf(this.stats);
  }

  /** Adds an entry whose name is in `from`, where whole words may be read. Returns the entry's number. */
  add(from: DataView, start: number, length: number, kind: number): number {
    const entry = this.count++;
    const at = this.byteCount;
    if (entry === this.offsets.length) this.#growColumns(entry * 2);
    if (at + length + SLACK_BYTES > this.bytes.length) this.#growBytes((at + length) * 2);
    const { view } = this;
    for (let done = 0; done < length; done += 4) view.setInt32(at + done, from.getInt32(start + done, true), true);
    view.setUint8(at + length, 0);
    this.byteCount = at + length + 1;
    this.offsets[entry] = at;
    this.lengths[entry] = length;
    this.inodes[entry] = 0;
    this.types |= 1 << (this.kinds[entry] = kind);
    return entry;
  }

  /**
   * Makes the batch's entries those of an index's block, whose names stay where they lie, end to end and with no NUL.
   * Such a batch can be matched, but not collected, and must never go to the pool.
   */
  borrow(names: Buffer, starts: Int32Array, flags: Uint8Array): void {
    const count = flags.length;
    this.clear(0, 'added');
    if (count > this.offsets.length) this.#growColumns(count);
    const { offsets, lengths, kinds } = this;
    for (let entry = 0; entry < count; entry++) {
      lengths[entry] = starts[entry + 1] - (offsets[entry] = starts[entry]);
      kinds[entry] = flags[entry] & TYPE_BITS;
    }
    this.count = count;
    this.byteCount = names.length;
    this.view = viewOf((this.bytes = names));
  }

  /** For an index. */
  addNote(entry: number, note: Note): void {
    (this.notes ??= new Map()).set(entry, note);
  }

  /** Stores the answer to a stat of one entry. */
  setStat(entry: number, stat: DataView | number): void {
    this.errors[entry] = typeof stat === 'number' ? stat : 0;
    if (typeof stat === 'number') return;
    this.stats.set(new Uint8Array(stat.buffer, stat.byteOffset, STAT_BYTES), entry * STATX_BYTES);
  }

  /**
   * Adds the records that a read wrote at `byteCount`. `.` and `..` may stand anywhere, and inode 0 is an entry too.
   * Returns whether the last record has the greatest cookie, with which ext4 marks the end of a directory.
   */
  append(byteCount: number): boolean {
    if (this.isAbandoned) return false;
    const maxEntries = this.count + byteCount / MIN_RECORD_BYTES;
    if (maxEntries > this.offsets.length) this.#growColumns(maxEntries);
    const { bytes, view, offsets, lengths, kinds } = this;
    const total = this.byteCount + byteCount;
    let { count, types } = this;
    let last = 0;
    for (let at = this.byteCount; at < total;) {
      const next = at + view.getUint16(at + RECORD_LENGTH_OFFSET, true);
      const name = at + NAME_OFFSET;
      // The NUL lies in the last word, and the padding after the NUL is not cleared.
      let end = next - ALIGNMENT > name ? next - ALIGNMENT : name;
      while (bytes[end] !== 0) end++;
      const length = end - name;
      if (length > 2 || bytes[name] !== DOT || bytes[end - 1] !== DOT) {
        offsets[count] = name;
        lengths[count] = length;
        types |= 1 << (kinds[count++] = bytes[at + TYPE_OFFSET]);
      } else if (length === 1) {
        this.ownInode = foldInode(view, at + INODE_OFFSET);
      }
      last = at;
      at = next;
    }
    // A loop that V8 compiles while it runs may hand over a boxed number, which would slow all code that reads `count`.
    this.count = count | 0;
    this.types = types;
    this.byteCount = total;
    this.#text = undefined;
    return (
      view.getInt32(last + COOKIE_OFFSET + 4, true) === 0x7fffffff && view.getInt32(last + COOKIE_OFFSET, true) === -1
    );
  }

  /** Drops the records after the first `byteCount` bytes. */
  truncate(byteCount: number): void {
    this.clear(0);
    this.append(byteCount);
  }

  loadRecords(records: Uint8Array): void {
    this.clear(records.length);
    this.bytes.set(records);
    this.append(records.length);
  }

  /** Fills the batch with names that no listing gave, and that have yet to be looked up. */
  loadNames(names: string[]): void {
    this.clear(0, 'asked');
    const bytes = toBytes(`${names.join('\0')}\0\0\0`);
    const view = viewOf(bytes);
    for (let start = 0, end = 0; this.count < names.length; start = ++end) {
      while (bytes[end] !== 0) end++;
      this.add(view, start, end - start, UNKNOWN);
    }
  }

  /** Fills the batch with one entry, which has been examined and is to be reported. */
  loadEntry(name: string, kind: number, stat?: DataView): void {
    this.loadNames([name]);
    this.reserveStats();
    this.setStat(0, stat ?? 0);
    this.kinds[0] = kind;
    this.marks[0] = REPORT;
  }

  /** A copy of the records of entries `from` up to `to`. */
  copyRecords(from: number, to: number): Uint8Array {
    const start = this.offsets[from] - NAME_OFFSET;
    const end = to < this.count ? this.offsets[to] - NAME_OFFSET : this.byteCount;
    return new Uint8Array(this.bytes.subarray(start, end));
  }

  dropFirst(count: number): void {
    for (const column of [this.offsets, this.lengths, this.kinds, this.inodes, this.errors]) {
      column.copyWithin(0, count, this.count);
    }
    if (this.attributes) this.stats.copyWithin(0, count * STATX_BYTES, this.count * STATX_BYTES);
    this.references.splice(0, count);
    this.count -= count;
    this.dropped += count;
  }

  /** Both halves of a record's cookie, folded into one word. Zero for an entry that has no record. */
  cookieHash(entry: number): number {
    return this.origin === 'records' ? foldInode(this.view, this.offsets[entry] - NAME_OFFSET + COOKIE_OFFSET) : 0;
  }

  /** The number that the entry was listed with, folded; for a name that was looked up, the number found. */
  inode(entry: number): number {
    if (this.origin === 'added') return this.inodes[entry];
    return this.origin === 'records'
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
    return this.#wholeText().slice(start, end);
  }

  /** The first entry from `first` on whose name may hold this ASCII text, or `count` if there is none. */
  nextHolding(text: string, first: number): number {
    const { offsets, count } = this;
    const found = this.#wholeText().indexOf(text, offsets[first]);
    if (found < 0) return count;
    let entry = first;
    while (entry + 1 < count && offsets[entry + 1] <= found) entry++;
    return entry;
  }

  #wholeText(): string {
    return (this.#text ??= this.bytes.toString('latin1', 0, this.byteCount));
  }
}
