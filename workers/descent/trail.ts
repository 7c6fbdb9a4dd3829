/**
 * A job's trail has the inode number that each name of its path was listed with, folded into two characters. A
 * directory that is missing is looked for by that number under other names.
 */

import type { Job } from '../protocol/task.js';

export function extendTrail(trail: string, inode: number): string {
  return trail + String.fromCharCode(inode >>> 16, inode & 0xffff);
}

/** The number of the directory so many levels above the job's own; zero if it was never listed. */
export function inodeAbove({ trail }: Job, levels: number): number {
  const at = trail.length - 2 * (levels + 1);
  return at < 0 ? 0 : (trail.charCodeAt(at) << 16) | trail.charCodeAt(at + 1);
}
