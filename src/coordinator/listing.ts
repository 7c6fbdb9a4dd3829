import { discard } from '../../workers/shared/discard.js';
import { fromBytes } from '../../workers/shared/names.js';
import type { Failure, Job, PackedEntries } from '../../workers/shared/task.js';
import type { Assignment } from './frontier.js';

/** The entries of one task. Their names are decoded together, and only once one of them is wanted. */
export class Unpacked {
  #text?: string;
  /** Where the names of each piece begin in the text. */
  #starts: number[];

  constructor(readonly packed: PackedEntries) {
    this.#starts = packed.nameStarts;
  }

  /** Strings for one piece at a time, so that most of them die young. */
  namesOf(piece: number): string[] {
    const text = (this.#text ??= this.#decode());
    const start = this.#starts[piece];
    const end = piece + 1 < this.#starts.length ? this.#starts[piece + 1] : text.length;
    return start === end ? [] : text.slice(start, end - 1).split('\0');
  }

  #decode(): string {
    const { names, counts } = this.packed;
    const text = fromBytes(names);
    // Offsets in bytes hold only while each byte is a character.
    if (text.length !== names.length) {
      let at = 0;
      this.#starts = counts.map((count) => {
        const start = at;
        for (let name = 0; name < count; name++) at = text.indexOf('\0', at) + 1;
        return start;
      });
    }
    discard(names);
    return text;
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
  pieces: Piece[] = [];
  /** One for each entry that is flagged ENTERED, in the same order. */
  children: Listing<Place>[] = [];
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
