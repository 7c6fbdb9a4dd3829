import { fromBytes } from '../../workers/shared/names.js';
import type { Failure, Job, PackedEntries } from '../../workers/shared/task.js';
import type { Assignment } from './frontier.js';

/** The entries of one task. Their names are decoded together, and only once one of them is wanted. */
export class Unpacked {
  #names?: string[];

  constructor(readonly packed: PackedEntries) {}

  get names(): string[] {
    return (this.#names ??= fromBytes(this.packed.names).split('\0'));
  }
}

/** A run of one directory's entries. */
export interface Piece {
  entries: Unpacked;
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
