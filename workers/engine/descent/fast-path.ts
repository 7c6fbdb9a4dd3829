/**
 * The fast path, for an ordinary directory: one whose entries come in one page, or in a few small reads. It is one
 * chain of callbacks, which a blocking source runs as plain calls. Anything unusual leaves for the slow path before
 * the result has been touched, and takes along the answers so far.
 */
import type { ListOutcome } from '../../sources/lister.js';
import { MIN_READ_BYTES } from '../../sources/dirent.js';
import { LIST } from '../../sources/source.js';
import type { VisitedDirectory } from './visited-directory.js';
import { examineBatch } from './examine.js';
import { endAfter, visitOnSlowPath } from './slow-path.js';
import { PageRequest } from './page-request.js';
import { readSize } from './read-size.js';
import { isSuspect } from './trace.js';

/** An ordinary directory's records fit in this: about two thousand entries. */
const FAST_PATH_BYTES = 64 * 1024;
/** A listing that takes more reads may be going round in a circle, which only the slow path can tell. */
const MAX_READS = 6;

/** Whether nothing about a job or its plan rules out the fast path. */
export function mayTakeFastPath({ visit: { job, owner }, lister }: VisitedDirectory): boolean {
  const { rules, refresher } = owner.walk;
  if (job.kind !== 'list' || refresher || rules.needsIdentity(job) || (lister && !lister.isLocated(job))) return false;
  if (rules.exclusions && !job.excludeState) return false;
  return !rules.glob?.literalsIn(job.globState!);
}

export function visitOnFastPath(directory: VisitedDirectory): void {
  if (directory.lister) directory.lister.list(new PageRequest(directory, undefined, takePage));
  else readRecords(directory);
}

function takePage(directory: VisitedDirectory, outcome: ListOutcome): void {
  if (outcome.kind === 'listed' && !outcome.next && !outcome.confirm) finish(directory);
  else visitOnSlowPath(directory, { kind: 'page', outcome });
}

function readRecords(directory: VisitedDirectory): void {
  const { visit } = directory;
  const { source, batch } = visit;
  const size = readSize(visit.owner.walk.rules, visit.job.path, false);
  // Many directories are open at once where calls overlap, so each starts with a small buffer.
  const capacity = source.traits.isAsync ? Math.min(size, FAST_PATH_BYTES) : size;
  const lastStart = Math.min(capacity, FAST_PATH_BYTES) - MIN_READ_BYTES;
  let reads = 0;

  const onRead = (answer: number): void => {
    const { fd } = directory;
    if (answer < 0) return visitOnSlowPath(directory, { kind: 'records', fd, last: { errno: answer } });
    const isAtEnd = answer === 0 || batch.isComplete;
    const isSmall = !batch.isLarge && batch.byteCount <= FAST_PATH_BYTES;
    if (isSmall && isAtEnd && !isSuspect(visit)) return finish(directory);
    if (isSmall && !isAtEnd && batch.byteCount <= lastStart && ++reads < MAX_READS) {
      return source.read(fd, batch, capacity - batch.byteCount, onRead);
    }
    visitOnSlowPath(directory, { kind: 'records', fd, last: isAtEnd ? 'end' : undefined });
  };

  batch.clear(capacity);
  visit.open(LIST, (fd) => {
    if (fd < 0) visitOnSlowPath(directory, { kind: 'records', fd });
    else source.read((directory.fd = fd), batch, capacity, onRead);
  });
}

function finish(directory: VisitedDirectory): void {
  const { visit } = directory;
  try {
    visit.countDirectory(directory.lister !== undefined);
    visit.beginListing();
    directory.isInOneBatch = true;
    const waiting = examineBatch(directory);
    if (waiting) return endAfter(waiting, directory);
  } catch (error) {
    visit.owner.onFault(error);
  }
  visit.end(directory.detach());
}
