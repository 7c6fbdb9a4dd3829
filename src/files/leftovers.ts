/**
 * Unfinished files of other writers. Nothing that a writer could note about itself tells whether it is still alive,
 * since containers and hosts share names and pids. So a writer must be able to finish after its file has been removed.
 */
import fs from 'node:fs/promises';
import { joinPath, toBytes } from '../../workers/shared/names/paths.js';
import { Mounts } from '../../workers/shared/system/mounts.js';

/** In a larger directory, the search would cost more than a leftover does. */
const MAX_SEARCHED_ENTRIES = 10_000;
/** A sorted list is not written to until its walk is over. */
const ABANDONED_MS = 7 * 86_400_000;

/** Whether a file in this directory stays usable, once unlinked, for whoever has it open. Across NFS it does not. */
export function keepsUnlinkedFiles(realDirectory: string): boolean {
  const mounts = new Mounts();
  const mount = mounts.holding(realDirectory);
  return mount !== undefined && !mounts.isNetwork(mount);
}

/** Removes the temporary files with this prefix that killed writers have left. */
export async function removeLeftovers(realDirectory: string, prefix: string): Promise<void> {
  let searched = 0;
  for await (const { name } of await fs.opendir(toBytes(realDirectory), { bufferSize: 1024 })) {
    if (++searched > MAX_SEARCHED_ENTRIES) return;
    if (!name.startsWith(prefix) || !name.endsWith('.tmp')) continue;
    const path = toBytes(joinPath(realDirectory, name));
    const { ctimeMs, nlink } = await fs.lstat(path);
    // A second name of a file takes no space, and its writer may have been unable to open the file.
    if ((nlink === 1 && keepsUnlinkedFiles(realDirectory)) || Date.now() - ctimeMs > ABANDONED_MS)
      await fs.unlink(path);
  }
}
