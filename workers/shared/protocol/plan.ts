/** All that is fixed for one walk: where, what to keep, in which form. It is plain data, the same on every executor. */

import type { Column } from './columns.js';
import type { IndexFile } from './index-summary.js';

export interface Root {
  /** Absolute, for patterns and other hosts. */
  path: string;
  /** What results start with: the root as the caller spelled it. */
  shown: string;
  /** What an error calls it, if `shown` is empty. */
  named?: string;
  /** The path to it from `base`, a descriptor of the caller's process; empty if that is the root itself. */
  route: string;
  base?: number;
  /** Its device and inode numbers, if they were known before the walk. */
  identity?: string;
  /** `path` with the links resolved that could be without a network, and whether it lies on one. */
  real?: string;
  isRemote?: boolean;
  /** What the index that is queried calls it, if `path` leads into that through a link. */
  indexed?: string;
  /** The literal prefix of a glob, which need not exist. */
  optional?: boolean;
  /** It is opened only to see that it is there. */
  checkOnly?: boolean;
}

export interface GlobSpec {
  patterns: string[];
  ignore: string[];
  cwd: string;
  dot: boolean;
  ignoreCase: boolean;
  files: boolean;
  directories: boolean;
  absolute: boolean;
  mustExist?: boolean;
  /** `cwd` and the roots without their links. Given where ignore rules must hold for a root that is not spelt from `cwd`. */
  real?: { cwd: string; roots: string[] };
}

/** Milliseconds since 1970; or, as text, exact nanoseconds. */
export type TimeSpec = number | string;

/** A mode has exactly these bits, all of them, or any. A symbolic `X` can give a directory other bits than a file. */
export interface PermSpec {
  match: 'exact' | 'all' | 'any';
  bits: number;
  directoryBits: number;
}

export interface FilterSpec {
  /** A name must match one of the globs or regular expressions; with `needsBoth`, one of each. */
  names?: string[];
  regexes?: [source: string, flags: string][];
  needsBoth?: boolean;
  /** For `names`. */
  ignoreCase?: boolean;
  /** In lower case, without the dot. */
  extensions?: string[];
  owners?: number[];
  groups?: number[];
  /** In decimal digits. */
  minSize?: string;
  maxSize?: string;
  modifiedAfter?: TimeSpec;
  modifiedBefore?: TimeSpec;
  accessedAfter?: TimeSpec;
  accessedBefore?: TimeSpec;
  changedAfter?: TimeSpec;
  changedBefore?: TimeSpec;
  perms?: PermSpec[];
  /** False keeps only what is not empty. */
  empty?: boolean;
  minDepth?: number;
  /** An entry must fail each of these, which have one filter each. */
  not?: FilterSpec[];
}

export type Grouping = 'owner' | 'group' | 'age' | 'extension';

export interface UsageForm {
  kind: 'usage';
  top: number;
  groupBy: Grouping[];
  /** The moment from which ages are counted, in ms. */
  now: number;
  countLinks: boolean;
  /** Send every entry by itself rather than as part of a sum. */
  everyEntry: boolean;
  /** For a picture: this many of the largest files are sent by themselves, and each piece has its shares. */
  tiles?: number;
  /** The field of struct statx whose latest value is wanted for each directory. */
  timeField?: number;
  /** The identity and number of each root, where one may lie inside another. */
  watched: [string, number][];
}

/** A line of text for each entry, with more than its path. */
export interface RecordsForm {
  kind: 'records';
  format: 'text' | 'json' | 'csv';
  columns: Column[];
  terminator: string;
  /** The path and a NUL go before each, for a receiver that sorts. */
  isKeyed: boolean;
}

/** The blocks of an index. */
export interface IndexForm {
  kind: 'index';
  stat: boolean;
  /** The index whose listings may be reused, and which of its directories' numbers are checked all the same. */
  previous?: IndexFile;
  sampleEvery: number;
  sampleFrom: number;
  /** The root's major and minor number now, and when the index was begun. */
  device: number[];
  savedDevice: number[];
}

/** What is to be told of each reported link: its text, and the type of what it leads to. */
export interface WantedOfLinks {
  text?: boolean;
  type?: boolean;
}

export type Form =
  | { kind: 'listings' }
  | { kind: 'entries'; stat: boolean; linkTargets?: WantedOfLinks }
  | { kind: 'lines'; terminator: number }
  | { kind: 'count' }
  | RecordsForm
  | IndexForm
  /** The attributes of the roots themselves. */
  | { kind: 'roots' }
  | UsageForm;

export interface DirectSpec {
  /** Where the mount has to do the walk: `require` fails, `prefer` warns, and `default` warns only on NFS. */
  mode: 'require' | 'prefer' | 'default';
  /** The caller gave a `concurrency`, which then caps the directories that are asked for too. */
  isCapped: boolean;
}

/** Survives JSON, so it holds no Infinity. */
export interface Plan {
  id: string;
  roots: Root[];
  /** The caller's process, and the time and the text of the mount table at the call. */
  pid: number;
  startedAt: number;
  mountTable: string;
  form: Form;
  /** The pieces of one directory must arrive in order. */
  ordered: boolean;
  backend: 'getdents' | 'node';
  bufferSize: number;
  maxDepth: number;
  followSymlinks: boolean;
  oneFileSystem: boolean;
  trustCache: boolean;
  /** List NFS directories by asking their servers. A cluster's server refuses a plan that has this. */
  direct?: DirectSpec;
  strict: boolean;
  concurrency: number;
  timeout?: number;
  exclude: string[];
  /** Patterns in GNU du's dialect. */
  duExclude?: string[];
  glob?: GlobSpec;
  /** A bit for each d_type to report. */
  typeMask?: number;
  filter?: FilterSpec;
  /** A root that is no directory is an entry, where it would be a failure. */
  listsFileRoots?: boolean;
  ignoreRules?: string;
  gitignore?: boolean;
  /** The index that answers in place of the tree. */
  index?: IndexFile;
  /** Set by a server for the walks of other hosts, never taken from them. */
  confinement?: Confinement;
}

export interface Confinement {
  /** The server, whose cap on calls in flight all of its walks share. */
  server: string;
  concurrency: number;
  /** Real paths outside which nothing may be read. */
  allowed: string[];
  /** The device numbers that the walk's own host has: for this host's numbers, and for mount points. */
  devices: [own: string, theirs: string][];
  points: [point: string, theirs: string][];
}
