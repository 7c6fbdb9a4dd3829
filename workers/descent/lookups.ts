import { FRESH } from '../kernel/kernel.js';
import { FEW_NAMES } from '../patterns/glob.js';
import { numberAt, SIZE } from '../protocol/statx.js';
import type { Mount } from '../system/mounts.js';
import type { Directory } from './directory.js';

/** A listing gives about 32 entries, of about 32 bytes each in the directory's size, for the price of one lookup. */
const DIRECTORY_BYTES_PER_LOOKUP = 1024;

/** Makes an open directory ready for listing, if that is allowed and costs less than looking up so many names. */
export async function prefersToList(directory: Directory, nameCount: number): Promise<boolean> {
  if (nameCount <= FEW_NAMES) return false;
  const self = await directory.statSelf(FRESH);
  return (
    typeof self !== 'number' && numberAt(self, SIZE) < nameCount * DIRECTORY_BYTES_PER_LOOKUP && directory.upgrade()
  );
}

/** These list every name that a lookup finds, but for its case. Automounters, servers and ZFS do not. */
const LISTS_ALL = /^(ext[234]|xfs|btrfs|f2fs|bcachefs|tmpfs|ramfs|overlay|squashfs|erofs)$/;

/** Whether a name that the directory's listing lacks is thereby shown not to exist. */
export function listingIsWhole(directory: Directory): boolean | Promise<boolean> {
  const { job, rules, driver } = directory;
  // A lookup tells of a name that an index has left out.
  if (driver.record) return !driver.record.hasExcluded(directory.fd);
  const listsAll = (mount: Mount | undefined): boolean =>
    mount !== undefined && LISTS_ALL.test(mount.type) && !rules.mounts.isNetwork(mount);
  const only = rules.onlyMountOf(job);
  return only ? listsAll(only) : directory.mount().then(listsAll);
}
