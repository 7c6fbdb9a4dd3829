import { joinPath } from '../../shared/names/paths.js';
import type { Location, Reference } from '../../shared/protocol/task.js';
import type { Opaque } from './xdr.js';

/** A handle follows a directory that is renamed, so it is trusted for no longer than the kernel may trust a name. */
const MAX_AGE_MS = 60_000;

/** A directory that the kernel has opened, from which the server is asked the way: a root, a mount point or a link's target. */
export interface Anchor {
  /** The id of its mount; empty if the mount table has none. */
  mountId: string;
  realPath: string;
  /** How many characters of a job's path lead to it. */
  pathLength: number;
  /** Other mounts lie below it, or may come to. */
  hasMountsBelow: boolean;
}

export interface NfsReference extends Reference {
  /** LEFT_TO_MOUNT if the mount lists this directory, and those below it on the same mount. */
  handle: Opaque;
  /** In ms since 1970, which means the same to the helper that replaces this one. */
  learntAt: number;
  anchor: Anchor;
}

export function isFresh({ learntAt }: NfsReference): boolean {
  return Math.abs(Date.now() - learntAt) <= MAX_AGE_MS;
}

export function realPathOf({ path }: Location, { realPath, pathLength }: Anchor): string {
  return joinPath(realPath, path.slice(pathLength).replace(/^\/+/, ''));
}
