import { TYPE_BITS } from '../../shared/protocol/kinds.js';
import { FOLD_FACTOR } from '../../shared/protocol/statx.js';
import type { Batch } from '../batch.js';
import { deviceOfRecord, inodeWords, isMounted } from './attributes.js';
import type { Block } from './block.js';
import type { IndexDirectory } from './directory.js';
import { HAS_OWN } from './format.js';

/** Replaces the batch's entries with a run of a block's. */
export function loadEntries(batch: Batch, { view, starts, flags }: Block, from: number, to: number): void {
  batch.clear(0, 'added');
  for (let entry = from; entry < to; entry++) {
    batch.add(view, starts[entry], starts[entry + 1] - starts[entry], flags[entry] & TYPE_BITS);
  }
}

/** Reads a directory of an earlier index for a refresh, which walks the tree itself and so needs real inode numbers. */
export class ReusedDirectory {
  readonly #directory: IndexDirectory;
  readonly #device: string;
  #piece = 0;
  #skipped: number;

  /** The first `skipped` entries were read by an earlier task. */
  constructor(directory: IndexDirectory, skipped = 0) {
    const { block, row } = directory.piece(0);
    this.#directory = directory;
    this.#device = deviceOfRecord(block.attributes, block.stamps[row]);
    this.#skipped = skipped;
  }

  /** Fills the batch with the next piece. Returns whether more follow. */
  read(batch: Batch): boolean {
    batch.clear(0, 'added');
    while (batch.count === 0 && this.#piece < this.#directory.pieceCount) {
      const { block, from, to } = this.#directory.piece(this.#piece++);
      const start = Math.min(to, from + this.#skipped);
      this.#skipped -= start - from;
      loadEntries(batch, block, start, to);
      for (let entry = start; entry < to; entry++) batch.inodes[entry - start] = this.#inodeOf(block, entry);
    }
    return this.#piece < this.#directory.pieceCount;
  }

  /** The number of what was mounted on an entry is not the entry's own, and would look like a replacement once unmounted. */
  #inodeOf({ flags, attributes, records }: Block, entry: number): number {
    if (!(flags[entry] & HAS_OWN) || isMounted(attributes, records[entry], this.#device)) return 0;
    const [low, high] = inodeWords(attributes, records[entry]);
    return low ^ Math.imul(high, FOLD_FACTOR);
  }
}
