/** Decodes what a server says of a run of entries, straight into a batch. */
import { BLOCK, CHARACTER, DIRECTORY, FIFO, FILE, SOCKET, SYMLINK, UNKNOWN } from '../../shared/protocol/kinds.js';
import * as statx from '../../shared/protocol/statx.js';
import type { Batch, ListedAttributes } from '../batch.js';
import { FOLLOW } from '../source.js';
import { MalformedReply } from './faults.js';
import type { Volume } from './volume.js';
import { type Opaque, WORD, type XdrReader } from './xdr.js';
import { DOT } from '../../shared/names/paths.js';

export const HYPER = 8;
/** Small, so that many first pages share one COMPOUND. */
export const FIRST_PAGE_BYTES = 32 * 1024;
/** A server that counts characters can pass the usual 255 bytes. */
const MAX_NAME_BYTES = 1024;
const PERMISSION_BITS = 0o7777;
const OWNER_MAY_LIST = 0o500;
/** By ftype3 and nfs_ftype4. */
const TYPES = [UNKNOWN, FILE, DIRECTORY, BLOCK, CHARACTER, SYMLINK, SOCKET, FIFO];

/** In `batch.errors`: the entry came without attributes that can be used, so the mount has to be asked. */
export const NO_ATTRIBUTES = 1;
/** In place of a handle: this directory is left to the mount. */
export const LEFT_TO_MOUNT = '';

/** What a READDIR goes on from. */
export interface Resumption {
  cookie: Opaque;
  verifier: Opaque;
}

export const START: Resumption = { cookie: '\0'.repeat(HYPER), verifier: '\0'.repeat(HYPER) };

/** An owner or a group whose number is not yet known. */
export interface NamedId {
  entry: number;
  /** The offset of its field in struct statx. */
  field: number;
  name: Opaque;
}

/** What a reply says beside the entries, which are in the batch. */
export class Page {
  /** The subdirectories on the same volume that came with attributes and a handle. */
  subdirectories: { entry: number; handle: Opaque }[] | undefined;
  namedIds: NamedId[] | undefined;
  /** Undefined at the end of the directory. */
  next: Resumption | undefined;
  /** If `next` is set: the cookie that leads to the batch's last entry. */
  priorCookie = '';
}

/** The attributes are in the batch already. Only the mount can follow a link. */
const DECODED: ListedAttributes = {
  answerChosen({ chosen, chosenCount, errors, kinds }, callFlags) {
    let answered = 0;
    for (let at = 0; at < chosenCount; at++) {
      const entry = chosen[at];
      if (errors[entry] !== 0 || (callFlags & FOLLOW && kinds[entry] === SYMLINK)) continue;
      chosen[at] = chosen[answered];
      chosen[answered++] = entry;
    }
    return answered;
  },
};

/** A server may let an owner list what the mode forbids, where the kernel would ask first and refuse. */
export function mayList(mode: number): boolean {
  return (mode & OWNER_MAY_LIST) === OWNER_MAY_LIST;
}

/**
 * Builds one page at a time, with nothing allocated for an entry that is no directory. For each entry the decoder calls
 * `readName` or `beginUnnamed`, then any setters, then `commit`. A setter's `at` is an offset in the reply, already
 * checked to lie in it.
 */
export class PageBuilder {
  volume!: Volume;
  page!: Page;
  #reply!: XdrReader;
  #batch!: Batch;
  #entry = 0;
  #stat = 0;

  start(reply: XdrReader, volume: Volume, batch: Batch): this {
    this.#reply = reply;
    this.#batch = batch;
    this.volume = volume;
    this.page = new Page();
    batch.clear(0, 'added');
    batch.attributes = DECODED;
    return this;
  }

  #begin(start: number, length: number): void {
    const batch = this.#batch;
    const { types } = batch;
    this.#entry = batch.add(this.#reply.view, start, length, UNKNOWN);
    batch.types = types;
    batch.errors[this.#entry] = NO_ATTRIBUTES;
  }

  /** Starts the one entry of a reply to GETATTR or LOOKUP. */
  beginUnnamed(): void {
    this.#begin(0, 0);
  }

