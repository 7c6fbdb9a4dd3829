/** What is saved so that a write can be resumed, and when it may be. */
import { inflateRawSync } from 'node:zlib';
import { isWithin } from '../../workers/shared/names/paths.js';
import type { IndexCounts } from '../../workers/shared/protocol/index-summary.js';
import { type Failure, locationOf, type VisitJob } from '../../workers/shared/protocol/task.js';
import { indexCode } from '../../workers/entry/index-loader.js';
import { version } from '../version.js';
import { Assembly, type AssemblyState, type Numbers } from './assembly.js';
import { differenceOf, type Subject } from './subject.js';
import type { Remains, Workspace } from './workspace.js';

export const MAX_SAVED_FAILURES = 100;
export const HOUR_MS = 3_600_000;

/** It is not stored data: another version starts again. */
export interface Checkpoint {
  version: string;
  subject: Subject;
  /** The id of the index that was in place when the write began, if there was one. */
  replaces?: string;
  /** What has vanished was counted as a failure. */
  strict: boolean;
  counts: IndexCounts;
  failures: Failure[];
  assembly: AssemblyState;
  jobs: VisitJob[];
  numbers: Numbers[];
}

/** What a checkpoint says of its write, whatever the progress. */
export type Origin = Pick<Checkpoint, 'subject' | 'replaces' | 'strict'>;

/** The write that would go on from a checkpoint. */
interface Successor extends Origin {
  file: string;
  ifComplete: boolean;
}

export const OUTDATED = 'another index has been written since the stopped write began';

export function isOutdated({ replaces }: Checkpoint, currentId: string | undefined): boolean {
  return currentId !== undefined && currentId !== replaces;
}

function inodeOf({ identity }: Subject): string {
  return identity.split(':')[2];
}

function mismatchOf(saved: Subject, next: Subject): string | undefined {
  const difference = differenceOf(saved, next);
  if (difference) return `it was begun with ${difference}`;
  return inodeOf(saved) === inodeOf(next) ? undefined : `the root '${next.root}' is another directory now`;
}

/** A saved job, for a mount that has another device number by now. */
export function onDevice(job: VisitJob, saved: number[], device: number[]): VisitJob {
  const [before, after] = [saved.join(':'), device.join(':')];
  return {
    ...job,
    device: job.device === before ? after : job.device,
    ancestors: job.ancestors?.replaceAll(` ${before}:`, ` ${after}:`),
  };
}

/**
 * Copies another writer's checkpoint into the workspace, or returns the reason to start again. Throws if a recent
 * checkpoint is for another write, since that may be a mistake of the caller's.
 */
export async function takeOver(
  workspace: Workspace,
  remains: Remains,
  next: Successor,
): Promise<Checkpoint | { refusal: string }> {
  const [saved, extent] = (await workspace.readCheckpoint(remains)) ?? [];
  const checkpoint = saved as Checkpoint | undefined;
  if (checkpoint?.version !== version())
    return { refusal: 'the checkpoint is damaged, or is of another version of widewalk' };
  if (isOutdated(checkpoint, next.replaces)) return { refusal: OUTDATED };
  const mismatch = mismatchOf(checkpoint.subject, next.subject);
  // A job that runs by itself would be refused every night.
  const isUnattended = next.ifComplete || Date.now() - remains.writtenAt > HOUR_MS;
  if (mismatch && isUnattended) return { refusal: mismatch };
  if (mismatch) throw new Error(`cannot resume '${next.file}': ${mismatch}; without --resume it starts again`);
  if (next.ifComplete && checkpoint.counts.errors > 0)
    return { refusal: 'the stopped write could not read everything' };
  if (next.strict && !checkpoint.strict && checkpoint.counts.vanished > 0)
    return { refusal: 'paths vanished during the stopped write, which was not strict' };
  if (!(await workspace.copyFrom(remains, extent!))) return { refusal: "the checkpoint's data is damaged" };
  await workspace.saveCheckpoint(checkpoint);
  return checkpoint;
}

/** The rows of the blocks that have been written, in their order. */
async function* rowsIn(workspace: Workspace): AsyncGenerator<(word: number) => number, void> {
  const { ENTRIES, FRAME_BYTES, HEADER_BYTES, ROW_WORDS, storedLength } = indexCode().format;
  for (let offset = HEADER_BYTES; offset < workspace.extent.length;) {
    const frame = await workspace.read(offset, FRAME_BYTES);
    offset += FRAME_BYTES;
    if (frame.readUInt32LE() === ENTRIES) {
      const rows = inflateRawSync(await workspace.read(offset, storedLength(frame, 0)));
      for (let at = 0; at < rows.length; at += ROW_WORDS * 4) yield (word) => rows.readUInt32LE(at + word * 4);
    }
    offset += storedLength(frame, 0) + storedLength(frame, 1) + storedLength(frame, 2);
  }
}

/**
 * The checkpoint as if a half-read directory had never been opened. What was written of that directory and below it
 * stays in the file, where nothing leads to it. Resolves to undefined if the failures cannot be told apart by directory.
 */
export async function withoutDirectory(
  checkpoint: Checkpoint,
  number: number,
  workspace: Workspace,
): Promise<Checkpoint | undefined> {
  const { COUNT, FAILED_TO_OPEN, FLAGS, NUMBER, PARENT } = indexCode().format;
  const { jobs, numbers, failures } = checkpoint;
  const at = jobs.findIndex((job, index) => job.kind === 'resume' && numbers[index][0] === number);
  const { path } = jobs[at];
  if (failures.length === MAX_SAVED_FAILURES || failures.some((each) => path === '' || isWithin(each.path, path)))
    return undefined;
  const counts = { ...checkpoint.counts };
  const dropped = new Set<number>();
  const isDropped = ([own, parent]: Numbers): boolean => own === number || dropped.has(parent);
  for await (const word of rowsIn(workspace)) {
    if (!isDropped([word(NUMBER), word(PARENT)])) continue;
    counts.entries -= word(COUNT);
    if (!dropped.has(word(NUMBER)) && !(word(FLAGS) & FAILED_TO_OPEN)) counts.directories--;
    dropped.add(word(NUMBER));
  }
  counts.reused = Math.min(counts.reused, counts.directories);
  return {
    ...checkpoint,
    counts,
    assembly: Assembly.withoutRows(checkpoint.assembly, number),
    jobs: [{ ...locationOf(jobs[at]), kind: 'list' }, ...jobs.filter((_, index) => !isDropped(numbers[index]))],
    numbers: [numbers[at], ...numbers.filter((each) => !isDropped(each))],
  };
}
