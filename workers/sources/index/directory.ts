import { toBytes } from '../../shared/names/paths.js';
import { TOO_DEEP_FOR_INDEX } from '../../shared/protocol/errno.js';
import { ENTERED } from '../../shared/protocol/kinds.js';
import type { Block } from './block.js';
import * as format from './format.js';
import { NameTable } from './name-table.js';

/** One entry of a block. */
export interface StoredEntry {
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

/** Where a directory is in its tree. */
export interface Lineage {
  parent: number;
  /** The length of its path from the root, and the sum of that and of the lengths of all the paths above it. */
  pathBytes: number;
  chainBytes: number;
}

/** What a directory needs from the reader of its index. */
export interface DirectoryReader {
  lastBlockOf(number: number): number;
  block(offset: number): Block;
  directory(number: number, lineage: Lineage): IndexDirectory;
  remember(directory: IndexDirectory): void;
  damaged(problem: string): Error;
}

/** A walk holds the path of every level that it is in, so its memory grows with the square of the depth. */
export const MAX_CHAIN_BYTES = 2 ** 27;
const PIECE_NUMBERS = 3;

/** The lineage of a subdirectory whose name has this length. */
export function lineageBelow({ number, lineage }: IndexDirectory, nameBytes: number): Lineage {
  const pathBytes = lineage.pathBytes + 1 + nameBytes;
  return { parent: number, pathBytes, chainBytes: lineage.chainBytes + pathBytes };
}

/** One directory of an index. It holds no block, so that a huge one takes no more memory than a small one. */
export class IndexDirectory {
  readonly number: number;
  readonly lineage: Lineage;
  failure?: RecordedFailure;
  hasExcluded = false;
  /**
   * For each piece, from the last to the first: its block's offset, its row there, and how many entries lie between its
   * start and the directory's end.
   */
  readonly #pieces: number[] = [];
  readonly #reader: DirectoryReader;
  #names?: NameTable;

  constructor(reader: DirectoryReader, number: number, lineage: Lineage) {
    this.number = number;
    this.lineage = lineage;
    this.#reader = reader;
    if (lineage.chainBytes > MAX_CHAIN_BYTES) {
      this.failure = { answer: TOO_DEEP_FOR_INDEX, isOfOpening: true };
      return;
    }
    // Each number is given once, by one parent, so no file can make a walk endless.
    let lowestChild = Infinity;
    let entries = 0;
    for (let offset = reader.lastBlockOf(number), later = Infinity; offset !== 0 || later === Infinity;) {
      const block = offset > 0 && offset < later ? reader.block(offset) : undefined;
      const rows = block?.rowsOf(number);
      if (!block || !rows) throw reader.damaged('a directory is not where its table says');
      for (let at = rows.length - 1; at >= 0; at--) {
        const row = rows[at];
        const first = block.word(row, format.FIRST_CHILD);
        const end = first + block.childCounts[row];
        if (
          block.word(row, format.PARENT) !== lineage.parent ||
          (end > first && (first <= number || end > lowestChild))
        ) {
          throw reader.damaged('its directories do not form a tree');
        }
        if (end > first) lowestChild = first;
        this.#takeRow(block, row);
        this.#pieces.push(offset, row, (entries += block.word(row, format.COUNT)));
      }
      later = offset;
      offset = block.word(rows[0], format.PREVIOUS) + block.word(rows[0], format.PREVIOUS + 1) * 2 ** 32;
    }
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
    return this.#pieces.length / PIECE_NUMBERS;
  }

  /** Where the numbers of a piece begin in `#pieces`. */
  #placeOf(index: number): number {
    return this.#pieces.length - (index + 1) * PIECE_NUMBERS;
  }

  /** How many entries come before a piece. */
  #firstPosition(index: number): number {
    return this.#entryCount - this.#pieces[this.#placeOf(index) + 2];
  }

  get #entryCount(): number {
    return this.#pieces.at(-1) ?? 0;
  }

  piece(index: number): IndexPiece {
    const block = this.#reader.block(this.#pieces[this.#placeOf(index)]);
    const row = this.#pieces[this.#placeOf(index) + 1];
    return { block, row, from: block.firstEntries[row], to: block.firstEntries[row + 1] };
  }

  *storedEntries(): Generator<StoredEntry, void> {
    for (let index = 0; index < this.pieceCount; index++) {
      const { block, from, to } = this.piece(index);
      for (let entry = from; entry < to; entry++) yield { block, entry };
    }
  }

  #entryAt(position: number): StoredEntry {
    let index = 0;
    for (let end = this.pieceCount; end - index > 1;) {
      const middle = (index + end) >>> 1;
      if (this.#firstPosition(middle) <= position) index = middle;
      else end = middle;
    }
    const { block, from } = this.piece(index);
    return { block, entry: from + position - this.#firstPosition(index) };
  }

  #hashNames(): NameTable {
    const table = new NameTable(this.#entryCount);
    for (let index = 0, position = 0; index < this.pieceCount; index++) {
      const { block, from, to } = this.piece(index);
      for (let entry = from; entry < to; entry++)
        table.add(position++, block.names, block.starts[entry], block.starts[entry + 1]);
    }
    this.#reader.remember(this);
    return table;
  }

  /** The entry of this name. Only the first call passes over the directory. */
  way(name: string): StoredEntry | undefined {
    for (const position of (this.#names ??= this.#hashNames()).candidates(toBytes(name))) {
      const stored = this.#entryAt(position);
      if (stored.block.name(stored.entry) === name) return stored;
    }
    return undefined;
  }

  find(names: string[]): Map<string, StoredEntry | undefined> {
    return new Map(names.map((name) => [name, this.way(name)]));
  }

  /** The number of a subdirectory, if the writer entered it. Unlike `enter`, it reads no further block. */
  numberOf({ block, entry }: StoredEntry): number | undefined {
    return block.flags[entry] & ENTERED ? block.children[entry] : undefined;
  }

  /** What the walk found in an entry, if it went in. */
  enter({ block, entry }: StoredEntry): IndexDirectory | undefined {
    if (!(block.flags[entry] & ENTERED)) return undefined;
    return this.#reader.directory(
      block.children[entry],
      lineageBelow(this, block.starts[entry + 1] - block.starts[entry]),
    );
  }
}
