import { copyWords } from '../collect/bytes.js';
import { recordBytes } from '../kernel/batch.js';
import { TYPE_BITS } from '../protocol/kinds.js';
import { viewOf } from '../protocol/statx.js';
import { inodeWords } from './attributes.js';
import { Block } from './block.js';
import { IndexDirectory } from './directory.js';
import * as format from './format.js';

// struct linux_dirent64, getdents(2)
const COOKIE_OFFSET = 8;
const RECORD_LENGTH_OFFSET = 16;
const NAME_OFFSET = 19;

/** The entry of its block that a record stands for, given where its name is. */
export function entryAt(bytes: Buffer, nameAt: number): number {
  return bytes[nameAt - NAME_OFFSET] | (bytes[nameAt - NAME_OFFSET + 1] << 8);
}

const views = new WeakMap<Buffer, DataView>();

/** Reads a directory of an index as getdents64 would. */
export class Cursor {
  /** The block that the last read was from. */
  block?: Block;
  readonly #directory: IndexDirectory;
  readonly #isLive: boolean;
  #piece = 0;
  #skipped: number;

  /** With `isLive`, the records are for a walk of the tree itself, and have real inode numbers where those are known. */
  constructor(directory: IndexDirectory, isLive: boolean, skipped = 0) {
    this.#directory = directory;
    this.#isLive = isLive;
    this.#skipped = skipped;
  }

  read(into: Buffer, size: number): number {
    const directory = this.#directory;
    for (; this.#piece < directory.pieceCount; this.#piece++) {
      const { block, from, to } = directory.piece(this.#piece);
      if (this.#skipped < to - from) return this.#write((this.block = block), from + this.#skipped, to, into, size);
      this.#skipped -= to - from;
    }
    return directory.failure?.answer ?? 0;
  }

  #write(block: Block, from: number, to: number, into: Buffer, size: number): number {
    let view = views.get(into);
    if (!view) views.set(into, (view = viewOf(into)));
    const { starts, flags } = block;
    let at = 0;
    let last = 0;
    let entry = from;
    for (; entry < to; entry++) {
      const length = starts[entry + 1] - starts[entry];
      const recordLength = recordBytes(length);
      if (at + recordLength > size) break;
      view.setInt32(at, entry, true);
      view.setInt32(at + 4, 0, true);
      if (this.#isLive) this.#writeInode(block, entry, view, at);
      view.setFloat64(at + COOKIE_OFFSET, 0, true);
      view.setUint32(at + RECORD_LENGTH_OFFSET, recordLength | ((flags[entry] & TYPE_BITS) << 16), true);
      into[copyWords(block.view, starts[entry], length, view, at + NAME_OFFSET)] = 0;
      last = at;
      at += recordLength;
    }
    this.#skipped += entry - from;
    // As on ext4, the greatest cookie marks the last record.
    if (entry === to && this.#piece === this.#directory.pieceCount - 1 && !this.#directory.failure) {
      view.setInt32(last + COOKIE_OFFSET, -1, true);
      view.setInt32(last + COOKIE_OFFSET + 4, 0x7fffffff, true);
    }
    return at;
  }

  #writeInode(block: Block, entry: number, view: DataView, at: number): void {
    const words = block.flags[entry] & format.HAS_OWN ? inodeWords(block.attributes, block.records[entry]) : undefined;
    view.setInt32(at, words?.[0] ?? 0, true);
    view.setInt32(at + 4, words?.[1] ?? 0, true);
  }
}
