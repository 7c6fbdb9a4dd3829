/** What a server says of a run of entries, in the layouts that the kernel would give. */
import { fromBytes } from '../names/paths.js';
import { BLOCK, CHARACTER, DIRECTORY, FIFO, FILE, SOCKET, SYMLINK, UNKNOWN } from '../protocol/kinds.js';
import * as statx from '../protocol/statx.js';
import {
  ALIGNMENT,
  COOKIE_OFFSET,
  INODE_OFFSET,
  NAME_OFFSET,
  RECORD_LENGTH_OFFSET,
  TYPE_OFFSET,
} from '../source/records.js';
import { MalformedReply } from './faults.js';
import type { Volume } from './volume.js';
import { type Opaque, WORD, type XdrReader } from './xdr.js';

export const HYPER = 8;
/** A server that counts characters can pass the usual 255 bytes. */
const MAX_NAME_BYTES = 1024;
const SLASH = 0x2f;
const DOT = 0x2e;
const STATX_BASIC_STATS = 0x7ff;
const PERMISSION_BITS = 0o7777;
/** By ftype3 and nfs_ftype4. */
const TYPES = [UNKNOWN, FILE, DIRECTORY, BLOCK, CHARACTER, SYMLINK, SOCKET, FIFO];

/** Where a listing goes on. */
export interface Position {
  cookie: Opaque;
  verifier: Opaque;
}

export const START: Position = { cookie: '\0'.repeat(HYPER), verifier: '\0'.repeat(HYPER) };

/** An owner or a group whose number is not yet known. */
export interface NamedId {
  entry: number;
  /** The offset of its field in struct statx. */
  field: number;
  name: Opaque;
}

export interface Subdirectory {
  entry: number;
  name: string;
  handle: Opaque;
}

export class Page {
  /** A struct statx of STAT_BYTES for each entry, and then a linux_dirent64 for each. Neither `.` nor `..` is there. */
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly count: number;
  /** Those on the same volume that came with attributes and a handle. */
  readonly subdirectories: Subdirectory[];
  readonly namedIds: NamedId[];
  /** Nothing at the end of the directory. */
  next?: Position;

  constructor(bytes: Buffer, count: number, subdirectories: Subdirectory[], namedIds: NamedId[]) {
    this.bytes = bytes;
    this.view = statx.viewOf(bytes);
    this.count = count;
    this.subdirectories = subdirectories;
    this.namedIds = namedIds;
  }

  get firstRecord(): number {
    return this.count * statx.STAT_BYTES;
  }

  recordAfter(record: number): number {
    return record + this.view.getUint16(record + RECORD_LENGTH_OFFSET, true);
  }

  /** An entry's linux_dirent64, which has its name, its inode number and its cookie. */
  record(entry: number): Buffer {
    let at = this.firstRecord;
    for (let skipped = 0; skipped < entry; skipped++) at = this.recordAfter(at);
    return this.bytes.subarray(at, this.recordAfter(at));
  }

  holds(record: Buffer): boolean {
    return this.bytes.includes(record, this.firstRecord);
  }

  names(): string[] {
    const { bytes } = this;
    const names = [];
    for (let at = this.firstRecord; at < bytes.length; at = this.recordAfter(at)) {
      names.push(fromBytes(bytes.subarray(at + NAME_OFFSET, bytes.indexOf(0, at + NAME_OFFSET))));
    }
    return names;
  }

  /** Not if the server left them out, or the entry is on another volume. */
  hasStat(entry: number): boolean {
    return this.view.getUint32(entry * statx.STAT_BYTES + statx.MASK, true) !== 0;
  }

  dropStat(entry: number): void {
    this.view.setUint32(entry * statx.STAT_BYTES + statx.MASK, 0, true);
  }

  stat(entry: number): DataView {
    return new DataView(this.bytes.buffer, this.bytes.byteOffset + entry * statx.STAT_BYTES, statx.STAT_BYTES);
  }
}

function copyHyper(from: DataView, at: number, into: DataView, to: number): void {
  into.setInt32(to, from.getInt32(at + WORD), true);
  into.setInt32(to + WORD, from.getInt32(at), true);
}

/**
 * Builds one page at a time, with nothing allocated for an entry that is no directory. For each entry the decoder calls
 * `begin`, then any setters, then `commit`. A setter's `at` is an offset in the reply, already checked to lie in it.
 */
export class PageBuilder {
  volume!: Volume;
  #reply!: XdrReader;
  #records = Buffer.alloc(0);
  #recordView = statx.viewOf(this.#records);
  #stats = Buffer.alloc(0);
  #statView = statx.viewOf(this.#stats);
  #subdirectories: Subdirectory[] = [];
  #namedIds: NamedId[] = [];
  #count = 0;
  /** The offsets of the current entry's record and struct statx. */
  #record = 0;
  #stat = 0;
  #nameLength = 0;

  start(reply: XdrReader, volume: Volume): this {
    this.#reply = reply;
    this.volume = volume;
    this.#subdirectories = [];
    this.#namedIds = [];
    this.#stats.fill(0, 0, Math.min(this.#stat + statx.STAT_BYTES, this.#stats.length));
    this.#count = this.#record = this.#stat = 0;
    return this;
  }