  /** Starts an entry that has no type and no attributes. */
  readName(): void {
    const reply = this.#reply;
    const length = reply.length(MAX_NAME_BYTES);
    if (length === 0) throw new MalformedReply('a name is empty');
    const start = reply.skip(length);
    const { view } = reply;
    // Four bytes at a time: the top bit of a byte is set if that byte is a NUL or a slash.
    let forbidden = 0;
    for (let at = start, left = length; left > 0; at += WORD, left -= WORD) {
      const word = view.getInt32(at, true) | (left < WORD ? -1 << (left * 8) : 0);
      const slashes = word ^ 0x2f2f2f2f;
      forbidden |= ((word - 0x01010101) & ~word) | ((slashes - 0x01010101) & ~slashes);
    }
    if (forbidden & 0x80808080) throw new MalformedReply('a name holds a slash or a NUL');
    this.#begin(start, length);
  }

  /** Folds the number as `statx.foldInode` does. */
  setInode(at: number): void {
    const { view } = this.#reply;
    this.#batch.inodes[this.#entry] = view.getInt32(at + WORD) ^ Math.imul(view.getInt32(at), statx.FOLD_FACTOR);
  }

  /** Gives the entry its type. Returns whether its attributes are wanted: only then may the other setters be called. */
  setType(nfsType: number, isOnVolume: boolean): boolean {
    const batch = this.#batch;
    const { volume } = this;
    const type = (batch.kinds[this.#entry] = nfsType < TYPES.length ? TYPES[nfsType] : UNKNOWN);
    if (!isOnVolume || type === UNKNOWN || (type !== DIRECTORY && volume.attributes === 'types')) return false;
    batch.reserveStats();
    batch.errors[this.#entry] = 0;
    const stat = (this.#stat = this.#entry * statx.STATX_BYTES);
    const { statView } = batch;
    for (let at = 0; at < statx.DEV_MAJOR; at += HYPER) statView.setFloat64(stat + at, 0);
    this.setWord(statx.DEV_MAJOR, volume.major);
    this.setWord(statx.DEV_MINOR, volume.minor);
    return true;
  }

  setMode(mode: number): void {
    this.setWord(statx.MODE, (this.#batch.kinds[this.#entry] << 12) | (mode & PERMISSION_BITS));
  }

  setWord(field: number, value: number): void {
    this.#batch.statView.setInt32(this.#stat + field, value, true);
  }

  setHyper(field: number, at: number): void {
    const { view } = this.#reply;
    const { statView } = this.#batch;
    statView.setInt32(this.#stat + field, view.getInt32(at + WORD), true);
    statView.setInt32(this.#stat + field + WORD, view.getInt32(at), true);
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
    if (id !== undefined) this.setWord(field, id);
    else (this.page.namedIds ??= []).push({ entry: this.#entry, field, name: this.#reply.textAt(at, length) });
  }

  /** Ends the entry, or drops it if it is `.` or `..`. A length of zero says that it came without a handle. */
  commit(handleAt: number, handleLength: number): void {
    const batch = this.#batch;
    const entry = this.#entry;
    const length = batch.lengths[entry];
    const name = batch.offsets[entry];
    if (length > 0 && length <= 2 && batch.bytes[name] === DOT && batch.bytes[name + length - 1] === DOT) {
      batch.count--;
      while (this.page.namedIds?.at(-1)?.entry === entry) this.page.namedIds.pop();
      return;
    }
    batch.types |= 1 << batch.kinds[entry];
    if (batch.kinds[entry] !== DIRECTORY || handleLength === 0 || batch.errors[entry] !== 0) return;
    const isKept = this.volume.isAny || mayList(batch.statView.getUint16(this.#stat + statx.MODE, true));
    const handle = isKept ? this.#reply.textAt(handleAt, handleLength) : LEFT_TO_MOUNT;
    (this.page.subdirectories ??= []).push({ entry, handle });
  }

  /** Reads the rest of a reply to READDIR, which has one shape in both versions. `readEntry` gives its cookie's offset. */
  readListing(from: Resumption, readEntry: (reply: XdrReader, builder: PageBuilder) => number): Page {
    const reply = this.#reply;
    const batch = this.#batch;
    const { page } = this;
    const verifierAt = reply.skip(HYPER);
    let cookieAt = -1;
    let priorCookieAt = -1;
    while (reply.flag()) {
      const { count } = batch;
      const before = cookieAt;
      cookieAt = readEntry(reply, this);
      if (batch.count > count) priorCookieAt = before;
    }
    const isAtEnd = reply.flag();
    if (isAtEnd) return page;
    const cookie = (at: number): Opaque => (at < 0 ? from.cookie : reply.textAt(at, HYPER));
    page.next = { cookie: cookie(cookieAt), verifier: reply.textAt(verifierAt, HYPER) };
    page.priorCookie = cookie(priorCookieAt);
    return page;
  }
}
