/** The slow path, for every job that is not an ordinary listing. A new kind of job gets its function here. */
import { FEW_NAMES } from '../patterns/compiled-glob.js';
import type { Literals } from '../patterns/literals.js';
import { EACCES } from '../../shared/protocol/errno.js';
import { deviceOf, identityOf, numberAt, SIZE } from '../../shared/protocol/statx.js';
import type { VisitJob } from '../../shared/protocol/task.js';
import { CLOSED, FRESH, LIST } from '../../sources/source.js';
import type { VisitedDirectory } from './visited-directory.js';
import { examineBatch } from './examine.js';
import { insistOnOpen, reportFailure } from './failures.js';
import { descriptorOf } from './suspended.js';
import { readListing } from './long-listing.js';
import { lookUp } from './look-up.js';
import { exclusionsAt } from './match.js';
import { placeOpenFile } from './places.js';
import { probe, reportRoot } from './root-stat.js';
import { type Head, ListingReader } from './listing-reader.js';
import type { Refresher } from './walk-state.js';

/** A listing gives about 32 entries, of about 32 bytes each in the directory's size, for the price of one lookup. */
const DIRECTORY_BYTES_PER_LOOKUP = 1024;

type JobOf<Kind> = Extract<VisitJob, { kind: Kind }>;

export function visitOnSlowPath(directory: VisitedDirectory, head?: Head): void {
  endAfter(head ? list(directory, undefined, head) : carryOut(directory, directory.visit.job), directory);
}

/** Ends the directory's visit once the work is done. */
export function endAfter(work: Promise<void>, directory: VisitedDirectory): void {
  void work.then(
    () => directory.visit.end(directory.detach()),
    (error: unknown) => directory.visit.fault(error, directory.detach()),
  );
}

async function carryOut(directory: VisitedDirectory, job: VisitJob): Promise<void> {
  const { rules, refresher } = directory.visit.owner.walk;
  if (rules.exclusions && !(job.excludeState ??= exclusionsAt(job, rules))) return;
  switch (job.kind) {
    case 'list': {
      if (refresher) return refresh(directory, refresher);
      const literals = rules.glob?.literalsIn(job.globState!);
      return literals && !literals.prefersListing ? listOrLookUp(directory, literals) : list(directory, literals);
    }
    case 'resume':
      return resume(directory, job);
    case 'examine':
      if (!(await enter(directory, 0, await directory.open(0)))) return;
      directory.visit.batch.loadRecords(job.records);
      return examineBatch(directory);
    case 'lookUp':
      return (await enter(directory, 0, await directory.open(0))) ? lookUp(directory, job.names) : undefined;
    case 'root':
      return reportRoot(directory, job.mayBeDirectory);
    case 'probe':
      return probe(directory, job.follow, job.placed);
    default:
      return job satisfies never;
  }
}

/**
 * Takes the answer to opening the directory, and notes which directory it is if the job does not say. Returns false
 * after a failure.
 */
async function enter(directory: VisitedDirectory, callFlags: number, answer: number): Promise<boolean> {
  const { visit, source } = directory;
  const { job } = visit;
  const { rules } = visit.owner.walk;
  if (!(await insistOnOpen(directory, answer, callFlags))) return false;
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

/** `literals` are the names that a glob spells out in this directory. */
async function list(directory: VisitedDirectory, literals: Literals | undefined, head?: Head): Promise<void> {
  const reader = new ListingReader(directory);
  const answer = await reader.open(head);
  if (answer === EACCES && literals?.needsListing === false) return lookUpUnlistable(directory, literals);
  if (!(await enter(directory, LIST, answer))) return;
  directory.visit.countDirectory(directory.lister !== undefined);
  directory.visit.beginListing();
  return readListing(directory, reader, literals);
}

/**
 * As in the shell, a literal name needs no right to list its directory. Without a listing, case-insensitive matching
 * finds only the exact spelling, so a name that is not found is a failure.
 */
async function lookUpUnlistable(directory: VisitedDirectory, { names }: Literals): Promise<void> {
  directory.levelsUp = undefined;
  if (!(await enter(directory, 0, await directory.reopen(0)))) return;
  directory.visit.countDirectory();
  await lookUp(directory, names);
  if (directory.lacksLiteral) directory.visit.addFailure(EACCES, 'open', 'entry');
}

/** Looks a glob's literal names up, unless a listing is allowed and costs less than the lookups would. */
async function listOrLookUp(directory: VisitedDirectory, literals: Literals): Promise<void> {
  const { names } = literals;
  if (!(await enter(directory, 0, await directory.open(0)))) return;
  const self = names.length > FEW_NAMES ? await directory.statSelf(FRESH) : undefined;
  const isSmall = typeof self === 'object' && numberAt(self, SIZE) < names.length * DIRECTORY_BYTES_PER_LOOKUP;
  const reader = new ListingReader(directory);
  const isListing = isSmall && (await reader.open()) >= 0;
  directory.visit.countDirectory(isListing && directory.lister !== undefined);
  return isListing ? readListing(directory, reader, literals) : lookUp(directory, names);
}

/** Notes the directory's times, and then lists the directory, unless an earlier index's listing is still good. */
async function refresh(directory: VisitedDirectory, refresher: Refresher): Promise<void> {
  const { visit } = directory;
  const callFlags = directory.lister ? 0 : LIST;
  if (!(await enter(directory, callFlags, await directory.open(callFlags)))) return;
  const { stamp, reused, hasExcluded, isSample, isStale } = await refresher.prepare(directory);
  const reader = new ListingReader(directory);
  if (reused) reader.reuse(reused);
  else if (directory.lister && !(await insistOnOpen(directory, await reader.open(), LIST))) return;
  const { result } = visit.owner.builder;
  if (reused && !isSample) result.reused = (result.reused ?? 0) + 1;
  if (isStale) result.isStale = true;
  visit.countDirectory(directory.lister !== undefined);
  visit.beginListing(stamp, hasExcluded);
  return readListing(directory, reader);
}

async function resume(directory: VisitedDirectory, job: JobOf<'resume'>): Promise<void> {
  const { rules, refresher } = directory.visit.owner.walk;
  const { position } = job;
  directory.fd = descriptorOf(job);
  const isStillOpen = directory.fd !== CLOSED;
  if (isStillOpen) directory.lister = undefined;
  if (!isStillOpen && !directory.lister && !(await enter(directory, LIST, await directory.open(LIST)))) return;
  const reused = position.isReused ? refresher?.resume(job.path, position.delivered) : undefined;
  const reader = new ListingReader(directory);
  // While an earlier index stood in for the directory, the descriptor stayed at the start.
  const isInPlace = position.isReused ? reused : isStillOpen || (directory.lister && position.cursor);
  reader.resume(position, Boolean(isInPlace));
  if (reused) reader.reuse(reused);
  return readListing(directory, reader, rules.glob?.literalsIn(job.globState!), position.checklist);
}
