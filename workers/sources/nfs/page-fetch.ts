/** One page of one directory, with the further requests that it takes when the server misbehaves. */
import { EBADCOOKIE, EIO } from '../../shared/protocol/errno.js';
import { UNKNOWN } from '../../shared/protocol/kinds.js';
import type { Batch } from '../batch.js';
import { DECLINED, type ListRequest, WHOLE_LISTING } from '../lister.js';
import type { Export } from './export.js';
import { ACCESS, failureOf, NOENT, STALE } from './faults.js';
import { FIRST_PAGE_BYTES, LEFT_TO_MOUNT, type Page, type Resumption, START } from './page.js';
import type { NfsReference } from './reference.js';
import type { NfsRequest } from './request.js';
import type { Volume } from './volume.js';
import type { Opaque } from './xdr.js';

/** Larger pages than these have kept servers from their other clients. */
const LATER_PAGE_BYTES = 128 * 1024;
const SMALLEST_PAGE_BYTES = 4096;
/** `.` and `..` may take a page each. */
const MAX_EMPTY_PAGES = 2;
/** How often one page is asked for again, in a directory that keeps changing. */
const MAX_RECOVERIES = 12;
/** BAD_COOKIE and NOT_SAME. */
const COOKIE_REJECTED = new Set([10_003, 10_027]);
/** A few first entries, since any may be deleted, show a listing that starts over. Page ends show one that goes back. */
const FIRST_LANDMARKS = 4;
const MAX_LANDMARKS = 64;

/** An entry that was delivered, and must not come again, with whatever cookie. */
type Landmark = [inode: number, name: string];

interface NfsCursor extends Resumption {
  /** The cookie that leads to the last entry that was delivered, which is the last of the landmarks. */
  priorCookie: Opaque;
  landmarks: Landmark[];
}

function landmarkAt(batch: Batch, entry: number): Landmark {
  return [batch.inodes[entry], batch.name(entry)];
}

/** The first of the batch's entries that is one of the landmarks, or -1. */
function findLandmark(batch: Batch, landmarks: Landmark[]): number {
  const inodes = new Set(landmarks.map(([inode]) => inode));
  return batch.inodes.subarray(0, batch.count).findIndex((inode, entry) => {
    const name = inodes.has(inode) ? batch.name(entry) : undefined;
    return name !== undefined && landmarks.some((landmark) => landmark[1] === name && landmark[0] === inode);
  });
}

/**
 * A server may reject a cookie after any change to the directory. As Linux does, the request then gets a fresh verifier
 * and goes on. The cookie may mean something else by then, so it must lead to the last entry that was delivered:
 *
 *   reading  --cookie rejected-->  renewing (from the start, for the verifier)  -->  rejoining (from the prior cookie)
 */
export class PageFetch implements NfsRequest {
  readonly operation = 'list';
  readonly name = '';
  readonly volume: Volume;
  readonly handle: Opaque;
  from: Resumption;
  maxBytes: number;
  retries = 0;
  #stage: 'reading' | 'renewing' | 'rejoining' = 'reading';
  #emptyPages = 0;
  #recoveries = 0;
  readonly #export: Export;
  readonly #request: ListRequest;
  readonly #cursor: NfsCursor | undefined;

  constructor(served: Export, request: ListRequest) {
    this.#export = served;
    this.#request = request;
    this.#cursor = request.cursor as NfsCursor | undefined;
    this.volume = served.volume;
    this.handle = (request.job.reference as NfsReference).handle;
    this.from = this.#cursor ?? START;
    this.maxBytes = this.#cursor ? LATER_PAGE_BYTES : FIRST_PAGE_BYTES;
  }

  get batch(): Batch | undefined {
    return this.#request.batch;
  }

