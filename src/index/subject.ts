import { isDeepStrictEqual } from 'node:util';
import type { IndexScope, IndexSummary } from '../../workers/protocol/index-file.js';

/** What an index is of. */
export type Subject = Pick<
  IndexSummary,
  'root' | 'realRoot' | 'options' | 'hidden' | 'mountPoint' | 'startedAt' | 'rootAttributes'
> & {
  /** The root's device and inode numbers. */
  identity: string;
};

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
