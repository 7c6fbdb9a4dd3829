import * as errno from '../../shared/protocol/errno.js';
import type { Cursor, Position } from '../../shared/protocol/task.js';
import { read } from '../../sources/calls.js';
import type { ListOutcome } from '../../sources/lister.js';
import { LIST } from '../../sources/source.js';
import type { VisitedDirectory } from './visited-directory.js';
import { suspendDirectory } from './suspended.js';
import { confirmPage, fetchPage } from './page-request.js';
import { advance, holdSameNames, START_OF_LISTING } from './position.js';
import { retry } from './retry.js';
import type { ReusedListing } from './walk-state.js';

/** What a read gives: a batch of entries, which may be none; the end of the listing; or a failure. */
export type Reading = 'entries' | 'end' | { errno: number };

/** How far the fast path came. The entries that it read are in the visit's batch. */
export type Head =
  | { kind: 'page'; outcome: ListOutcome }
  /** `fd` is the answer to opening the directory. `last` is the end or the failure that followed the entries, if any did. */
  | { kind: 'records'; fd: number; last?: Reading };

/**
 * The entries of one directory, each exactly once. They come from one of three origins:
 *
 *   reused       an earlier index's listing, in a refresh
 *   lister       `directory.lister`, page by page. If the lister declines, the origin becomes the descriptor
 *   descriptor   `directory.fd`
 *
 * After a transient error or a change of origin, the listing is replayed: read from its start, with the entries that
 * were already delivered checked against a digest and skipped.
 *
 * Invariants: `position` counts exactly the entries that `read` has given. The origin is at `position`, unless
 * `#replayed` is set or `#inHand` has a reading.
 */
export class ListingReader {
  position = START_OF_LISTING;
  readonly #directory: VisitedDirectory;
  #reused?: ReusedListing;
  #cursor?: Cursor;
  /** Readings that are known already, and stand in for the next reads. */
  readonly #inHand: Reading[] = [];
  /** How far the replay has come, while there is one. */
  #replayed?: Position;

  constructor(directory: VisitedDirectory) {
    this.#directory = directory;
  }

  /** Begins the listing, or goes on from the fast path. Returns an errno if the directory cannot be opened. */
  async open(head?: Head): Promise<number> {
    const directory = this.#directory;
    if (head?.kind === 'records') {
      if (head.fd >= 0 && directory.visit.batch.byteCount > 0) this.#inHand.push('entries');
      if (head.last) this.#inHand.push(head.last);
      return directory.retryOpen(head.fd, LIST);
    }
    const reading =
      directory.lister && (await this.#takePage(head?.outcome ?? (await fetchPage(directory, undefined))));
    if (!reading) return directory.open(LIST);
    directory.syscall = 'open';
    if (typeof reading === 'object') return reading.errno;
    this.#inHand.unshift(reading);
    return 0;
  }

  /** Reads an earlier index's listing in place of the directory. */
  reuse(listing: ReusedListing): void {
    this.#reused = listing;
  }

  /** Goes on from an earlier task. `isInPlace` says that the next read gives the entries after the position. */
  resume({ delivered, digest, landmark, cursor }: Position, isInPlace: boolean): void {
    this.position = { delivered, digest, landmark };
    this.#cursor = isInPlace ? cursor : undefined;
    this.#replayed = isInPlace || delivered === 0 ? undefined : START_OF_LISTING;
  }

  /** Whether another task could read on from here. */
  get isInPlace(): boolean {
    return this.#inHand.length === 0 && !this.#replayed;
  }

  /** The position, with the cursor or the open directory that another task reads on from. */
  suspend(): Position {
    const directory = this.#directory;
    if (directory.lister) return { ...this.position, cursor: this.#cursor };
    return { ...this.position, suspended: suspendDirectory(directory.detach(), directory.source) };
  }

  /** Fills the batch with the next entries. */
  async read(size: number): Promise<Reading> {
    const directory = this.#directory;
    return retry(await this.#readNew(size), this.#mayRecover, async (last) => {
      const trouble = (last as { errno: number }).errno;
      if (trouble !== errno.EINTR) {
        const fd = directory.lister ? 0 : await directory.reopen(LIST, trouble);
        if (fd < 0) return { errno: fd };
        this.resume(this.position, false);
      }
      return this.#readNew(size);
    });
  }

  readonly #mayRecover = (reading: Reading): boolean => {
    const directory = this.#directory;
    // A failure to open the directory has had its retries already.
    if (typeof reading !== 'object' || directory.syscall !== 'getdents64') return false;
    // ENOENT says that the directory was removed. Opening it again tells whether that is so.
    const mayBeRemoved =
      reading.errno === errno.ENOENT && directory.path !== '' && !directory.source.traits.isImmutable;
    return mayBeRemoved || directory.isTransient(reading.errno);
  };

  /** Gives undefined if the lister has declined the directory. */
  async #takePage(unconfirmed: ListOutcome): Promise<Reading | undefined> {
    const directory = this.#directory;
    const outcome = await confirmPage(directory, unconfirmed);
    directory.syscall = 'getdents64';
    switch (outcome.kind) {
      case 'declined':
        return (directory.lister = undefined);
      case 'failed':
        directory.levelsUp = outcome.levelsUp;
        return { errno: outcome.errno };
      case 'listed':
        directory.omitsNames = outcome.omitsNames === true;
        this.#cursor = outcome.next;
        if (!outcome.next) this.#inHand.push('end');
        return 'entries';
    }
  }

  async #readOnce(size: number): Promise<Reading> {
    const directory = this.#directory;
    const { batch, source } = directory.visit;
    if (this.#inHand.length > 0) return this.#inHand.shift()!;
    if (this.#reused) {
      if (!this.#reused.read(batch)) this.#inHand.push('end');
      return 'entries';
    }
    if (directory.lister) {
      const reading = await this.#takePage(await fetchPage(directory, this.#cursor));
      if (reading) return reading;
      const fd = await directory.reopen(LIST);
      if (fd < 0) return { errno: fd };
      directory.syscall = 'getdents64';
      this.resume(this.position, false);
    }
    const byteCount = await read(source, directory.fd, batch, size);
    if (byteCount <= 0) return byteCount === 0 ? 'end' : { errno: byteCount };
    if (batch.isComplete) this.#inHand.push('end');
    return 'entries';
  }

  /** Reads until the batch has entries that were not delivered before. */
  async #readNew(size: number): Promise<Reading> {
    const directory = this.#directory;
    const { batch } = directory.visit;
    directory.syscall = 'getdents64';
    for (;;) {
      const reading = await this.#readOnce(size);
      if (reading !== 'entries') return reading === 'end' && this.#replayed ? { errno: errno.CHANGED } : reading;
      if (!this.#replayed) break;
      const known = Math.min(batch.count, this.position.delivered - this.#replayed.delivered);
      const replayed = (this.#replayed = advance(this.#replayed, batch, known));
      if (!replayed) return { errno: errno.REPEATING };
      if (replayed.delivered < this.position.delivered) continue;
      if (!holdSameNames(replayed, this.position)) return { errno: errno.CHANGED };
      // The cookies may differ this time.
      this.position = replayed;
      this.#replayed = undefined;
      batch.dropFirst(known);
      // An empty batch is no headway, and must not count as a retry that succeeded.
      if (batch.count > 0) break;
    }
    const position = advance(this.position, batch, batch.count);
    directory.isStarted ||= batch.count > 0;
    if (!position) return { errno: errno.REPEATING };
    this.position = this.#reused ? { ...position, isReused: true } : position;
    return 'entries';
  }
}
