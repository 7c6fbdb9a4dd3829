/** Works out places (see statx.PLACE), which tell apart directories that have the same device and inode numbers. */
import { joinPath } from '../../shared/names/paths.js';
import { DESCEND, DIRECTORY } from '../../shared/protocol/kinds.js';
import { isLinkedFile, STATX_BYTES } from '../../shared/protocol/statx.js';
import type { Rules } from '../rules/rules.js';
import type { Batch } from '../../sources/batch.js';
import { open } from '../../sources/calls.js';
import { ANY_TYPE, FOLLOW, type Source } from '../../sources/source.js';
import type { VisitedDirectory } from './visited-directory.js';
import { RESOLVED } from './examiner.js';

export function placeOpenFile({ mounts }: Rules, source: Source, fd: number, view: DataView, stat = 0): void {
  if (source.traits.takesDescriptors && !isLinkedFile(view, stat)) mounts.setPlace(view, stat, source.pathOf(fd));
}

/** Places the batch's entries. Gives a promise if some have to be opened for that. */
export function placeEntries(directory: VisitedDirectory): Promise<void> | undefined {
  const { batch, job, owner } = directory.visit;
  const { rules } = owner.walk;
  const { plan, policy, mounts } = rules;
  const { count, marks, kinds, statView } = batch;
  const others: number[] = [];
  // Through links, a sum may meet any file twice.
  const placesFiles = policy.isForSums && policy.wantsStats && plan.followSymlinks;
  if (!(placesFiles || batch.types & (1 << DIRECTORY))) return undefined;
  if (!owner.access.source.traits.takesDescriptors || !rules.needsPlaces(job.root)) return undefined;
  const here = directory.realPath();
  for (let entry = 0; entry < count; entry++) {
    const isWanted = placesFiles || (kinds[entry] === DIRECTORY && (policy.isForSums || marks[entry] & DESCEND));
    if (marks[entry] === 0 || !isWanted || isLinkedFile(statView, entry * STATX_BYTES)) continue;
    if (!batch.isListed || marks[entry] & RESOLVED) others.push(entry);
    else mounts.setPlace(statView, entry * STATX_BYTES, here && joinPath(here, batch.transientName(entry)));
  }
  return others.length > 0 ? placeByOpening(directory, others) : undefined;
}

/** Places the targets of links, and names that no listing gave. */
async function placeByOpening(directory: VisitedDirectory, entries: number[]): Promise<void> {
  const { source, batch, owner } = directory.visit;
  const fd = await directory.descriptor();
  for (const entry of fd < 0 ? [] : entries) {
    const target = await open(source, fd, batch.name(entry), ANY_TYPE | (batch.marks[entry] & RESOLVED ? FOLLOW : 0));
    if (target < 0) continue;
    placeOpenFile(owner.walk.rules, source, target, batch.statView, entry * STATX_BYTES);
    source.close(target);
  }
}

/** The subdirectories that must be mounted before their attributes say which directory they are. */
export function automountsIn({ plan, mounts }: Rules, { count, marks, kinds, statView, types }: Batch): number[] {
  const points: number[] = [];
  if (plan.oneFileSystem || !(types & (1 << DIRECTORY))) return points;
  for (let entry = 0; entry < count; entry++) {
    const isEntered = kinds[entry] === DIRECTORY && marks[entry] & DESCEND;
    if (isEntered && mounts.isAutomount(statView, entry * STATX_BYTES)) points.push(entry);
  }
  return points;
}
