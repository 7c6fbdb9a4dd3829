import { type Answer, type Driver, FOLLOW } from '../kernel/kernel.js';
import { ELOOP } from '../protocol/errno.js';
import type { Plan } from '../protocol/plan.js';

/** So many characters fit in PATH_MAX, whatever they are. */
export const LEG_LENGTH = 1300;

/** Opening `name/.` spares NFS the GETATTR that checks its cache. */
export function pathToList(path: string, { trustCache }: Plan): string {
  return trustCache ? `${path}/.` : path;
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
 * applies. Links are followed in the first `anchor` characters only: a directory that was swapped for a link after it
 * was listed cannot lead the walk elsewhere.
 */
export function openPath(driver: Driver, start: number, path: string, anchor: number, how: number): Answer {
  const isOneLeg = anchor === 0 && driver.checksWholePaths && path.length <= LEG_LENGTH;
  return isOneLeg ? driver.open(start, path, how) : openInLegs(driver, start, path, anchor, how);
}

async function openInLegs(driver: Driver, start: number, path: string, anchor: number, how: number): Promise<number> {
  let fd = start;
  let manyLinks = false;
  for (let from = 0; from < path.length;) {
    const follows = from < anchor;
    const oneName = follows ? manyLinks : !driver.checksWholePaths;
    const end = legEnd(path, from, follows ? Math.min(anchor, path.length) : path.length, oneName);
    const next = await driver.open(fd, path.slice(from, end), (end === path.length ? how : 0) | (follows ? FOLLOW : 0));
    if (next === ELOOP && follows && !manyLinks) {
      manyLinks = true;
      continue;
    }
    if (fd !== start) driver.close(fd);
    if (next < 0) return next;
    fd = next;
    for (from = end; path[from] === '/';) from++;
  }
  return fd;
}
