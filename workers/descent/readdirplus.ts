import type { Batch } from '../kernel/batch.js';
import type { Directory } from './directory.js';
import { CACHED } from '../kernel/kernel.js';
import type { Mount } from '../system/mounts.js';

/** The first read of an NFS directory gives at most 19 records. With fewer entries than this, it was the whole. */
export const MAY_GO_ON = 16;

/** The client goes on with READDIRPLUS only if more than 8 entries were looked at since the last read. */
const LOOKS_NEEDED = 9;

/** Without READDIRPLUS, NFSv3 gives no types, and each one costs a LOOKUP. NFSv4 gives them anyway. */
function typesNeedPlus(mount: Mount): boolean {
  return mount.type === 'nfs' && mount.options.includes('vers=3') && !mount.options.includes('nordirplus');
}

/** Keeps READDIRPLUS in use for the next read, by looking at one cached entry often enough. It sends nothing. */
export async function keepReaddirplus(directory: Directory, batch: Batch, entry: number, looks: number): Promise<void> {
  if (looks >= LOOKS_NEEDED || entry < 0) return;
  const mount = await directory.mount();
  if (!mount || !typesNeedPlus(mount)) return;
  batch.reserveStats();
  await directory.driver.statAll(directory.fd, batch, new Int32Array(LOOKS_NEEDED).fill(entry), CACHED);
}
