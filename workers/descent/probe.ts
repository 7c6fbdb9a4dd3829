import { Batch } from '../kernel/batch.js';
import { ANY_TYPE, FOLLOW, FRESH } from '../kernel/kernel.js';
import { ELOOP, ENOTDIR, mayPass } from '../protocol/errno.js';
import { DIRECTORY, REPORT } from '../protocol/kinds.js';
import { isLinkedFile, typeOf } from '../protocol/statx.js';
import { whereIs } from '../system/proc.js';
import { backOff, Directory } from './directory.js';
import { placeLinkedFile, placeSelf } from './identity.js';

/** Opens a root of any type. As a directory first, since only that sets off an automount. */
async function openAny({ root, driver }: Directory, follow: boolean): Promise<number> {
  const how = follow ? FOLLOW : 0;
  for (let tries = 0; ; tries++) {
    let fd = await root.open(how);
    if (fd === ENOTDIR || fd === ELOOP) fd = await root.open(how | ANY_TYPE);
    if (fd >= 0 || !mayPass(fd) || driver.record || !(await backOff(tries))) return fd;
  }
}

/** Leaves the attributes of the job's root in the batch, as an entry named by its real path. Gives zero or an errno. */
export async function probeRoot(directory: Directory, batch: Batch, follow: boolean, placed: boolean): Promise<number> {
  const { root, rules, driver } = directory;
  const fd = await (root.isHeld ? root.descriptor() : openAny(directory, follow));
  if (fd < 0) return fd;
  directory.fd = fd;
  batch.loadNames(['']);
  await directory.stat(batch, Int32Array.of(0), FRESH);
  if (root.isHeld) directory.detach();
  if (batch.errors[0] < 0) return batch.errors[0];
  const view = batch.statView;
  batch.loadNames([(driver.hasDescriptors && whereIs(fd)) || '']);
  batch.kinds[0] = typeOf(view, 0);
  batch.marks[0] = REPORT;
  if (isLinkedFile(view, 0)) placeLinkedFile(rules, view, 0);
  else if (placed && (batch.kinds[0] === DIRECTORY || rules.plan.followSymlinks)) placeSelf(rules, driver, fd, view);
  return 0;
}
