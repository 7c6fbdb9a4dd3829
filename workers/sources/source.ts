/**
 * A source answers the descent's calls by path: open, read and stat. Timeouts, a cluster server's bounds and
 * READDIRPLUS are wrappers around a source. For a quicker way to a whole listing, see lister.ts.
 *
 * Every call takes a callback, because a promise costs more than a system call does. A blocking source may call the
 * callback before the call returns. `calls.ts` has the same calls as promises.
 */
import type { Batch } from './batch.js';

/** Is called with a descriptor, a count of bytes or zero; or with a negative errno. */
export type Done = (answer: number) => void;
/** Is called with a struct statx that the caller may keep, or with a negative errno. */
export type StatDone = (stat: DataView | number) => void;

/** As a parent: paths are absolute, or relative to the working directory. */
export const NO_DIRECTORY = -100;
/** In place of a descriptor. */
export const CLOSED = -1;

// The flags of `callFlags`.

/** Open for reading. Without this flag the directory can only be searched, which costs NFS no round trip. */
export const LIST = 1;
/** Follow links, in `open` and in `stat`. */
export const FOLLOW = 2;
/** Give sizes and times as fresh as stat(2) gives them, and not only the type and identity. */
export const FRESH = 4;
/** Cached attributes of any age will do. */
export const CACHED = 8;
/** Open a file of any type, only to learn what it is and where it lies. */
export const ANY_TYPE = 16;
/** Ask the server, whatever the cache holds. */
export const FORCED = 32;

export interface Traits {
  /** A call may take a round trip, so calls should overlap. */
  readonly isAsync: boolean;
  /** The answers cannot change, so a failure is neither retried nor investigated. */
  readonly isImmutable: boolean;
  /** Without FOLLOW, `open` refuses a link anywhere in the path. Otherwise it must be given one name at a time. */
  readonly checksWholePaths: boolean;
  /** A descriptor that was opened elsewhere in this process can serve as a parent. */
  readonly takesDescriptors: boolean;
}

export interface Source {
  readonly traits: Traits;
  /** An empty path opens `parent` itself again, with the same check of the cache as a path would get. */
  open(parent: number, path: string, callFlags: number, done: Done): void;
  /**
   * Writes up to `size` bytes of linux_dirent64 records at `batch.byteCount`, where the caller has made room, and calls
   * `batch.append`. The answer is the number of bytes. A short read does not end the listing; zero does, and so does
   * setting `batch.isComplete`.
   */
  read(fd: number, batch: Batch, size: number, done: Done): void;
  /** The attributes of a name in `fd`, or of `fd` itself if the name is empty. */
  stat(fd: number, name: string, callFlags: number, done: StatDone): void;
  /**
   * Fills in `batch.stats` and `batch.errors` for the first `count` entries of `batch.chosen`, for as long as that needs
   * no waiting. Returns the number that it did. The caller uses `stat` for the others.
   */
  statNow(fd: number, batch: Batch, count: number, callFlags: number): number;
  close(fd: number): void;
  /** Where an open file is now, without links; undefined if the source cannot tell. */
  pathOf(fd: number): string | undefined;
  /** Whether only this thread can go on with the listing. */
  isTiedToThread(fd: number): boolean;
}

/** Passes every call on. A wrapper overrides the calls that concern it. */
export class SourceWrapper implements Source {
  readonly traits: Traits;

  constructor(protected readonly inner: Source) {
    this.traits = inner.traits;
  }

  open(parent: number, path: string, callFlags: number, done: Done): void {
    this.inner.open(parent, path, callFlags, done);
  }

  read(fd: number, batch: Batch, size: number, done: Done): void {
    this.inner.read(fd, batch, size, done);
  }

  stat(fd: number, name: string, callFlags: number, done: StatDone): void {
    this.inner.stat(fd, name, callFlags, done);
  }

  statNow(fd: number, batch: Batch, count: number, callFlags: number): number {
    return this.inner.statNow(fd, batch, count, callFlags);
  }

  close(fd: number): void {
    this.inner.close(fd);
  }

  pathOf(fd: number): string | undefined {
    return this.inner.pathOf(fd);
  }

  isTiedToThread(fd: number): boolean {
    return this.inner.isTiedToThread(fd);
  }
}
