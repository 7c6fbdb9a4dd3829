import * as errno from '../protocol/errno.js';
import type { Position } from '../protocol/task.js';
import type { Batch } from '../source/batch.js';
import { read } from '../source/calls.js';
import { LIST } from '../source/source.js';
import type { Directory } from './directory.js';
import { advance, holdSameNames, START_OF_LISTING } from './position.js';
import { retry } from './retry.js';
import type { ReusedListing } from './walk-state.js';

/** The answer of `Reader.read` when the batch has entries. */
const MORE = 1;

/**
 * The entries of an open directory, each exactly once. After a transient error the directory is opened again and
 * replayed: read from its start, with the entries that were already delivered checked against a digest and skipped.
 */
export class Reader {
  /** How far the listing has been read. */
  position = START_OF_LISTING;
  /** In a refresh: the listing of the earlier index, which is read in place of the directory. */
  reused?: ReusedListing;
  readonly #directory: Directory;
  readonly #batch: Batch;
  /** The answers that the short path got, which stand in for the next reads. */
  readonly #earlierAnswers: number[] = [];
  /** How far the replay has come, while there is one. */
  #replay?: Position;

  constructor(directory: Directory, batch: Batch) {
    this.#directory = directory;
    this.#batch = batch;
  }

  /** Goes on from the short path: from the records in the batch, and the zero or errno that followed them if any did. */
  continueFrom(lastAnswer: number | undefined): void {
    const { byteCount, isComplete } = this.#batch;
    if (byteCount > 0) this.#earlierAnswers.push(byteCount);
    if (lastAnswer !== undefined || isComplete) this.#earlierAnswers.push(lastAnswer ?? 0);
  }

  /** Goes on from an earlier task. `isInPlace` says that the next read gives the entries after the position. */
  resume({ delivered, digest, landmark }: Position, isInPlace: boolean): void {
    this.position = { delivered, digest, landmark };
    if (!isInPlace && delivered > 0) this.#replay = START_OF_LISTING;
  }

  /** Whether the descriptor is at the position, so that another task could read on. */
  get isInPlace(): boolean {
    return this.#earlierAnswers.length === 0 && !this.#replay;
  }

  /** Fills the batch with the next entries. Returns a positive number, or zero at the end, or an errno. */
  async read(size: number): Promise<number> {
    return retry(await this.#readNew(size), this.#mayRecover, async (trouble) => {
      if (trouble !== errno.EINTR) {
        const fd = await this.#directory.reopen(LIST, trouble);
        if (fd < 0) return fd;
        this.resume(this.position, false);
      }
      return this.#readNew(size);
    });
  }

  readonly #mayRecover = (answer: number): boolean => {
    const { syscall, path, source, isTransient } = this.#directory;
    // ENOENT says that the directory was removed. Opening it again tells whether that is so.
    const mayBeRemoved = answer === errno.ENOENT && path !== '' && !source.traits.isFinal;
    return syscall === 'getdents64' && (isTransient(answer) || mayBeRemoved);
  };

  async #readOnce(size: number): Promise<number> {
    const { source, fd } = this.#directory;
    const batch = this.#batch;
    const earlier = this.#earlierAnswers.shift();
    if (earlier !== undefined) return earlier;
    batch.clear(size);
    const answer = this.reused ? this.reused.read(batch, size) : await read(source, fd, batch, size);
    if (answer > 0 && batch.isComplete) this.#earlierAnswers.push(0);
    return answer;
  }

  /** Reads until the batch has entries that were not delivered before. */
  async #readNew(size: number): Promise<number> {
    const batch = this.#batch;
    this.#directory.syscall = 'getdents64';
    for (;;) {
      const answer = await this.#readOnce(size);
      if (answer <= 0) return answer === 0 && this.#replay ? errno.CHANGED : answer;
      if (!this.#replay) break;
      const known = Math.min(batch.count, this.position.delivered - this.#replay.delivered);
      const replayed = (this.#replay = advance(this.#replay, batch, known));
      if (!replayed) return errno.REPEATING;
      if (replayed.delivered < this.position.delivered) continue;
      if (!holdSameNames(replayed, this.position)) return errno.CHANGED;
      // The cookies may differ this time.
      this.position = replayed;
      this.#replay = undefined;
      batch.dropFirst(known);
      // An empty batch is no headway, and must not count as a retry that succeeded.
      if (batch.count > 0) break;
    }
    const position = advance(this.position, batch, batch.count);
    this.#directory.isStarted ||= batch.count > 0;
    if (!position) return errno.REPEATING;
    this.position = position;
    return MORE;
  }
}
