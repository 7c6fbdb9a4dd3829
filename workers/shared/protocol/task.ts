/**
 * What crosses between the coordinator and a worker under a plan. It is plain data, the same on every executor.
 *
 *   Task        jobs to start from, and how many directories may be listed
 *   TaskResult  packed output, failures, and the jobs left over
 */

import type { PackedBlock } from './index-summary.js';
import type { Grouping } from './plan.js';

/** The process, and perhaps the one thread, in which something is good. */
export interface Home {
  pid: number;
  thread?: number;
}

/** A directory that an earlier task left open. */
export interface SuspendedDirectory extends Home {
  fd: number;
}

/** Names a visit that went on after its task was handed back. */
export interface Ticket extends Home {
  number: number;
}

/**
 * What a lister has learnt of a directory, so that it need not find the directory by path. A job that was given no
 * reference of its own keeps its parent's. Only the lister looks into a reference, and none leaves this host.
 */
export interface Reference {
  /** That of the directory which the reference is for. */
  depth: number;
}

/** Where a lister goes on in a directory. Only the lister looks into a cursor. */
export type Cursor = object;

/** How far a listing has come. With neither descriptor nor cursor, the directory is read again and checked against the digest. */
export interface Position {
  delivered: number;
  digest: [number, number];
  /** The hash of one earlier record: meeting that record again means that the listing has begun to repeat. */
  landmark: [number, number];
  /** For a glob: which of its literal names have been listed. */
  checklist?: string;
  /** The listing comes from an earlier index. */
  isReused?: boolean;
  suspended?: SuspendedDirectory;
  cursor?: Cursor;
}

/** A directory, and what the way to it has shown. */
export interface Location {
  root: number;
  /** From the root; empty for the root itself. */
  path: string;
  depth: number;
  /** Links are followed in this many leading characters of the path, and refused in the rest. */
  followLinksUpTo: number;
  /** The inode numbers along the path, as they were listed. See descent/inodes.ts. */
  inodes: string;
  /** The identities of this directory and those above it, where loops are possible. */
  ancestors?: string;
  device?: string;
  /** The states of the glob and of the exclusions in this directory. */
  globState?: number[];
  excludeState?: number[];
  /** With `gitignore`: this many leading characters of the path name the last directory that has rules of its own. */
  gitScopeAt?: number;
  reference?: Reference;
  /** Only for a collector: how results spell the directory, if its path from the root does not tell. */
  shown?: string;
}

/** A job that a visit carries out. descent/slow-path.ts has a function for each kind. */
export type VisitJob = Location &
  (
    | { kind: 'list' }
    /** Go on with a listing that an earlier task began. */
    | { kind: 'resume'; position: Position }
    /** Examine records that an earlier task read. */
    | { kind: 'examine'; records: Uint8Array }
    /** Look these names up, and list nothing. */
    | { kind: 'lookUp'; names: string[] }
    /** Report the root as an entry, and if it is a directory, leave the job that lists it. */
    | { kind: 'root'; mayBeDirectory: boolean }
    /** Give the attributes of the root itself. */
    | { kind: 'probe'; follow: boolean; placed: boolean }
  );

/** Wait for a visit that is still under way in the helper. If that visit is lost, do `fallback`. */
export type AwaitJob = Location & { kind: 'await'; ticket: Ticket; fallback: VisitJob };

export type Job = VisitJob | AwaitJob;

/** Where calls overlap, a task visits this many directories at once, unless a lister serves them. More would only take permits from other tasks. */
export const MAX_VISITS = 32;

export interface Task {
  jobs: Job[];
  /** Zero asks only that the jobs' open directories be closed. */
  maxDirectories: number;
  /** The identity of the jobs' root, as an earlier task found it. */
  rootIdentity?: string;
  /** Other slots are idle, so the task should end as soon as it has found more directories than it can begin. */
  yieldsEarly?: boolean;
  /** The caller waits for the task's first directory. */
  isUrgent?: boolean;
}

export interface Failure {
  /** The directory that was being visited. */
  id: number;
  root: number;
  /** From the root. */
  path: string;
  /** An errno or a verdict, which the next three describe. */
  answer: number;
  code: string;
  errno: number;
  syscall: string;
  reason?: string;
  /** `unopened` and `unfinished` concern the directory itself, `entry` one name in it. */
  scope: 'unopened' | 'unfinished' | 'entry';
  vanished: boolean;
  /** The directory whose whole subtree this failure concerns. Many jobs may meet the failure, and it is reported once. */
  subtree?: string;
  /** How far above the directory that was being visited that is. */
  levelsUp?: number;
  /** Many jobs may meet this failure of one file, and it is reported once. */
  mayRepeat?: boolean;
}

/** Where a symbolic link leads: its text, a character for each byte; and the type of its target or the errno that a stat of it gave. */
export interface LinkTarget {
  text?: string;
  type?: number;
}

/** Entries in columns. A piece is the part of one directory that one read gave. */
export interface PackedEntries {
  /** Each name ends with a NUL. */
  names: Uint8Array;
  /** A d_type and flags for each entry. */
  kinds: Uint8Array;
  stats?: Uint8Array;
  /** By the entry's number. */
  linkTargets?: Record<number, LinkTarget>;
  /** For each piece: its entries, the offset of its names, and its directory's path and depth if wanted. */
  counts: number[];
  nameStarts: number[];
  paths: string[];
  depths: number[];
}

