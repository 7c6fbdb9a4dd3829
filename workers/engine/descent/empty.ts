/** The filter `empty`, which has to look into each subdirectory. */
import { joinPath } from '../../shared/names/paths.js';
import { AS_DIRECTORY, DIRECTORY, ENTER, ENTER_LINK } from '../../shared/protocol/kinds.js';
import { STATX_BYTES } from '../../shared/protocol/statx.js';
import { rootJob } from '../../shared/protocol/task.js';
import { MIN_READ_BYTES } from '../../sources/dirent.js';
import { CLOSED } from '../../sources/source.js';
import { VisitedDirectory } from './visited-directory.js';
import { RESOLVED } from './examiner.js';
import { ListingReader, type Reading } from './listing-reader.js';
import { Visit } from './visit.js';

/** Unmarks the subdirectories that have entries; or, if the filter is negated, those that have none. */
export async function filterByEmptiness(directory: VisitedDirectory): Promise<void> {
  const { visit } = directory;
  const { count, kinds, marks, statView } = visit.batch;
  const { filter, plan } = visit.owner.walk.rules;
  if (!((plan.typeMask ?? -1) & (1 << DIRECTORY))) return;
  for (let entry = 0; entry < count; entry++) {
    if (kinds[entry] !== DIRECTORY || !(marks[entry] & AS_DIRECTORY)) continue;
    if (!filter!.admitsStat(statView, entry * STATX_BYTES)) continue;
    const isLink = (marks[entry] & RESOLVED) !== 0;
    const reading = await peekInto(directory, entry, isLink);
    if ((reading === 'end') !== filter!.empty) marks[entry] &= ~AS_DIRECTORY;
    // If the subdirectory is entered, its failure is reported then.
    const isEntered = marks[entry] & (isLink ? ENTER_LINK : ENTER) && !plan.oneFileSystem;
    if (typeof reading === 'object' && !isEntered)
      visit.addEntryFailure(reading.errno, 'open', visit.batch.name(entry));
  }
}

async function peekInto({ visit, fd }: VisitedDirectory, entry: number, isLink: boolean): Promise<Reading> {
  const { job: above, batch } = visit;
  const name = batch.name(entry);
  const path = joinPath(above.path, name);
  const job = {
    ...rootJob(above.root),
    path,
    depth: above.depth + 1,
    followLinksUpTo: isLink ? path.length : above.followLinksUpTo,
    reference: batch.references[entry] ?? above.reference,
  };
  const parent = { isKept: fd !== CLOSED, borrow: () => fd, giveBack() {} };
  // The peek runs on its parent's permit.
  await visit.owner.admit(visit);
  const waiting = { id: visit.id, job, name: isLink ? undefined : name, parent };
  const inner = Object.assign(new Visit(waiting, visit.owner, visit.root, visit.source), { hasPermit: true });
  const reading = await peek(new VisitedDirectory(inner));
  inner.batch.release();
  return reading;
}

/** Gives `end` if a directory has no entries at all, not even excluded ones. It overwrites the visit's batch. */
export async function peek(directory: VisitedDirectory): Promise<Reading> {
  const reader = new ListingReader(directory);
  const status = await reader.open();
  let reading: Reading = status < 0 ? { errno: status } : await reader.read(MIN_READ_BYTES);
  while (reading === 'entries' && directory.visit.batch.count === 0) reading = await reader.read(MIN_READ_BYTES);
  directory.close();
  return reading === 'end' && directory.omitsNames ? 'entries' : reading;
}