  #askAgain(stage: 'reading' | 'renewing' | 'rejoining', from: Resumption): void {
    this.#stage = stage;
    this.from = from;
    this.maxBytes = stage === 'renewing' ? SMALLEST_PAGE_BYTES : LATER_PAGE_BYTES;
    this.#export.client.send(this);
  }

  /** A listing that makes no headway is not left to the mount, because the kernel may take it for complete. */
  #fail(errno: number): void {
    this.#request.answer({ kind: 'failed', errno });
  }

  onFailure(error: unknown): void {
    this.#export.giveUp(error);
    this.#request.answer(DECLINED);
  }

  onAnswer(page: Page | number): void {
    const { batch } = this;
    if (!batch) return;
    if (typeof page === 'number') return this.#onRefusal(page);
    const cursor = this.#cursor;
    if (this.#stage === 'renewing') {
      const verifier = page.next?.verifier;
      return verifier ? this.#askAgain('rejoining', { cookie: cursor!.priorCookie, verifier }) : this.#fail(EBADCOOKIE);
    }
    this.#addReferences(batch, page);
    if (this.#stage === 'rejoining') {
      const last = findLandmark(batch, cursor!.landmarks.slice(-1));
      if (last < 0) return this.#fail(EBADCOOKIE);
      batch.dropFirst(last + 1);
    }
    if (cursor && findLandmark(batch, cursor.landmarks) >= 0) return this.#fail(EBADCOOKIE);
    // A directory that may be read but not searched gives only names. The mount may still know the types.
    if (!cursor && batch.types === 1 << UNKNOWN && this.#export.isProven) return this.#request.answer(DECLINED);
    if (batch.count > 0 || !page.next) return this.#deliver(batch, page);
    if (this.#emptyPages++ < MAX_EMPTY_PAGES) this.#askAgain('reading', page.next);
    else this.#fail(EIO);
  }

  #onRefusal(status: number): void {
    const mayRecover = this.#recoveries++ < MAX_RECOVERIES;
    if (COOKIE_REJECTED.has(status)) {
      return mayRecover && this.#cursor ? this.#askAgain('renewing', START) : this.#fail(EBADCOOKIE);
    }
    // NFS-Ganesha fails a whole page when one of its entries is deleted meanwhile.
    if (status === NOENT && mayRecover) return this.#askAgain(this.#stage, this.from);
    const isOfDirectory = this.#export.isProven || status === ACCESS || status === STALE;
    if (!isOfDirectory) return this.onFailure(failureOf('READDIR', status));
    // The mount knows best what the directory's failure is.
    const { job } = this.#request;
    job.reference = { ...(job.reference as NfsReference), handle: LEFT_TO_MOUNT } as NfsReference;
    this.#request.answer(DECLINED);
  }

  #addReferences(batch: Batch, { subdirectories }: Page): void {
    // With `strict`, each name is looked up again when its turn comes, since a handle follows a directory that is moved.
    if (!subdirectories || this.#export.isStrict) return;
    const { job } = this.#request;
    const { anchor } = job.reference as NfsReference;
    const depth = job.depth + 1;
    const learntAt = Date.now();
    for (const { entry, handle } of subdirectories) {
      batch.references[entry] = { depth, handle, learntAt, anchor } as NfsReference;
    }
  }

  #deliver(batch: Batch, page: Page): void {
    const served = this.#export;
    const needsMount = batch.count > 0 && (!served.isProven || page.namedIds !== undefined);
    if (!page.next && !needsMount) return this.#request.answer(WHOLE_LISTING);
    this.#request.answer({
      kind: 'listed',
      next:
        page.next &&
        ({ ...page.next, priorCookie: page.priorCookie, landmarks: this.#landmarksAfter(batch) } as NfsCursor),
      confirm: needsMount ? (stat) => served.confirm(batch, page.namedIds ?? [], stat) : undefined,
    });
  }

  #landmarksAfter(batch: Batch): Landmark[] {
    const firstCount = Math.min(FIRST_LANDMARKS, batch.count - 1);
    const earlier = this.#cursor?.landmarks ?? Array.from({ length: firstCount }, (_, at) => landmarkAt(batch, at));
    const kept = earlier.length < MAX_LANDMARKS ? earlier : earlier.toSpliced(FIRST_LANDMARKS, 1);
    return [...kept, landmarkAt(batch, batch.count - 1)];
  }
}
