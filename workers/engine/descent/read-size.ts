import type { Rules } from '../rules/rules.js';
import { MIN_READ_BYTES } from '../../sources/dirent.js';
import type { Source } from '../../sources/source.js';

/** Where a batch gets its stats before the next read, the batch is small enough that no attribute expires first. */
const STAT_READ_BYTES = 64 * 1024;
/** Each entry may be written out with its directory's path, so reads shrink where that path is very long. */
const READ_BYTES_TIMES_PATH = 2 ** 28;

/** Whether the stats of a large read may be left to other tasks. On NFS that would lose READDIRPLUS. */
export function mayShareOut({ plan, policy }: Rules, { traits }: Source): boolean {
  if (traits.isAsync || traits.isImmutable) return false;
  return policy.wantsStats && !plan.ordered && !plan.confinement && plan.backend === 'getdents';
}

export function readSize({ plan, policy }: Rules, path: string, sharesOut: boolean): number {
  const size = policy.wantsStats && !sharesOut ? Math.min(plan.bufferSize, STAT_READ_BYTES) : plan.bufferSize;
  if (path.length * size <= READ_BYTES_TIMES_PATH) return size;
  return Math.max(MIN_READ_BYTES, Math.floor(READ_BYTES_TIMES_PATH / path.length));
}
