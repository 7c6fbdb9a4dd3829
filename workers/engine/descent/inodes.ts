/**
 * A job's `inodes` has the inode number that each name of its path was listed with, folded into two characters. A
 * directory that is missing is looked for by that number under other names.
 */
import type { Location } from '../../shared/protocol/task.js';

export function addInode(inodes: string, inode: number): string {
  return inodes + String.fromCharCode(inode >>> 16, inode & 0xffff);
}

/** The number of the directory `levels` above the job's own; zero if that directory was never listed. */
export function inodeAbove({ inodes }: Location, levels: number): number {
  const at = inodes.length - 2 * (levels + 1);
  return at < 0 ? 0 : (inodes.charCodeAt(at) << 16) | inodes.charCodeAt(at + 1);
}
