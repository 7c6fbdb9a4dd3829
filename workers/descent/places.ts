/** Works out places (see statx.PLACE), which tell apart directories that have the same device and inode numbers. */
import { joinPath } from '../names/paths.js';
import { DESCEND, DIRECTORY } from '../protocol/kinds.js';
import { isLinkedFile, STATX_BYTES } from '../protocol/statx.js';
import type { Rules } from '../rules/rules.js';
import type { Batch } from '../source/batch.js';
import { open } from '../source/calls.js';
import { ANY_TYPE, FOLLOW, type Source } from '../source/source.js';
import { RESOLVED } from './examiner.js';

export function placeOpenFile({ mounts }: Rules, source: Source, fd: number, view: DataView, stat = 0): void {
  if (source.traits.takesDescriptors && !isLinkedFile(view, stat)) mounts.setPlace(view, stat, source.pathOf(fd));
}

/** Places the entries whose real path follows from the directory's. Returns the others, for `placeByOpening`. */
export function placeEntries({ plan, policy, mounts }: Rules, source: Source, fd: number, batch: Batch): number[] {
  const { count, marks, kinds, statView } = batch;
  const others: number[] = [];
  // Through links, a sum may meet any file twice.
  const placesFiles = policy.isForSums && policy.wantsStats && plan.followSymlinks;
  if (!source.traits.takesDescriptors || !(placesFiles || batch.types & (1 << DIRECTORY))) return others;
  const here = source.pathOf(fd);
  for (let entry = 0; entry < count; entry++) {
    const isWanted = placesFiles || (kinds[entry] === DIRECTORY && (policy.isForSums || marks[entry] & DESCEND));
    if (marks[entry] === 0 || !isWanted || isLinkedFile(statView, entry * STATX_BYTES)) continue;
    if (!batch.isListed || marks[entry] & RESOLVED) others.push(entry);
    else mounts.setPlace(statView, entry * STATX_BYTES, here && joinPath(here, batch.transientName(entry)));
  }
  return others;
}

/** Places a link's target, or a name that no listing gave. */
export async function placeByOpening(
  rules: Rules,
  source: Source,
  fd: number,
  batch: Batch,
  entry: number,
): Promise<void> {
  const target = await open(source, fd, batch.name(entry), ANY_TYPE | (batch.marks[entry] & RESOLVED ? FOLLOW : 0));
  if (target < 0) return;
  placeOpenFile(rules, source, target, batch.statView, entry * STATX_BYTES);
  source.close(target);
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
