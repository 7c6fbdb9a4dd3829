import { ELOOP } from '../../shared/protocol/errno.js';
import type { Plan } from '../../shared/protocol/plan.js';
import { open } from '../../sources/calls.js';
import { FOLLOW, LIST, type Source } from '../../sources/source.js';

/** This many characters fit in PATH_MAX, whatever they are. */
const LEG_LENGTH = 1300;

/** The path to give `open`. With `trustCache` that is `name/.`, which spares NFS the GETATTR that checks its cache. */
export function pathToOpen(path: string, callFlags: number, { trustCache }: Plan): string {
  return trustCache && callFlags & LIST ? (path === '' ? '.' : `${path}/.`) : path;
}

/** Whether one call can open the path safely. */
export function isOneLeg({ traits }: Source, path: string, followLinksUpTo: number): boolean {
  return followLinksUpTo === 0 && path.length <= LEG_LENGTH && (traits.checksWholePaths || !path.includes('/'));
}

/** Where the leg ends that starts at `from`: after one name, or after as many as fit. */
function legEnd(path: string, from: number, limit: number, oneName: boolean): number {
  if (!oneName) {
    if (limit - from <= LEG_LENGTH) return limit;
    const slash = path.lastIndexOf('/', from + LEG_LENGTH);
    if (slash > from) return slash;
  }
  const slash = path.indexOf('/', from + 1);
  return slash < 0 || slash > limit ? limit : slash;
}

/**
 * Opens a directory in legs, each relative to the last, so that neither PATH_MAX nor the limit on links in one path
 * applies. Links are followed in the first `followLinksUpTo` characters only: a directory that was swapped for a link after it
 * was listed cannot lead the walk elsewhere.
 */
export async function openPath(
  source: Source,
  start: number,
  path: string,
  followLinksUpTo: number,
  callFlags: number,
): Promise<number> {
  if (isOneLeg(source, path, followLinksUpTo)) return open(source, start, path, callFlags);
  let fd = start;
  let manyLinks = false;
  for (let from = 0; from < path.length;) {
    const follows = from < followLinksUpTo;
    const oneName = follows ? manyLinks : !source.traits.checksWholePaths;
    const end = legEnd(path, from, follows ? Math.min(followLinksUpTo, path.length) : path.length, oneName);
    const next = await open(
      source,
      fd,
      path.slice(from, end),
      (end === path.length ? callFlags : 0) | (follows ? FOLLOW : 0),
    );
    if (next === ELOOP && follows && !manyLinks) {
      manyLinks = true;
      continue;
    }
    if (fd !== start) source.close(fd);
    if (next < 0) return next;
    fd = next;
    for (from = end; path[from] === '/';) from++;
  }
  return fd;
}
