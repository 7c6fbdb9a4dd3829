import type { Directory } from './directory.js';
import { FRESH } from '../kernel/kernel.js';
import { FEW_NAMES } from '../patterns/glob.js';
import { numberAt, SIZE } from '../protocol/statx.js';

/** A listing gives about 32 entries, of about 32 bytes each in the directory's size, for the price of one lookup. */
const DIRECTORY_BYTES_PER_LOOKUP = 1024;

/** Whether listing an open directory costs less than looking up so many names in it. */
export async function listingIsCheaper(directory: Directory, nameCount: number): Promise<boolean> {
  if (nameCount <= FEW_NAMES) return false;
  const self = await directory.statSelf(FRESH);
  return typeof self !== 'number' && numberAt(self, SIZE) < nameCount * DIRECTORY_BYTES_PER_LOOKUP;
}
