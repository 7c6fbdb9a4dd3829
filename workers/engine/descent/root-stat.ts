import { ELOOP, ENOTDIR } from '../../shared/protocol/errno.js';
import { DIRECTORY, REPORT } from '../../shared/protocol/kinds.js';
import { isLinkedFile, typeOf } from '../../shared/protocol/statx.js';
import { ANY_TYPE, FOLLOW, FRESH } from '../../sources/source.js';
import type { VisitedDirectory } from './visited-directory.js';
import { placeOpenFile } from './places.js';
import { retry } from './retry.js';

/** Opens a root of any type. It tries a directory first, since only that sets off an automount. */
async function openAnyType({ visit, source }: VisitedDirectory, callFlags: number): Promise<number> {
  const fd = await visit.root.open(source, callFlags);
  return fd === ENOTDIR || fd === ELOOP ? visit.root.open(source, callFlags | ANY_TYPE) : fd;
}

/**
 * Collects the attributes of the job's root, as an entry that is named by the root's real path. `placed` attributes
 * can be compared with each other and with what a walk finds.
 */
export async function probe(directory: VisitedDirectory, follow: boolean, placed: boolean): Promise<void> {
  const { visit, source } = directory;
  const { root, batch } = visit;
  const { rules } = visit.owner.walk;
  const attempt = (): Promise<number> => openAnyType(directory, follow ? FOLLOW : 0);
  const fd = root.isHeld
    ? root.atHand
    : await retry(await attempt(), (answer) => directory.isTransient(answer), attempt);
  if (fd >= 0) directory.fd = fd;
  const self = fd < 0 ? fd : await directory.statSelf(FRESH);
  if (root.isHeld) directory.detach();
  visit.countDirectory();
  if (typeof self === 'number') return visit.addEntryFailure(self, 'statx', '');
  const type = typeOf(self, 0);
  if (isLinkedFile(self, 0)) rules.mounts.setPlaceOfLinkedFile(self, 0);
  else if (placed && (type === DIRECTORY || rules.plan.followSymlinks)) placeOpenFile(rules, source, fd, self);
  batch.loadNames([source.pathOf(fd) ?? '']);
  batch.reserveStats();
  batch.setStat(0, self);
  batch.kinds[0] = type;
  batch.marks[0] = REPORT;
  visit.collect();
}
