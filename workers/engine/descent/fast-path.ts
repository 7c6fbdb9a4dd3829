/**
 * The short path, for an ordinary directory: one whose entries come in one page, or in a few small reads. It is one
 * chain of callbacks, which a blocking source runs as plain calls. Anything unusual leaves for the general path before
 * the result has been touched, and takes along the answers so far.
 */
import type { ListOutcome } from '../../sources/lister.js';
import { MIN_READ_BYTES } from '../../sources/dirent.js';
import { LIST } from '../../sources/source.js';
import type { Directory } from './visited-directory.js';
import { examineBatch } from './examine.js';
import { endAfter, visitInGeneral } from './slow-path.js';
import { PageRequest } from './page-request.js';
import { readSize } from './read-size.js';
import { isSuspect } from './trace.js';

/** An ordinary directory's records fit in this: about two thousand entries. */
const ORDINARY_BYTES = 64 * 1024;
/** A listing that takes more reads may be going round in a circle, which only the general path can tell. */
const MAX_READS = 6;

/** Whether nothing about a job or its plan rules out the short path. */
export function mayBeOrdinary({ visit: { job, owner }, lister }: Directory): boolean {
  const { rules, refresher } = owner.walk;
  if (job.kind !== 'list' || refresher || rules.needsIdentity(job) || (lister && !lister.isLocated(job))) return false;
  if (rules.exclusions && !job.excludeState) return false;
  return !rules.glob?.literalsIn(job.globState!);
}

export function visitOrdinary(directory: Directory): void {
  if (directory.lister) directory.lister.list(new PageRequest(directory, undefined, takePage));
  else readRecords(directory);
}

function takePage(directory: Directory, outcome: ListOutcome): void {
  if (outcome.kind === 'listed' && !outcome.next && !outcome.confirm) finish(directory);
  else visitInGeneral(directory, { kind: 'page', outcome });
}

function readRecords(directory: Directory): void {
  const { visit } = directory;
  const { source, batch } = visit;
  const size = readSize(visit.owner.walk.rules, visit.job.path, false);
  // Many directories are open at once where calls overlap, so each starts with a small buffer.
  const capacity = source.traits.isOverlapped ? Math.min(size, ORDINARY_BYTES) : size;
  const lastStart = Math.min(capacity, ORDINARY_BYTES) - MIN_READ_BYTES;
  let reads = 0;

  const onRead = (answer: number): void => {
    const { fd } = directory;
    if (answer < 0) return visitInGeneral(directory, { kind: 'records', fd, last: { errno: answer } });
    const isAtEnd = answer === 0 || batch.isComplete;
    const isSmall = !batch.isLarge && batch.byteCount <= ORDINARY_BYTES;
    if (isSmall && isAtEnd && !isSuspect(visit)) return finish(directory);
    if (isSmall && !isAtEnd && batch.byteCount <= lastStart && ++reads < MAX_READS) {
      return source.read(fd, batch, capacity - batch.byteCount, onRead);
    }
    visitInGeneral(directory, { kind: 'records', fd, last: isAtEnd ? 'end' : undefined });
  };

  batch.clear(capacity);
  visit.open(LIST, (fd) => {
    if (fd < 0) visitInGeneral(directory, { kind: 'records', fd });
    else source.read((directory.fd = fd), batch, capacity, onRead);
  });
}

function finish(directory: Directory): void {
  const { visit } = directory;
  try {
    visit.countDirectory(directory.lister !== undefined);
    visit.beginListing();
    const waiting = examineBatch(directory);
    if (waiting) return endAfter(waiting, directory);
  } catch (error) {
    visit.owner.onFault(error);
  }
  visit.end(directory.detach());
}
