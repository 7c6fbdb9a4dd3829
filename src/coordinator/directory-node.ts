import { isAscii } from 'node:buffer';
import { discard } from '../../workers/shared/system/discard.js';
import { emptyList } from '../../workers/shared/system/lists.js';
import { asBuffer, fromBytes } from '../../workers/shared/names/paths.js';
import type { Failure, Job, PackedEntries } from '../../workers/shared/protocol/task.js';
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

/** A run of one directory's entries: piece number `index` of a task, and its range in the columns. */
export interface Piece {
  entries: Unpacked;
  index: number;
  start: number;
  count: number;
}

/** One directory in the tree of what has been read ahead. */
export class DirectoryNode<Data> {
  /** What the consumer keeps about the directory. The consumer sets it before it asks for the listing. */
  data!: Data;
  pieces: Piece[] = emptyList();
  /** One for each entry that is flagged ENTERED, in the same order. */
  children: DirectoryNode<Data>[] = emptyList();
  failures?: Failure[];
  /** An unfinished listing has one of these two: a job that waits for a task, or the task that it is in. */
  job?: Job;
  assignment?: Assignment<DirectoryNode<Data>>;
  /** The listing counts against the read-ahead window. */
  isInWindow = false;
  /** The consumer has not come to it yet; or has asked for it; or has consumed or pruned it. */
  state: 'ahead' | 'wanted' | 'done' = 'ahead';

  get isFinished(): boolean {
    return this.job === undefined && this.assignment === undefined;
  }
}
