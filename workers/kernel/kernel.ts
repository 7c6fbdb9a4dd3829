/** The boundary to the operating system. A test can replace it to inject faults. */

/** A descriptor, a count of bytes or zero; if negative, an errno. */
export type Answer = number | Promise<number>;

/** As a parent: paths are absolute, or relative to the working directory. */
export const NO_DIRECTORY = -100;

/** In place of a descriptor. */
export const CLOSED = -1;

/** Open for reading. Without it, the directory can only be searched, which costs NFS no round trip. */
export const LIST = 1;
/** Follow links, in `open` and in `stat`. */
export const FOLLOW = 2;
/** Wants sizes and times as fresh as stat(2) gives them, and not only the type and identity. */
export const FRESH = 4;
/** Takes cached attributes of any age. */
export const CACHED = 8;

/** Open whatever is there, only to learn what it is and where it lies. */
export const ANY_TYPE = 16;
/** Asks the server, whatever the cache holds. */
export const FORCED = 32;

export interface Kernel {
  /** `open` without FOLLOW refuses a link anywhere in the path. If not, it must be given one name at a time. */
  readonly checksWholePaths: boolean;
  /** Descriptors are good on every thread of the process. */
  readonly sharesDescriptors: boolean;
  /** What `open` gives are the system's own descriptors, and it takes those that were opened elsewhere. */
  readonly hasDescriptors: boolean;
  open(parent: number, path: string, how: number): Answer;
  /** Fills `into` with up to `size` bytes of linux_dirent64 records. */
  read(fd: number, into: Buffer, size: number): Answer;
  /** The same on another thread, if one can be spared. */
  readAside?(fd: number, into: Buffer, size: number): Promise<number> | undefined;
  /** Writes a struct statx for the NUL-terminated name at `nameAt`, or for `fd` itself if that name is empty. */
  stat(fd: number, names: Buffer, nameAt: number, how: number, into: Buffer, intoAt: number): Answer;
  /** Drops what the system has cached of a directory's listing. */
  forget?(fd: number): Answer;
  close(fd: number): void;
}

/** Names in, attributes out. Entry i has its name at `offsets[i]` and its struct statx at `i * STATX_BYTES`. */
export interface StatColumns {
  bytes: Buffer;
  offsets: Int32Array;
  stats: Buffer;
  /** Zero or a negative errno. */
  errors: Int32Array;
  /** The names came from a listing. */
  isListed?: boolean;
}

/** A directory that is opened, and read as far as a small buffer goes, before its turn. */
export interface Fetch {
  /** The answer to opening it. */
  readonly fd: number;
  /** The records of all its reads, and the answer to the last read if that was zero or an errno. */
  readonly bytes: Buffer;
  readonly byteCount: number;
  readonly last: number | undefined;
}

export interface Fetcher {
  /** Nothing if the cap on calls has no room. Reading stops at `maxRecords`, unless that is zero. */
  fetch(parent: number, path: string, maxRecords: number): Fetch | undefined;
  takeReady(): Fetch | undefined;
  /** Settles when one is ready, or when the task's fetches have been taken from it. */
  untilReady(): Promise<void>;
  /** Its directory has been visited. */
  finish(fetch: Fetch): void;
}

/** A kernel as the descent uses it: it decides how the calls for many names are run. */
export interface Driver extends Pick<Kernel, 'checksWholePaths' | 'hasDescriptors' | 'open' | 'forget'> {
  /** Calls may take a round trip, and many are in flight. */
  readonly overlapped: boolean;
  readonly fetcher?: Fetcher;
  /** Given if the answers are an index's. They are final, so none is tried again or looked into. */
  readonly record?: {
    /** Whether the index left out entries of an open directory. */
    hasExcluded(fd: number): boolean;
    /** If the failure just given is that of a whole subtree: how far above its directory that begins. */
    levelsUp(answer: number): number | undefined;
  };
  /** A call was given up, and may yet write to the buffer that it was given. */
  readonly tainted: boolean;
  /** `mayPrefetch` lets the next read of `fd`, which must be of the same size, start at once. */
  read(fd: number, into: Buffer, size: number, mayPrefetch: boolean): Answer;
  /** Gives a promise only if it has to wait. */
  statAll(fd: number, columns: StatColumns, chosen: Int32Array, how: number): Promise<void> | undefined;
  /** Only this thread can go on with the listing. */
  isTiedToThread(fd: number): boolean;
  close(fd: number): void;
  /** Gives a promise if a close still waits for a prefetch. */
  flush?(): Promise<unknown> | undefined;
}

/** Goes on with an answer, at once if it is there. */
export function andThen(answer: Answer, next: (answer: number) => Answer): Answer {
  return typeof answer === 'number' ? next(answer) : answer.then(next);
}
