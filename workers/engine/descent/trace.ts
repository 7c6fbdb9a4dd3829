/** What became of a directory that cannot be opened by its path, or that is not the one that was listed. */
import { joinPath } from '../../shared/names/paths.js';
import * as errno from '../../shared/protocol/errno.js';
import { DIRECTORY } from '../../shared/protocol/kinds.js';
import { foldInode, INO, NLINK, typeOf } from '../../shared/protocol/statx.js';
import { open, stat as statOf } from '../../sources/calls.js';
import { FOLLOW, FRESH, type Source } from '../../sources/source.js';
import { inodeAbove } from './inodes.js';
import { Inquiry, PRESENT } from './inquiry.js';
import { NameSet } from './name-set.js';
import type { Verdict, Visit } from './visit.js';

/** A file system that numbers `.` in a way of its own would otherwise cost a trace for each directory. */
const MAX_FALSE_ALARMS = 32;

/** One step of `trace`: the descriptor of the name, or the verdict on it. */
async function step(
  source: Source,
  inquiry: Inquiry,
  parent: number,
  name: string,
  inode: number,
  callFlags: number,
): Promise<number> {
  let fd = await open(source, parent, name, callFlags);
  if (!errno.isAbsent(fd)) return fd;
  const verdict = await inquiry.judge(name, inode);
  if (verdict !== PRESENT) return verdict;
  if (!errno.isAbsent((fd = await open(source, parent, name, callFlags)))) return fd;
  const stat = await statOf(source, parent, name, 0);
  // A directory that cannot be entered, such as an automount that fails; or else something has taken its place.
  return typeof stat !== 'number' && typeOf(stat, 0) === DIRECTORY
    ? errno.STILL_LISTED
    : inquiry.departure(name, inode);
}

/** The verdict on a directory that opens, if it is not the one that was listed. */
async function compare(
  { source, owner }: Visit,
  inquiry: Inquiry,
  fd: number,
  name: string,
  inode: number,
): Promise<number> {
  const self = await statOf(source, fd, '', 0);
  if (typeof self === 'number' || foldInode(self, INO) === inode) return PRESENT;
  if ((await inquiry.isListedAs(name, inode)) !== false) return PRESENT;
  const verdict = await inquiry.departure(name, inode);
  // FUSE may give a directory a new number whenever it is looked up.
  const mayRenumber = owner.walk.rules.mounts.ofStat(self, 0)?.type.startsWith('fuse');
  return verdict === errno.VANISHED && mayRenumber ? PRESENT : verdict;
}

/** Follows a job's path from the root, name by name. Returns the verdict on the first that is not as it was listed. */
export async function trace(visit: Visit): Promise<Verdict | undefined> {
  // A directory on the way may be deleted just as it is asked about the next. Then the next pass ends sooner.
  for (let last: Verdict | undefined; ;) {
    const verdict = await follow(visit);
    const isOvertaken = verdict?.answer === errno.ENOENT || verdict?.answer === errno.ESTALE;
    if (!isOvertaken || (last && verdict.subtree.length >= last.subtree.length)) return verdict;
    last = verdict;
  }
}

async function isRemoved(source: Source, fd: number): Promise<boolean> {
  const self = await statOf(source, fd, '', FRESH);
  if (typeof self === 'number' || self.getUint32(NLINK, true) > 0) return false;
  // Some file systems count no links at all.
  const names = await NameSet.take(source, fd);
  return typeof names === 'number' ? names === errno.ENOENT : names.size === 0;
}

async function follow(visit: Visit): Promise<Verdict | undefined> {
  const { job, source } = visit;
  const root = await visit.root.descriptor(source);
  if (root < 0) return { answer: root, path: '', subtree: '' };
  if (await isRemoved(source, root)) return { answer: errno.VANISHED, path: '', subtree: '' };
  const names = job.path === '' ? [] : job.path.split('/');
  let fd = root;
  let path = '';
  try {
    for (const [at, name] of names.entries()) {
      const inquiry = new Inquiry(visit, fd, path);
      const inode = inodeAbove(job, names.length - 1 - at);
      path = joinPath(path, name);
      const isFollowed = path.length <= job.followLinksUpTo;
      const next = await step(source, inquiry, fd, name || '.', inode, isFollowed ? FOLLOW : 0);
      const isComparable = next >= 0 && inode !== 0 && !isFollowed && name !== '..';
      const answer = isComparable ? await compare(visit, inquiry, next, name, inode) : Math.min(next, PRESENT);
      // What is gone is named, and not what has taken the place of a directory above it.
      const isReplaced = answer === errno.VANISHED && typeof (await statOf(source, fd, name, 0)) !== 'number';
      if (next >= 0) {
        if (fd !== root) source.close(fd);
        fd = next;
      }
      if (answer < 0) return { answer, path: isReplaced ? joinPath(path, names[at + 1] ?? '') : path, subtree: path };
    }
    return undefined;
  } finally {
    if (fd !== root) source.close(fd);
  }
}

/** Whether the `.` of a listing says that this is another directory than its parent listed, or a mount point. */
export function isSuspect({ job, owner, batch: { ownInode } }: Visit): boolean {
  if (ownInode === 0 || job.followLinksUpTo === job.path.length) return false;
  const listed = inodeAbove(job, 0);
  return listed !== 0 && listed !== ownInode && owner.walk.falseAlarms < MAX_FALSE_ALARMS;
}