  /** Starts an entry that has no name, no type and no attributes. */
  begin(): void {
    if (this.#stat + statx.STAT_BYTES > this.#stats.length) {
      this.#stats = Buffer.concat([this.#stats], (this.#stat + statx.STAT_BYTES) * 2);
      this.#statView = statx.viewOf(this.#stats);
    }
    const mostBytes = this.#record + NAME_OFFSET + MAX_NAME_BYTES + 2 * ALIGNMENT;
    if (mostBytes > this.#records.length) {
      this.#records = Buffer.concat([this.#records], mostBytes * 2);
      this.#recordView = statx.viewOf(this.#records);
    }
    for (let at = 0; at < NAME_OFFSET; at += WORD) this.#recordView.setInt32(this.#record + at, 0);
    this.#nameLength = 0;
  }

  readName(): void {
    const reply = this.#reply;
    const length = reply.length(MAX_NAME_BYTES);
    if (length === 0) throw new MalformedReply('a name is empty');
    const from = reply.skip(length);
    const to = this.#record + NAME_OFFSET;
    const { bytes } = reply;
    const records = this.#records;
    for (let at = 0; at < length; at++) {
      const byte = bytes[from + at];
      if (byte === 0 || byte === SLASH) throw new MalformedReply('a name holds a slash or a NUL');
      records[to + at] = byte;
    }
    this.#nameLength = length;
  }

  setCookie(at: number): void {
    copyHyper(this.#reply.view, at, this.#recordView, this.#record + COOKIE_OFFSET);
  }

  setListedInode(at: number): void {
    copyHyper(this.#reply.view, at, this.#recordView, this.#record + INODE_OFFSET);
  }

  /** Gives the entry its type. Its attributes count only if it is on the volume. */
  setType(nfsType: number, mode: number, isOnVolume: boolean): void {
    const type = nfsType < TYPES.length ? TYPES[nfsType] : UNKNOWN;
    this.#records[this.#record + TYPE_OFFSET] = type;
    this.#statView.setUint16(this.#stat + statx.MODE, (type << 12) | (mode & PERMISSION_BITS), true);
    this.setWord(statx.MASK, isOnVolume && type !== UNKNOWN ? STATX_BASIC_STATS : 0);
    this.setWord(statx.DEV_MAJOR, this.volume.major);
    this.setWord(statx.DEV_MINOR, this.volume.minor);
  }

  setWord(field: number, value: number): void {
    this.#statView.setInt32(this.#stat + field, value, true);
  }

  setHyper(field: number, at: number): void {
    copyHyper(this.#reply.view, at, this.#statView, this.#stat + field);
  }

  /** From a count of bytes, rounded up as the kernel does. */
  setBlocks(at: number): void {
    const high = this.#reply.view.getUint32(at);
    const low =
      (high % statx.BLOCK_BYTES) * 2 ** 23 + Math.ceil(this.#reply.view.getUint32(at + WORD) / statx.BLOCK_BYTES);
    this.setWord(statx.BLOCKS, low);
    this.setWord(statx.BLOCKS + WORD, (high >>> 9) + (low >= 2 ** 32 ? 1 : 0));
  }

  setNamedId(field: number, at: number, length: number): void {
    const id = this.volume.idsFor(field).getAt(this.#reply, at, length);
    if (id === undefined) this.#namedIds.push({ entry: this.#count, field, name: this.#reply.textAt(at, length) });
    else this.setWord(field, id);
  }

  /** Ends the entry. A length of zero says that it came without a handle. */
  commit(handleAt: number, handleLength: number): void {
    const records = this.#records;
    const name = this.#record + NAME_OFFSET;
    const end = name + this.#nameLength;
    if (this.#nameLength > 0 && this.#nameLength <= 2 && records[name] === DOT && records[end - 1] === DOT) {
      this.#stats.fill(0, this.#stat, this.#stat + statx.STAT_BYTES);
      while (this.#namedIds.at(-1)?.entry === this.#count) this.#namedIds.pop();
      return;
    }
    const isDirectory = records[this.#record + TYPE_OFFSET] === DIRECTORY;
    if (isDirectory && handleLength > 0 && this.#statView.getInt32(this.#stat + statx.MASK) !== 0) {
      const handle = this.#reply.textAt(handleAt, handleLength);
      this.#subdirectories.push({ entry: this.#count, name: fromBytes(records.subarray(name, end)), handle });
    }
    this.#recordView.setFloat64(end, 0);
    const next = (end + ALIGNMENT) & -ALIGNMENT;
    this.#recordView.setUint16(this.#record + RECORD_LENGTH_OFFSET, next - this.#record, true);
    this.#record = next;
    this.#stat += statx.STAT_BYTES;
    this.#count++;
  }

  finish(): Page {
    const bytes = Buffer.allocUnsafe(this.#stat + this.#record);
    this.#stats.copy(bytes, 0, 0, this.#stat);
    this.#records.copy(bytes, this.#stat, 0, this.#record);
    return new Page(bytes, this.#count, this.#subdirectories, this.#namedIds);
  }

  /** Reads the rest of a reply to READDIR, which has one shape in both versions. `readEntry` gives its cookie's offset. */
  readListing(from: Position, readEntry: (reply: XdrReader, builder: PageBuilder) => number): Page {
    const reply = this.#reply;
    const verifierAt = reply.skip(HYPER);
    let cookieAt = -1;
    while (reply.flag()) {
      this.begin();
      cookieAt = readEntry(reply, this);
    }
    const isAtEnd = reply.flag();
    const page = this.finish();
    if (isAtEnd) return page;
    page.next = {
      cookie: cookieAt < 0 ? from.cookie : reply.textAt(cookieAt, HYPER),
      verifier: reply.textAt(verifierAt, HYPER),
    };
    return page;
  }
}
