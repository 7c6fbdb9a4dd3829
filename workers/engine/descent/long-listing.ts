/** The slow path's loop over a listing, which may be too long for one task. */
import type { Literals } from '../patterns/literals.js';
import { locationOf, type Position, type VisitJob } from '../../shared/protocol/task.js';
import type { VisitedDirectory } from './visited-directory.js';
import { examineBatch } from './examine.js';
import { reportBreak } from './failures.js';
import { addInode } from './inodes.js';
import { ENTRIES_PER_PART, lookUp } from './look-up.js';
import type { ListingReader } from './listing-reader.js';
import { mayShareOut, readSize } from './read-size.js';
import { isSuspect, trace } from './trace.js';
import type { Visit } from './visit.js';

/** A listing that has given fewer entries than this is probably about to end, and is not worth handing on. */
const WORTH_SUSPENDING = 256;
/** These list every name that a lookup finds, but for its case. Automounters, servers and ZFS do not. */
const LISTS_ALL = /^(ext[234]|xfs|btrfs|f2fs|bcachefs|tmpfs|ramfs|overlay|squashfs|erofs)$/;

/**
 * Reads, examines and collects until the listing ends, or until the task's time is spent and the rest is left as a
 * `resume` job. Those of a glob's `literals` that the listing lacks are looked up at the end.
 */
export async function readListing(
  directory: VisitedDirectory,
  reader: ListingReader,
  literals?: Literals,
  savedChecklist?: string,
): Promise<void> {
  const { visit, source } = directory;
  const { batch, job } = visit;
  const { rules } = visit.owner.walk;
  const checklist = literals?.createChecklist(savedChecklist);
  const sharesOut = mayShareOut(rules, source) && (job.followLinksUpTo === 0 || !(await isOnNetwork(directory)));
  const size = readSize(rules, job.path, sharesOut);
  const restOfListing = (position: Position): VisitJob => ({
    ...locationOf(job),
    kind: 'resume',
    position: { ...position, checklist: checklist?.toString('latin1') },
  });

  for (let entries = 0, reading; (reading = await reader.read(size)) !== 'end';) {
    if (reading !== 'entries') return reportBreak(directory, reading.errno);
    if (isSuspect(visit)) await checkIdentity(visit);
    for (let entry = 0; checklist && entry < batch.count; entry++)
      literals!.tick(checklist, batch.transientName(entry));
    entries += batch.count;
    const isSharedOut = sharesOut && batch.count > ENTRIES_PER_PART;
    if (isSharedOut) shareOut(visit);
    else await examineBatch(directory, () => (visit.remaining = restOfListing(reader.position)));
    const isDue = isSharedOut || (entries >= WORTH_SUSPENDING && visit.owner.isSpent());
    if (isDue && reader.isInPlace) return visit.leave(restOfListing(reader.suspend()));
  }
  if (checklist && literals!.unlisted(checklist, false).length > 0) {
    await lookUp(directory, literals!.unlisted(checklist, await listsEveryName(directory)));
  }
}

/** Leaves the batch to other tasks, in parts. */
function shareOut(visit: Visit): void {
  const { batch, job } = visit;
  for (let from = 0; from < batch.count; from += ENTRIES_PER_PART) {
    visit.leave({ ...locationOf(job), kind: 'examine', records: batch.copyRecords(from, from + ENTRIES_PER_PART) });
  }
}

/** The directory's `.` does not have the inode number that its parent listed. */
async function checkIdentity(visit: Visit): Promise<void> {
  const verdict = await trace(visit);
  if (!verdict) return void visit.owner.walk.falseAlarms++;
  visit.addVerdict(verdict, 'open', 'entry');
  // The subdirectories are those of the directory that is here now.
  visit.job.inodes = addInode('', visit.batch.ownInode);
}

async function isOnNetwork(directory: VisitedDirectory): Promise<boolean> {
  const mount = await directory.mount();
  return mount !== undefined && directory.visit.owner.walk.rules.mounts.isNetwork(mount);
}

/** Whether a name that the directory's listing lacks is thereby shown not to exist. */
async function listsEveryName(directory: VisitedDirectory): Promise<boolean> {
  if (directory.source.traits.isImmutable) return !directory.omitsNames;
  return LISTS_ALL.test((await directory.mount())?.type ?? '') && !(await isOnNetwork(directory));
}
