import { isDeepStrictEqual } from 'node:util';
import type { IndexScope, IndexSummary } from '../../workers/shared/protocol/index-summary.js';
import { isWithin, pathBelow } from '../../workers/shared/names/paths.js';
import type { Plan, Root } from '../../workers/shared/protocol/plan.js';
import { inodeIdentityOf } from '../../workers/shared/protocol/statx.js';
import { indexCode } from '../../workers/entry/index-loader.js';
import { Mounts } from '../../workers/shared/system/mounts.js';

/** What an index is of. */
export type Subject = Pick<
  IndexSummary,
  'root' | 'realRoot' | 'options' | 'hidden' | 'mountPoint' | 'mounts' | 'hasAliases' | 'startedAt' | 'rootAttributes'
> & {
  /** The root's device and inode numbers. */
  identity: string;
};

/** Whether two of the mounts that make up a tree show the same part of one file system. */
function hasAliases(mounts: Mounts, realRoot: string): boolean {
  const own = mounts.holding(realRoot);
  // Without a mount table, nothing rules it out.
  if (!own) return true;
  const parts = [{ ...own, top: mounts.placeOf(realRoot) }, ...mounts.below(realRoot)];
  return parts.some((a) => parts.some((b) => a !== b && a.device === b.device && isWithin(a.top, b.top)));
}

type MountFacts = Pick<Subject, 'mountPoint' | 'mounts' | 'hasAliases'>;

/** What the mount table says of a tree now, together with what it said `earlier` in the same write. */
export function mountFactsOf(realRoot: string, earlier?: MountFacts): MountFacts {
  const table = new Mounts();
  const below = table.below(realRoot).map(({ point }) => pathBelow(point, realRoot));
  return {
    mountPoint: earlier ? earlier.mountPoint : table.holding(realRoot)?.point,
    mounts: [...new Set(below.concat(earlier?.mounts ?? []))],
    hasAliases: earlier?.hasAliases || hasAliases(table, realRoot),
  };
}

export function scopeOf(plan: Plan, stat: boolean, exclude: string[]): IndexScope {
  const { followSymlinks, oneFileSystem, ignoreRules, gitignore } = plan;
  const maxDepth = plan.maxDepth < Number.MAX_SAFE_INTEGER ? plan.maxDepth : undefined;
  return { stat, maxDepth, followSymlinks, oneFileSystem, exclude, ignoreRules: ignoreRules || undefined, gitignore };
}

/** `workspace` is where the writer keeps its own files, which the index leaves out. */
export function subjectOf(
  { path }: Root,
  { stat, realPath }: { stat: DataView; realPath: string },
  options: IndexScope,
  workspace: string,
  startedAt: number,
): Subject {
  const inside = isWithin(workspace, realPath) ? pathBelow(workspace, realPath) : undefined;
  return {
    root: path.includes('/..') || path.startsWith('/proc/') || path.startsWith('/dev/fd/') ? realPath : path,
    realRoot: realPath,
    ...mountFactsOf(realPath),
    options,
    hidden: inside && `./${inside.replace(/[^\w/.\-\u0080-\uffff]/g, '\\$&')}`,
    startedAt,
    rootAttributes: indexCode().encodeAttributes(stat, options.stat).toString('hex'),
    identity: inodeIdentityOf(stat, 0),
  };
}

const FLAGS: Record<keyof IndexScope, string> = {
  stat: '--no-stat',
  maxDepth: '--max-depth',
  followSymlinks: '--follow-symlinks',
  oneFileSystem: '--one-file-system',
  exclude: '--exclude',
  ignoreRules: '--ignore-file',
  gitignore: '--gitignore',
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
