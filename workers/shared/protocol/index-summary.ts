/** What is known of an index without reading its blocks. docs/index-format.md is the specification. */

export const INDEX_VERSION = 1;

/** What decides which entries an index holds. */
export interface IndexScope {
  stat: boolean;
  maxDepth?: number;
  followSymlinks: boolean;
  oneFileSystem: boolean;
  exclude: string[];
  ignoreRules?: string;
  gitignore?: boolean;
}

/** Without attributes there is nothing to sum. Through links, anything may be met twice, so no sum would hold. */
export function hasTotals({ stat, followSymlinks }: Pick<IndexScope, 'stat' | 'followSymlinks'>): boolean {
  return stat && !followSymlinks;
}

export interface IndexCounts {
  entries: number;
  directories: number;
  /** Directories whose listing a refresh took from the index before it. */
  reused: number;
  errors: number;
  vanished: number;
}

/** The last block of the file. */
export interface IndexSummary extends IndexCounts {
  /** Absolute, and the same without links. */
  root: string;
  realRoot: string;
  /** In ms since 1970. */
  startedAt: number;
  finishedAt: number;
  options: IndexScope;
  /** A pattern for the writer's own files, if they lay in the tree. */
  hidden?: string;
  /** The mount point of the file system that held the root. Older writers did not save it. */
  mountPoint?: string;
  /** The mount points below the root, as paths from it. */
  mounts?: string[];
  complete: boolean;
  /** In hex. */
  rootAttributes: string;
  /** How many directories have a number, and where each page of the table is. */
  numbered: number;
  pages: number[];
  /** Where each page of the totals is, if there are any. */
  totals?: number[];
  /** Mounts may show one directory or file at two paths of the tree. */
  hasAliases?: boolean;
}

/** An index that the caller's process has open. */
export interface IndexFile {
  fd: number;
  /** As it was given, and absolute. */
  shown: string;
  path: string;
  /** The random bytes of its header, by which it is known when it has to be opened again. */
  id: string;
  /** Where the index's root is mounted on this host, if the caller has said so. */
  mountedAt?: Pick<IndexSummary, 'root' | 'realRoot'>;
}

/** One block as a worker makes it. The coordinator adds the numbers of its directories. */
export interface PackedBlock {
  /** For each piece: its directory's id in the task, its entries, its entered subdirectories, and its flags. */
  pieces: number[];
  /** The total of each piece, if the index has totals. */
  totals: number[];
  names: Uint8Array;
  namesLength: number;
  attributes: Uint8Array;
  attributesLength: number;
}

export const PACKED_PIECE_WIDTH = 4;

/** The error for a file that cannot be read as an index. */
export function badIndex(path: string, problem: string): Error {
  return Object.assign(new Error(`cannot use the index '${path}': ${problem}`), { code: 'WIDEWALK_BAD_INDEX' });
}
