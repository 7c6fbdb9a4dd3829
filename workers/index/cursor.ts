import { copyWords } from '../collect/bytes.js';
import { TYPE_BITS } from '../protocol/kinds.js';
import type { Batch } from '../source/batch.js';
import { COOKIE_OFFSET, NAME_OFFSET, RECORD_LENGTH_OFFSET, recordBytes } from '../source/records.js';
import { deviceOfRecord, inodeWords, isMounted } from './attributes.js';
import { Block } from './block.js';
import { IndexDirectory } from './directory.js';
import * as format from './format.js';

/** The entry of its block that a record stands for, given where its name is. */
export function entryAt(bytes: Buffer, nameAt: number): number {
  return bytes[nameAt - NAME_OFFSET] | (bytes[nameAt - NAME_OFFSET + 1] << 8);
}

/** Reads a directory of an index as getdents64 would. */
export class Cursor {
  /** The block that the last read was from. */
  block?: Block;
  readonly #directory: IndexDirectory;
  /** The directory's own device, if the records are to have inode numbers. */
  readonly #device?: string;
  #piece = 0;
  #skipped: number;

  /** With `isLive`, the records are for a walk of the tree itself, and have real inode numbers where those are known. */
  constructor(directory: IndexDirectory, isLive: boolean, skipped = 0) {
    this.#directory = directory;
    this.#skipped = skipped;
    if (!isLive) return;
    const { block, row } = directory.piece(0);
    this.#device = deviceOfRecord(block.attributes, block.stamps[row]);
  }

  /** Adds the next records to the batch, all from one block. Returns their length, or zero at the end, or an errno. */
  read(batch: Batch, size: number): number {
    const directory = this.#directory;
    for (; this.#piece < directory.pieceCount; this.#piece++) {
      const { block, from, to } = directory.piece(this.#piece);
      if (this.#skipped < to - from) return this.#write((this.block = block), from + this.#skipped, to, batch, size);
      this.#skipped -= to - from;
    }
    return directory.failure?.answer ?? 0;
  }

  #write(block: Block, from: number, to: number, batch: Batch, size: number): number {
    const { bytes, view, byteCount: start } = batch;
    const { starts, flags } = block;
    let at = start;
    let entry = from;
    for (; entry < to; entry++) {
      const length = starts[entry + 1] - starts[entry];
      const recordLength = recordBytes(length);
      if (at + recordLength > start + size) break;
      view.setInt32(at, entry, true);
      view.setInt32(at + 4, 0, true);
      if (this.#device) this.#writeInode(block, entry, view, at);
      view.setFloat64(at + COOKIE_OFFSET, 0, true);
      view.setUint32(at + RECORD_LENGTH_OFFSET, recordLength | ((flags[entry] & TYPE_BITS) << 16), true);
      bytes[copyWords(block.view, starts[entry], length, view, at + NAME_OFFSET)] = 0;
      at += recordLength;
    }
    this.#skipped += entry - from;
    batch.append(at - start);
    batch.isComplete = entry === to && this.#piece === this.#directory.pieceCount - 1 && !this.#directory.failure;
    // The stats of a batch come from one block, so no read may add to this one.
    batch.isLarge = !batch.isComplete;
    return at - start;
  }

  /** The number of what was mounted on an entry is not the entry's own, and would look like a replacement once unmounted. */
  #writeInode(block: Block, entry: number, view: DataView, at: number): void {
    const isKnown =
      block.flags[entry] & format.HAS_OWN && !isMounted(block.attributes, block.records[entry], this.#device!);
    const words = isKnown ? inodeWords(block.attributes, block.records[entry]) : undefined;
    view.setInt32(at, words?.[0] ?? 0, true);
    view.setInt32(at + 4, words?.[1] ?? 0, true);
  }
}
