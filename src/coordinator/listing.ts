import { isAscii } from 'node:buffer';
import { discard } from '../../workers/system/discard.js';
import { emptyList } from '../../workers/system/lists.js';
import { asBuffer, fromBytes } from '../../workers/names/paths.js';
import type { Failure, Job, PackedEntries } from '../../workers/protocol/task.js';
import type { Assignment } from './frontier.js';

/** The entries of one task. Names are decoded for one piece at a time, so that most of them die young. */
export class Unpacked {
  readonly #names: Buffer;
  readonly #isAscii: boolean;
  #left: number;

  constructor(readonly packed: PackedEntries) {
    this.#names = asBuffer(packed.names);
    this.#isAscii = isAscii(this.#names);
    this.#left = packed.kinds.length;
  }

  /** Each piece is asked for once: after the last, the bytes are gone. */
  takeNames(piece: number): string[] {
    const { nameStarts, counts } = this.packed;
    if (counts[piece] === 0) return emptyList();
    const start = nameStarts[piece];
    const end = (piece + 1 < nameStarts.length ? nameStarts[piece + 1] : this.#names.length) - 1;
    const text = this.#isAscii
      ? this.#names.toString('latin1', start, end)
      : fromBytes(this.#names.subarray(start, end));
    this.#left -= counts[piece];
    if (this.#left === 0) discard(this.#names);
    return text.split('\0');
  }
}

/** A run of one directory's entries: piece number `index` of a task, and its place in the columns. */
export interface Piece {
  entries: Unpacked;
  index: number;
  start: number;
  count: number;
}

/** One directory in the tree of what has been read ahead. */
export class Listing<Place> {
  /** What the consumer keeps about it. It is set by the time that the listing is wanted. */
  place!: Place;
  pieces: Piece[] = emptyList();
  /** One for each entry that is flagged ENTERED, in the same order. */
  children: Listing<Place>[] = emptyList();
  failures?: Failure[];
  /** Until it is finished, it has one of these two: it waits for a task, or is in one. */
  job?: Job;
  assignment?: Assignment<Listing<Place>>;
  /** It takes up a place in the read-ahead window. */
  started = false;
  /** The consumer has asked for it. */
  wanted = false;
  /** It was consumed or pruned. */
  gone = false;

  constructor(job?: Job) {
    this.job = job;
  }

  get isFinished(): boolean {
    return this.job === undefined && this.assignment === undefined;
  }
}