/** One entry, taken out of its pack. Its name and its attributes, if it has any, have a character for each byte. */
export interface Row {
  /** The path and the depth of its directory. */
  directory: string;
  depth: number;
  name: string;
  kind: number;
  stat: string;
  linkTarget?: LinkTarget;
}

export interface Usage {
  /** Allocated on disk. */
  bytes: bigint;
  /** The lengths of regular files and links. */
  apparentBytes: bigint;
  /** Everything that is not a directory. */
  files: number;
  directories: number;
}

/** For each share of a directory's files: the grouping's number, the key, bytes and files. */
export type PackedShares = (number | string)[];

/** For each piece, what was summed in the worker. Entries sent one by one are not in it. */
export interface PackedUsage {
  files: number[];
  bytes: (number | bigint)[];
  apparentBytes: (number | bigint)[];
  /** In nanoseconds, if a time is wanted. */
  latest?: (number | bigint)[];
  groups: [Grouping, string, Usage][];
  shares?: PackedShares[];
}

export interface Output {
  entries?: PackedEntries;
  lines?: Uint8Array;
  /** How many of the records are for a path that is not UTF-8. */
  notUtf8?: number;
  /** For `mustExist`: the full paths of the matches where literal names are wanted. A directory's ends with a slash. */
  matched?: string[];
  /** For `mustExist`: the patterns with wildcards that have matched, by their number after brace expansion. */
  matchedPatterns?: number[];
  usage?: PackedUsage;
  blocks?: PackedBlock[];
}

/** What the direct NFS client has done for a walk. */
export interface DirectReport {
  /** Sent since the last result. */
  requests: number;
  /**
   * Set once something has been left to the kernel for a cause:
   *
   *   walk        a mount that holds all the roots, before anything of it was listed
   *   mount       any other mount, or the rest of one
   *   directory   one root or mount point, which is worth naming only if the server lists nothing else
   */
  fallback?: { point: string; cause: string; extent: 'walk' | 'mount' | 'directory' };
}

/** The numbers in the ledger for each piece. */
export const LEDGER_ID = 0;
export const LEDGER_DEPTH = 1;
export const LEDGER_SUBDIRECTORIES = 2;
export const LEDGER_WIDTH = 3;

/**
 * Within a task a directory is known by an id: the given jobs are 0 to n - 1, and subdirectories take the next
 * numbers in the order of the ledger. A directory whose id is not among the leftovers is finished.
 */
export interface TaskResult extends Output {
  ledger: number[];
  /** In depth-first order. */
  leftovers: Job[];
  leftoverIds: number[];
  failures: Failure[];
  /** In a refresh: the listings that were reused, and whether a sample has shown that none should be. */
  reused?: number;
  isStale?: boolean;
  /** That of the task's first job. The coordinator sets it. */
  root?: number;
  /** Given if the task had to open the root. */
  rootIdentity?: string;
  direct?: DirectReport;
  /** From a task whose calls overlap: about how many directories would have filled the task. */
  capacity?: number;
  /** The directories that were visited, and those of them that a lister listed. */
  directories: number;
  byLister?: number;
  seen: number;
  reported: number;
}

export function emptyResult(): TaskResult {
  return { ledger: [], leftovers: [], leftoverIds: [], failures: [], directories: 0, seen: 0, reported: 0 };
}

/** Whether a job goes on with a directory that was already counted. */
export function isContinuation({ kind }: Job): boolean {
  return kind === 'resume' || kind === 'examine' || kind === 'await';
}

/** Where a job holds something open, which must be released if the job is not run. */
export function homeOf(job: Job): Home | undefined {
  return job.kind === 'await' ? job.ticket : job.kind === 'resume' ? job.position.suspended : undefined;
}

export function rootJob(root = 0): Location & { kind: 'list' } {
  return { kind: 'list', root, path: '', depth: 0, followLinksUpTo: 0, inodes: '' };
}

/** A job without the fields of its kind, from which to make another job for the same directory. */
export function locationOf(job: Location): Location {
  const { root, path, depth, followLinksUpTo, inodes, ancestors, device, globState, excludeState, reference } = job;
  const { gitScopeAt } = job;
  return {
    root,
    path,
    depth,
    followLinksUpTo,
    inodes,
    ancestors,
    device,
    globState,
    excludeState,
    gitScopeAt,
    reference,
  };
}

/** A task that lists nothing and closes the directories that its jobs hold open. */
export function releaseTask(jobs: Job[]): Task {
  return { jobs, maxDirectories: 0 };
}

/** The packed bytes of a result, each of which has a buffer to itself. */
export function bulkOf({ lines, entries }: Output): (Uint8Array | undefined)[] {
  return [lines, entries?.names, entries?.kinds, entries?.stats];
}

/** A job that holds nothing open. */
export function withoutDescriptors(job: Job): VisitJob {
  if (job.kind === 'await') return withoutDescriptors(job.fallback);
  return job.kind === 'resume' ? { ...job, position: { ...job.position, suspended: undefined } } : job;
}

/** A job as it can be saved, or taken up on another host. */
export function portableJob(given: Job): VisitJob {
  const job = { ...withoutDescriptors(given), reference: undefined };
  return job.kind === 'resume' ? { ...job, position: { ...job.position, cursor: undefined } } : job;
}
