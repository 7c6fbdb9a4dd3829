/**
 * What crosses between the coordinator and a worker under a plan. It is plain data, the same on every executor.
 *
 *   Task        jobs to start from, and how many directories may be listed
 *   TaskResult  packed output, failures, and the jobs left over
 */

import type { PackedBlock } from './index-file.js';
import type { Grouping } from './plan.js';
import type { PackedShares } from '../sums/shares.js';

/** An open directory, or work in progress, good only in its process (and, if one is named, its thread). */
export interface Handle {
  fd: number;
  pid: number;
  thread?: number;
}

/** How far a listing has come. Without the handle it can be read again and checked against the digest. */
export interface Position {
  delivered: number;
  digest: [number, number];
  /** The hash of one earlier record: meeting it again means that the listing has begun to repeat. */
  landmark: [number, number];
  /** For a glob: which of its literal names have been listed. */
  checklist?: string;
  /** The listing is that of an earlier index. */
  isReused?: boolean;
  handle?: Handle;
}

/** A directory to visit. */
export interface Job {
  root: number;
  /** From the root; empty for the root itself. */
  path: string;
  depth: number;
  /** Links are followed in this many leading characters of the path, and refused in the rest. */
  anchor: number;
  /** The inode numbers along the path, as they were listed. */
  trail: string;
  /** Identities of this directory and those above it, where loops are possible. */
  ancestors?: string;
  device?: string;
  /** States of the glob and of the exclusions on entering. */
  wanted?: number[];
  unwanted?: number[];
  /** Go on with a listing that an earlier task began. */
  position?: Position;
  /** Examine these records, which an earlier task read. */
  records?: Uint8Array;
  /** Look these names up and list nothing. */
  names?: string[];
  /** A task that was overdue is still at work on it. If that is lost, the other fields say where to go on. */
  running?: Handle;
}

export interface Task {
  jobs: Job[];
  maxDirectories: number;
  /** The identity of the jobs' root, as an earlier task found it. */
  rootIdentity?: string;
  /** Slots are idle, so directories that are found should be handed back at once. */
  shares?: boolean;
  /** The caller waits for its first directory. */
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
  /** The path of the directory whose fate this is. Many jobs may come upon it, and it is told once. */
  subtree?: string;
  /** How far above the directory that was being visited that is. */
  levelsUp?: number;
}

/** Entries in columns. A piece is the part of one directory that one read gave. */
export interface PackedEntries {
  /** Each name ends with a NUL. */
  names: Uint8Array;
  /** A d_type and flags for each entry. */
  kinds: Uint8Array;
  stats?: Uint8Array;
  /** For each piece: its entries, the offset of its names, and its directory's path and depth if wanted. */
  counts: number[];
  nameStarts: number[];
  paths: string[];
  depths: number[];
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
  usage?: PackedUsage;
  blocks?: PackedBlock[];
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
  /** Async calls that the task could not overlap with its other directories. */
  waits?: number;
  /** In a refresh: the listings that were reused, and whether a sample has shown that none should be. */
  reused?: number;
  isStale?: boolean;
  /** Given if the task had to open the root. */
  rootIdentity?: string;
  directories: number;
  seen: number;
  reported: number;
}

export function emptyResult(): TaskResult {
  return { ledger: [], leftovers: [], leftoverIds: [], failures: [], directories: 0, seen: 0, reported: 0 };
}

/** Whether a job goes on with a directory that was already counted. */
export function isContinuation(job: Job): boolean {
  return job.position !== undefined || job.records !== undefined || job.running !== undefined;
}

/** What ties a job to one process, and must be released if the job is not run. */
export function handleOf(job: Job): Handle | undefined {
  return job.running ?? job.position?.handle;
}

export function rootJob(root = 0): Job {
  return { root, path: '', depth: 0, anchor: 0, trail: '' };
}

/** A task that lists nothing and closes the directories that its jobs hold open. */
export function releaseTask(jobs: Job[]): Task {
  return { jobs, maxDirectories: 0 };
}

/** The packed bytes of a result, each of which has a buffer to itself. */
export function bulkOf({ lines, entries }: Output): (Uint8Array | undefined)[] {
  return [lines, entries?.names, entries?.kinds, entries?.stats];
}

/** A job as another process can take it up. */
export function withoutHandles(job: Job): Job {
  return { ...job, running: undefined, position: job.position && { ...job.position, handle: undefined } };
}
