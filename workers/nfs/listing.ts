/** One directory that the server lists: its pages, and the attributes that came with them. */
import { EBADCOOKIE, EIO, ESTALE } from '../protocol/errno.js';
import { SYMLINK } from '../protocol/kinds.js';
import { STAT_BYTES, STATX_BYTES, typeOf } from '../protocol/statx.js';
import type { Batch } from '../source/batch.js';
import { NAME_OFFSET, RECORD_LENGTH_OFFSET } from '../source/records.js';
import { FOLLOW } from '../source/source.js';
import type { AskMount, Export } from './export.js';
import { ACCESS, failureOf, STALE } from './faults.js';
import { LEFT_TO_MOUNT } from './handles.js';
import { type Page, type Position, START } from './page.js';
import { type Opaque, WORD } from './xdr.js';

/** Many first pages share one COMPOUND. Larger pages than the later ones have kept servers from their other clients. */
const FIRST_PAGE_BYTES = 32 * 1024;
const LATER_PAGE_BYTES = 128 * 1024;
/** `.` and `..` may take a page each. */
const MAX_EMPTY_PAGES = 2;
/** BAD_COOKIE and NOT_SAME. */
const COOKIE_REJECTED = new Set([10_003, 10_027]);

/** Whether two records have the same inode number and cookie. */
function isSameRecord(one: DataView, at: number, other: DataView, otherAt: number): boolean {
  for (let word = 0; word < RECORD_LENGTH_OFFSET; word += WORD) {
    if (one.getInt32(at + word) !== other.getInt32(otherAt + word)) return false;
  }
  return true;
}

function answersFor(page: Page, entry: number, how: number): boolean {
  return page.hasStat(entry) && !(how & FOLLOW && typeOf(page.view, entry * STAT_BYTES) === SYMLINK);
}

export class Listing {
  isClosed = false;
  /** The page that is being given out, and the offset of its first record that has not been. */
  #page!: Page;
  #record = 0;
  /** The pages that have entries in the caller's batch. */
  #pages: Page[] = [];
  #byName?: Map<string, [Page, number]>;
  /** The next page, which is asked for while this one is dealt with. */
  #coming?: Promise<Page | number>;
  /** What shows that a server has gone back in the listing. */
  #cookies?: Set<Opaque>;
  #firstEntry?: Buffer;

  constructor(
    readonly served: Export,
    readonly path: string,
    readonly handle: Opaque,
    readonly askMount: AskMount,
  ) {}

  /** Gets the first page. False leaves the directory to the mount, which knows best what its failure is. */
  async start(): Promise<boolean> {
    const page = await this.#fetch(START, FIRST_PAGE_BYTES);
    if (typeof page !== 'number') this.#turnTo(page);
    return typeof page !== 'number';
  }

  /** Gives a page, or a transient errno. */
  async #fetch(from: Position, maxBytes: number): Promise<Page | number> {
    const { served } = this;
    const page = await served.client.list(served.volume, this.handle, from, maxBytes);
    // The mount can no longer be asked about a directory that was closed while its next page was on the way.
    if (this.isClosed) return ESTALE;
    if (typeof page === 'number') {
      if (COOKIE_REJECTED.has(page)) return EBADCOOKIE;
      if (!served.isProven && page !== ACCESS && page !== STALE) throw failureOf('READDIR', page);
      served.handles.set(this.path, LEFT_TO_MOUNT);
      return ESTALE;
    }
    const checking = served.accept(this.path, page, this.askMount);
    if (checking) await checking;
    return page;
  }

  #turnTo(page: Page): void {
    this.#page = page;
    this.#record = page.firstRecord;
  }

  /** A listing that makes no headway is not left to the mount, because the kernel may take it for complete. */
  async #fetchAfter(last: Page): Promise<Page | number> {
    const cookies = (this.#cookies ??= new Set([START.cookie]));
    let page = last;
    for (let emptyPages = 0; emptyPages <= MAX_EMPTY_PAGES; emptyPages++) {
      cookies.add(page.next!.cookie);
      const next = await this.#fetch(page.next!, LATER_PAGE_BYTES);
      if (typeof next === 'number') return next;
      if (this.#goesBack(last, next)) return EBADCOOKIE;
      if (!next.next) return next;
      if (next.count > 0) return cookies.has(next.next.cookie) ? EBADCOOKIE : next;
      page = next;
    }
    return EIO;
  }

  /** Pages differ in length, so one that repeats entries may still end at a new cookie, or at the directory's end. */
  #goesBack(last: Page, next: Page): boolean {
    if (last.count === 0) return false;
    return next.holds((this.#firstEntry ??= last.record(0))) || next.holds(last.record(last.count - 1));
  }

  /** Whether `give` must wait for `advance`. */
  get isDrained(): boolean {
    return this.#record === this.#page.bytes.length && this.#page.next !== undefined;
  }

  /** Gives zero, or a transient errno. */
  async advance(): Promise<number> {
    const page = await (this.#coming ?? this.#fetchAfter(this.#page));
    if (typeof page === 'number') return page;
    this.#coming = undefined;
    this.#turnTo(page);
    return 0;
  }

  /** Adds up to `size` bytes of records to the batch, and returns their number. */
  give(batch: Batch, size: number): number {
    const page = this.#page;
    const start = this.#record;
    let end = page.bytes.length;
    if (end - start > size) for (end = start; page.recordAfter(end) - start <= size;) end = page.recordAfter(end);
    this.#record = end;
    if (end > start) {
      if (batch.byteCount === 0) this.#pages = [];
      if (this.#pages.at(-1) !== page) this.#pages.push(page);
      this.#byName = undefined;
      batch.append(page.bytes.copy(batch.bytes, batch.byteCount, start, end));
    }
    batch.isComplete = end === page.bytes.length && !page.next;
    // A failure is met again when the page is awaited.
    if (page.next && !this.#coming) (this.#coming = this.#fetchAfter(page)).catch(() => {});
    return end - start;
  }

  /** As `Source.statNow`. The chosen entries are looked for in the order of the listing. */
  fillStats(batch: Batch, count: number, how: number): number {
    const { chosen, offsets, view, statView, errors } = batch;
    let filled = 0;
    for (const page of this.#pages) {
      let record = page.firstRecord;
      for (let index = 0; index < page.count && filled < count; index++, record = page.recordAfter(record)) {
        const entry = chosen[filled];
        if (!isSameRecord(view, offsets[entry] - NAME_OFFSET, page.view, record)) continue;
        if (!answersFor(page, index, how)) return filled;
        for (let at = 0; at < STAT_BYTES; at += WORD) {
          statView.setInt32(entry * STATX_BYTES + at, page.view.getInt32(index * STAT_BYTES + at, true), true);
        }
        errors[entry] = 0;
        filled++;
      }
    }
    return filled;
  }

  /** The attributes of an entry of the caller's batch, if they came with it. */
  statOf(name: string, how: number): DataView | undefined {
    this.#byName ??= new Map(this.#pages.flatMap((page) => page.names().map((each, entry) => [each, [page, entry]])));
    const [page, entry = 0] = this.#byName.get(name) ?? [];
    return page && answersFor(page, entry, how) ? page.stat(entry) : undefined;
  }
}
