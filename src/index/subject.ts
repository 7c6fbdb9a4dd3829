import { isDeepStrictEqual } from 'node:util';
import type { IndexScope, IndexSummary } from '../../workers/protocol/index-file.js';
import { isWithin } from '../../workers/names/paths.js';
import type { Mounts } from '../../workers/system/mounts.js';

/** What an index is of. */
export type Subject = Pick<
  IndexSummary,
  'root' | 'realRoot' | 'options' | 'hidden' | 'mountPoint' | 'hasAliases' | 'startedAt' | 'rootAttributes'
> & {
  /** The root's device and inode numbers. */
  identity: string;
};

/** Whether two of the mounts that make up a tree show the same part of one file system. */
export function hasAliases(mounts: Mounts, realRoot: string): boolean {
  const own = mounts.holding(realRoot);
  // Without a mount table, nothing rules it out.
  if (!own) return true;
  const parts = [{ ...own, top: mounts.placeOf(realRoot) }, ...mounts.below(realRoot)];
  return parts.some((a) => parts.some((b) => a !== b && a.device === b.device && isWithin(a.top, b.top)));
}

const FLAGS: Record<keyof IndexScope, string> = {
  stat: '--no-stat',
  maxDepth: '--max-depth',
  followSymlinks: '--follow-symlinks',
  oneFileSystem: '--one-file-system',
  exclude: '--exclude',
  ignoreRules: '--ignore-file',
};

/** The first option in which two indexes differ, with its flag. */
export function differingOption(a: IndexScope, b: IndexScope): string | undefined {
  const option = (Object.keys(FLAGS) as (keyof IndexScope)[]).find((name) => !isDeepStrictEqual(a[name], b[name]));
  return option && `${option} (${FLAGS[option]})`;
}

/** The first way in which the index `a` would not hold the same entries as `b`. */
export function differenceOf(a: Omit<Subject, 'identity'>, b: Omit<Subject, 'identity'>): string | undefined {
  if (a.realRoot !== b.realRoot) return `the root '${a.root}'`;
  const option = differingOption(a.options, b.options);
  return option && `another ${option}`;
}
