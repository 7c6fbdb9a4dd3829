/**
 * The short path, for an ordinary directory: open, read to the end, stat what is at hand, collect. It is one chain of
 * callbacks, which a blocking source runs as plain calls. Anything unusual leaves for the general path before the
 * result has been touched, and takes along the answers so far.
 */
import { ENOENT } from '../protocol/errno.js';
import type { VisitJob } from '../protocol/task.js';
import { MIN_READ_BYTES } from '../source/records.js';
import { CLOSED, FOLLOW, LIST } from '../source/source.js';
import { visitInGeneral } from './general.js';
import { markByName } from './match.js';
import { automountsIn, placeEntries } from './places.js';
import { readSize } from './read-size.js';
import { isSuspect } from './trace.js';
import type { Visit } from './visit.js';
import type { WalkState } from './walk-state.js';

/** An ordinary directory's records fit in this: about two thousand entries. */
const ORDINARY_BYTES = 64 * 1024;
/** A listing that takes more reads may be going round in a circle, which only the general path can tell. */
const MAX_READS = 6;

/** Whether nothing about a job or its plan rules out the short path. */
export function mayBeOrdinary(job: VisitJob, { rules, refresher }: WalkState): boolean {
  if (job.kind !== 'list' || refresher || rules.filter?.wantsEmpty || rules.needsIdentity(job)) return false;
  if (rules.exclusions && !job.excludeState) return false;
  return !rules.glob?.literalsIn(job.globState!);
}

export function visitOrdinary(visit: Visit): void {
  const { source, batch } = visit;
  const size = readSize(visit.owner.walk.rules, visit.job.path, false);
  // Many directories are open at once where calls overlap, so each starts with a small buffer.
  const capacity = source.traits.isOverlapped ? Math.min(size, ORDINARY_BYTES) : size;
  const lastStart = Math.min(capacity, ORDINARY_BYTES) - MIN_READ_BYTES;
  let fd = CLOSED;
  let reads = 0;

  const onRead = (answer: number): void => {
    if (answer < 0) return visitInGeneral(visit, { fd, lastAnswer: answer });
    if (batch.isLarge || batch.byteCount > ORDINARY_BYTES) return visitInGeneral(visit, { fd });
    if (answer === 0 || batch.isComplete) return finish(visit, fd);
    if (batch.byteCount > lastStart || ++reads === MAX_READS) return visitInGeneral(visit, { fd });
    source.read(fd, batch, capacity - batch.byteCount, onRead);
  };

  batch.clear(capacity);
  visit.open(LIST, (answer) => {
    if ((fd = answer) < 0) visitInGeneral(visit, { fd });
    else source.read(fd, batch, capacity, onRead);
  });
}

function finish(visit: Visit, fd: number): void {
  try {
    if (isSuspect(visit) || !examineAtOnce(visit, fd)) return visitInGeneral(visit, { fd, lastAnswer: 0 });
    visit.countDirectory();
    visit.beginListing();
    visit.collect();
  } catch (error) {
    visit.owner.onFault(error);
  }
  visit.end(fd);
}

/** Returns false if an entry needs waiting or a second look. The general path can then start the batch afresh. */
function examineAtOnce(visit: Visit, fd: number): boolean {
  const { source, batch, job } = visit;
  const { rules, examiner } = visit.owner.walk;
  markByName(batch, job, rules);
  const count = examiner.chooseForStat(batch);
  if (count > 0) {
    batch.reserveStats();
    if (source.statNow(fd, batch, count, examiner.how) < count) return false;
    const { chosen, errors } = batch;
    for (let at = 0; at < count; at++) {
      if (errors[chosen[at]] < 0) return false;
      examiner.takeType(batch, chosen[at]);
    }
  }
  if (!rules.policy.tracksAncestors) return classLinksAtOnce(visit, fd);
  if (examiner.chooseLinks(batch) > 0 || automountsIn(rules, batch).length > 0) return false;
  if (rules.needsPlaces(job.root)) placeEntries(rules, source, fd, batch);
  return true;
}

function classLinksAtOnce({ source, batch, owner }: Visit, fd: number): boolean {
  const { examiner } = owner.walk;
  const count = examiner.chooseLinks(batch);
  if (count === 0) return true;
  batch.reserveStats();
  if (source.statNow(fd, batch, count, examiner.how | FOLLOW) < count) return false;
  const { errors } = batch;
  const links = batch.chosen.subarray(0, count);
  // Where a link stands for its target, ENOENT may also mean that the link itself has gone.
  const isSettled = (answer: number): boolean =>
    answer === 0 || (examiner.isHarmlessTarget(answer) && !(answer === ENOENT && examiner.resolvesLinks));
  if (!links.every((entry) => isSettled(errors[entry]))) return false;
  for (const entry of links) if (errors[entry] === 0) examiner.takeTarget(batch, entry);
  return true;
}
