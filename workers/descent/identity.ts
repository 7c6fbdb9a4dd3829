/** What an entry is, where its device and inode numbers do not say. */
import { Batch, statOf } from '../kernel/batch.js';
import { ANY_TYPE, type Driver, FOLLOW } from '../kernel/kernel.js';
import { hashText } from '../names/hash.js';
import { joinPath } from '../names/paths.js';
import {
  amountAt,
  ATTRIBUTE_AUTOMOUNT,
  ATTRIBUTES,
  deviceOf,
  isLinkedFile,
  millisecondsAt,
  MTIME,
  PLACE,
  SIZE,
  STAT_BYTES,
  STATX_BYTES,
} from '../protocol/statx.js';
import { whereIs } from '../system/proc.js';
import { Directory } from './directory.js';
import { Rules } from '../rules/rules.js';

/** Until it is opened, such a directory has its parent's device, and on NFS the inode number of another. */
export function isAutomount({ automounters }: Rules, view: DataView, stat: number): boolean {
  if (view.getUint32(stat + ATTRIBUTES, true) & ATTRIBUTE_AUTOMOUNT) return true;
  return automounters.size > 0 && automounters.has(deviceOf(view, stat));
}

/** Sets off an automount, and takes the attributes of what is mounted. If that fails, so will entering it. */
export async function mountEntry({ driver, fd }: Directory, batch: Batch, entry: number, how: number): Promise<void> {
  const mounted = await driver.open(fd, batch.name(entry), FOLLOW);
  if (mounted < 0) return;
  const self = await statOf(driver, mounted, '', how);
  driver.close(mounted);
  if (typeof self === 'number') return;
  batch.stats.set(new Uint8Array(self.buffer, self.byteOffset, STAT_BYTES), entry * STATX_BYTES);
}

/**
 * The kernel knows a directory by one path within its file system, whatever link or bind mount leads to it, and so a
 * file that has one name. Two with the same numbers are the same only if that path is.
 */
function setPlace(rules: Rules, view: DataView, stat: number, path: string | undefined): void {
  // This makes an automount known.
  rules.mountWith(deviceOf(view, stat));
  view.setFloat64(stat + PLACE, path === undefined ? 0 : hashText(rules.mounts.placeOf(path)), true);
}

/** A file with several names has no one path. On a server, its size and time tell it from another with its number. */
export function placeLinkedFile(rules: Rules, view: DataView, stat: number): void {
  const { mounts } = rules;
  const mount = mounts.network.length > 0 ? rules.mountWith(deviceOf(view, stat)) : undefined;
  if (!mount || !mounts.isNetwork(mount)) return;
  const text = `${amountAt(view, stat + SIZE, 1)} ${millisecondsAt(view, stat + MTIME)}`;
  view.setFloat64(stat + PLACE, hashText(text), true);
}

/** Places the attributes of an open file. */
export function placeSelf(rules: Rules, driver: Driver, fd: number, view: DataView, stat = 0): void {
  if (driver.hasDescriptors && !isLinkedFile(view, stat)) setPlace(rules, view, stat, whereIs(fd));
}

/** Places these entries, of which `isLink` tells those that have their target's attributes. */
export async function placeEntries(
  directory: Directory,
  batch: Batch,
  entries: Int32Array,
  isLink: (entry: number) => boolean,
): Promise<void> {
  const { rules, driver, fd } = directory;
  if (!driver.hasDescriptors) return;
  const here = whereIs(fd);
  for (const entry of entries) {
    const stat = entry * STATX_BYTES;
    if (isLinkedFile(batch.statView, stat)) continue;
    if (batch.isListed && !isLink(entry)) {
      setPlace(rules, batch.statView, stat, here && joinPath(here, batch.transientName(entry)));
      continue;
    }
    const target = await driver.open(fd, batch.name(entry), ANY_TYPE | (isLink(entry) ? FOLLOW : 0));
    if (target < 0) continue;
    placeSelf(rules, driver, target, batch.statView, stat);
    driver.close(target);
  }
}
