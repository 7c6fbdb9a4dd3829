/** The general path, for every job that is not an ordinary listing. A new kind of job gets its function here. */
import { FEW_NAMES } from '../patterns/glob.js';
import type { Literals } from '../patterns/literals.js';
import { EACCES } from '../protocol/errno.js';
import { deviceOf, identityOf, numberAt, SIZE } from '../protocol/statx.js';
import type { VisitJob } from '../protocol/task.js';
import { CLOSED, FRESH, LIST } from '../source/source.js';
import { Directory } from './directory.js';
import { examineBatch, lookUp } from './entries.js';
import { insistOnOpen, reportFailure } from './failures.js';
import { descriptorOf } from './handles.js';
import { Reader } from './reader.js';
import { readListing } from './long-listing.js';
import { exclusionsAt } from './match.js';
import { placeOpenFile } from './places.js';
import { probe } from './probe.js';
import type { Visit } from './visit.js';

/** A listing gives about 32 entries, of about 32 bytes each in the directory's size, for the price of one lookup. */
const DIRECTORY_BYTES_PER_LOOKUP = 1024;

/** How far the short path came. The records that it read are in the visit's batch. */
export interface Head {
  /** The answer to opening the directory. */
  fd: number;
  /** The answer to the last read, if that was zero or an errno. */
  lastAnswer?: number;
}

type JobOf<Kind> = Extract<VisitJob, { kind: Kind }>;

export function visitInGeneral(visit: Visit, head?: Head): void {
  const directory = new Directory(visit);
  void (head ? continueFrom(directory, head) : carryOut(directory, visit.job)).then(
    () => visit.end(directory.detach()),
    (error: unknown) => visit.fault(error, directory.detach()),
  );
}

async function carryOut(directory: Directory, job: VisitJob): Promise<void> {
  const { rules } = directory.visit.owner.walk;
  if (rules.exclusions && !(job.excludeState ??= exclusionsAt(job, rules))) return;
  switch (job.kind) {
    case 'list':
      return list(directory, rules.glob?.literalsIn(job.globState!));
    case 'resume':
      return resume(directory, job);
    case 'examine':
      if (!(await enter(directory, 0))) return;
      directory.visit.batch.loadRecords(job.records);
      return void (await examineBatch(directory));
    case 'lookUp':
      return void ((await enter(directory, 0)) && (await lookUp(directory, job.names)));
    case 'probe':
      return probe(directory, job.follow, job.placed);
    default:
      return job satisfies never;
  }
}

/** The descriptor or an errno, after any retries. */
async function open(directory: Directory, how: number): Promise<number> {
  return directory.settleOpen(await new Promise((resolve) => directory.visit.open(how, resolve)), how);
}

/** Opens the directory, and notes which directory it is if the job does not say. Returns false after a failure. */
async function enter(directory: Directory, how: number, answer?: number): Promise<boolean> {
  const { visit, source } = directory;
  const { job } = visit;
  const { rules } = visit.owner.walk;
  if (!(await insistOnOpen(directory, answer ?? (await open(directory, how)), how))) return false;
  if (job.kind === 'list') visit.countDirectory();
  if (!rules.needsIdentity(job)) return true;
  const self = await directory.statSelf(0);
  if (typeof self === 'number') {
    reportFailure(directory, self);
    return false;
  }
  if (rules.needsPlaces(job.root)) placeOpenFile(rules, source, directory.fd, self);
  job.ancestors = ` ${identityOf(self, 0)} `;
  job.device = deviceOf(self, 0);
  return true;
}

async function continueFrom(directory: Directory, { fd, lastAnswer }: Head): Promise<void> {
  if (!(await enter(directory, LIST, await directory.settleOpen(fd, LIST)))) return;
  const reader = new Reader(directory, directory.visit.batch);
  reader.continueFrom(lastAnswer);
  directory.visit.beginListing();
  return readListing(directory, reader);
}

/** `literals` are the names that a glob spells out in this directory. Looking those up may be cheaper than listing. */
async function list(directory: Directory, literals: Literals | undefined): Promise<void> {
  const { visit } = directory;
  const how = !literals || literals.prefersListing ? LIST : 0;
  const answer = await open(directory, how);
  if (answer === EACCES && how === LIST && literals?.needsListing === false)
    return lookUpUnlistable(directory, literals);
  if (!(await enter(directory, how, answer))) return;
  if (how !== LIST && !(await switchToListing(directory, literals!.names.length))) {
    return void (await lookUp(directory, literals!.names));
  }
  const reader = new Reader(directory, visit.batch);
  const { stamp, reused, hasExcluded, isSample, isStale } =
    (await visit.owner.walk.refresher?.prepare(directory)) ?? {};
  const { result } = visit.owner.builder;
  reader.reused = reused;
  if (reused && !isSample) result.reused = (result.reused ?? 0) + 1;
  if (isStale) result.isStale = true;
  visit.beginListing(stamp, hasExcluded);
  return readListing(directory, reader, literals);
}

/**
 * As in the shell, a literal name needs no right to list its directory. Without a listing, case-insensitive matching
 * finds only the exact spelling, so a name that is not found is a failure.
 */
async function lookUpUnlistable(directory: Directory, { names }: Literals): Promise<void> {
  if (!(await enter(directory, 0, await directory.reopen(0)))) return;
  if ((await lookUp(directory, names)) > 0) directory.visit.addFailure(EACCES, 'open', 'entry');
}

/** Opens the directory again for reading, if that is allowed and a listing costs less than the lookups would. */
async function switchToListing(directory: Directory, nameCount: number): Promise<boolean> {
  if (nameCount <= FEW_NAMES) return false;
  const self = await directory.statSelf(FRESH);
  if (typeof self === 'number' || numberAt(self, SIZE) >= nameCount * DIRECTORY_BYTES_PER_LOOKUP) return false;
  const fd = await directory.visit.openFromRoot(LIST);
  if (fd < 0) return false;
  directory.close();
  directory.fd = fd;
  return true;
}

async function resume(directory: Directory, job: JobOf<'resume'>): Promise<void> {
  const { rules, refresher } = directory.visit.owner.walk;
  const { position } = job;
  directory.fd = descriptorOf(job);
  const isStillOpen = directory.fd !== CLOSED;
  if (!(await enter(directory, LIST, isStillOpen ? directory.fd : undefined))) return;
  const reader = new Reader(directory, directory.visit.batch);
  if (position.isReused) reader.reused = refresher?.resume(job.path, position.delivered);
  // While an earlier index stood in for the directory, the descriptor stayed at the start.
  reader.resume(position, position.isReused ? reader.reused !== undefined : isStillOpen);
  return readListing(directory, reader, rules.glob?.literalsIn(job.globState!), position.checklist);
}
