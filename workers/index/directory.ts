import { ENTERED, FILE, TYPE_BITS } from '../protocol/kinds.js';
import { Block, MAX_ENTRIES } from './block.js';
import * as format from './format.js';
import type { IndexReader } from './reader.js';

/** One entry of a block. */
export interface Slot {
  block: Block;
  entry: number;
}

/** A run of one directory's entries. */
export interface IndexPiece {
  block: Block;
  row: number;
  from: number;
  to: number;
}

export interface RecordedFailure {
  answer: number;
  isOfOpening: boolean;
  /** If it concerns a whole subtree: how far above this directory that begins. */
  levelsUp?: number;
}

/** One directory of an index. It holds no block, so that a huge one takes no more memory than a small one. */
export class IndexDirectory {
  readonly number: number;
  readonly parent: number;
  failure?: RecordedFailure;
  hasExcluded = false;
  /** The offset of the block and the row in it, for each piece in order. */
  readonly #places: number[] = [];
  readonly #reader: IndexReader;
  /** By name: the piece and the entry, in one number. */
  #ways?: Map<string, number>;

  constructor(reader: IndexReader, number: number, parent: number) {
    this.number = number;
    this.parent = parent;
    this.#reader = reader;
    // Each number is given once, by one parent, so no file can make a walk endless.
    let lowestChild = Infinity;
    for (let offset = reader.lastBlockOf(number), later = Infinity; offset !== 0 || later === Infinity;) {
      const block = offset > 0 && offset < later ? reader.block(offset) : undefined;
      const rows = block?.rowsOf(number);
      if (!block || !rows) throw reader.damaged('a directory is not where its table says');
      for (let at = rows.length - 1; at >= 0; at--) {
        const row = rows[at];
        const first = block.word(row, format.FIRST_CHILD);
        const end = first + block.childCounts[row];
        if (block.word(row, format.PARENT) !== parent || (end > first && (first <= number || end > lowestChild))) {
          throw reader.damaged('its directories do not form a tree');
        }
        if (end > first) lowestChild = first;
        this.#takeRow(block, row);
        this.#places.push(row, offset);
      }
      later = offset;
      offset = block.word(rows[0], format.PREVIOUS) + block.word(rows[0], format.PREVIOUS + 1) * 2 ** 32;
    }
    this.#places.reverse();
  }

  #takeRow(block: Block, row: number): void {
    const flags = block.word(row, format.FLAGS);
    this.hasExcluded ||= (flags & format.HAS_EXCLUDED) !== 0;
    if (!(flags & (format.FAILED_TO_OPEN | format.FAILED_TO_READ))) return;
    const answer = -block.word(row, format.FAILURE) | 0;
    if (answer >= 0) throw this.#reader.damaged('a failure has no reason');
    const levels = block.word(row, format.LEVELS_UP);
    this.failure = {
      answer,
      isOfOpening: (flags & format.FAILED_TO_OPEN) !== 0,
      levelsUp: levels > 0 ? levels - 1 : undefined,
    };
  }

  get pieceCount(): number {
    return this.#places.length / 2;
  }

  piece(index: number): IndexPiece {
    const block = this.#reader.block(this.#places[2 * index]);
    const row = this.#places[2 * index + 1];
    return { block, row, from: block.firstEntries[row], to: block.firstEntries[row + 1] };
  }

  *slots(): Generator<Slot, void> {
    for (let index = 0; index < this.pieceCount; index++) {
      const { block, from, to } = this.piece(index);
      for (let entry = from; entry < to; entry++) yield { block, entry };
    }
  }

  /** The entry of this name, if it may be or lead to a directory. */
  way(name: string): Slot | undefined {
    if (!this.#ways) {
      this.#ways = new Map();
      for (let index = 0; index < this.pieceCount; index++) {
        const { block, from, to } = this.piece(index);
        for (let entry = from; entry < to; entry++) {
          if ((block.flags[entry] & TYPE_BITS) !== FILE) this.#ways.set(block.name(entry), index * MAX_ENTRIES + entry);
        }
      }
      this.#reader.remember(this);
    }
    const way = this.#ways.get(name);
    if (way === undefined) return undefined;
    return { block: this.piece(Math.floor(way / MAX_ENTRIES)).block, entry: way % MAX_ENTRIES };
  }

  /** The entries that have these names, in one pass. */
  find(names: string[]): Map<string, Slot> {
    const wanted = new Set(names);
    const found = new Map<string, Slot>();
    for (const slot of this.slots()) {
      const name = slot.block.name(slot.entry);
      if (wanted.has(name)) found.set(name, slot);
    }
    return found;
  }

  /** What the walk found in an entry, if it went in. */
  enter({ block, entry }: Slot): IndexDirectory | undefined {
    return block.flags[entry] & ENTERED ? this.#reader.directory(block.children[entry], this.number) : undefined;
  }
}
