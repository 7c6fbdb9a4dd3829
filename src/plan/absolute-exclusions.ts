/**
 * An absolute exclusion means a file or a directory, however it is reached, but the walk compares names. Where the root
 * or the pattern goes through a link or `..`, their names differ. So both are resolved before the walk, and the pattern
 * is spelt once more, from the root.
 */
import { posix } from 'node:path';
import { fromDu, leadingNames, type Rules } from '../../workers/entry/calling-thread.js';
import { isWithin, joinPath, pathBelow } from '../../workers/shared/names/paths.js';
import type { IndexSummary } from '../../workers/shared/protocol/index-summary.js';
import type { Plan, Root } from '../../workers/shared/protocol/plan.js';
import { rootJob } from '../../workers/shared/protocol/task.js';
import { Mounts } from '../../workers/shared/system/mounts.js';
import { linkTarget } from '../../workers/shared/system/proc.js';
import { emitWarning } from '../files/write-errors.js';
import type { PinnedRoots } from './pinned-roots.js';
import type { CommonOptions, Prepared } from './options.js';
import { realPathsOf } from './probe.js';
import {
  patternFor,
  type AbsolutePattern,
  absolutePatterns,
  patternsFromCwd,
  respell,
  type ResolvedWalk,
  type Start,
} from './respelling.js';
import { toRoot } from './roots.js';

/** A pattern may name a dead mount that the walk itself never meets. */
const PATIENCE_MS = 10_000;

/** Each path without its links. A network mount is asked through the helper, and the tree of `index` not at all. */
async function resolveAll(paths: string[], options: CommonOptions, index?: IndexSummary): Promise<Map<string, string>> {
  const mounts = new Mounts();
  const indexRootOf = (path: string): string | undefined =>
    index && [index.root, index.realRoot].find((root) => isWithin(path, root));
  const targets = new Map<string, string | undefined>();
  const readLink = (path: string): string | undefined => {
    if (!targets.has(path)) targets.set(path, indexRootOf(path) === undefined ? linkTarget(path) : undefined);
    return targets.get(path);
  };
  const real = new Map(Array.from(new Set(paths), (path) => [path, mounts.resolve(path, readLink)]));
  const remote = [...real].filter(
    ([, path]) => indexRootOf(path) === undefined && mounts.isRemote(path) && mounts.holding(path)!.point !== path,
  );
  const { signal, backend, concurrency, timeout = PATIENCE_MS } = options;
  const roots = remote.map(([, path]) => toRoot(path));
  const answers = await realPathsOf(roots, { signal, backend, concurrency, timeout: Math.min(timeout, PATIENCE_MS) });
  answers.forEach((answer, at) => typeof answer === 'string' && real.set(remote[at][0], answer));
  const silent = answers.find((answer) => typeof answer !== 'string' && answer.code === 'ETIMEDOUT');
  if (silent)
    emitWarning('WIDEWALK_UNRESOLVED', `an exclusion is compared only as it is spelt: ${(silent as Error).message}`);
  for (const [path, resolved] of real) {
    const root = indexRootOf(resolved);
    if (root !== undefined) real.set(path, joinPath(index!.realRoot, pathBelow(resolved, root)));
  }
  return real;
}

/** Adds the targets of patterns that end in a link which the walk cannot meet, since nothing else can be meant. */
async function withTargets(
  patterns: AbsolutePattern[],
  { starts, real, cwd }: ResolvedWalk,
  options: CommonOptions,
  index?: IndexSummary,
): Promise<AbsolutePattern[]> {
  const outside = patterns.flatMap(({ directory, rest, slash }) => {
    const parent = real.get(directory)!;
    const [name] = rest.length === 1 ? leadingNames(rest) : [];
    const holdsIt = (start?: Start): boolean => start !== undefined && isWithin(parent, start.real);
    if (name === undefined || holdsIt(cwd) || starts.some(holdsIt)) return [];
    return { directory: joinPath(parent, name), rest: [], slash };
  });
  if (outside.length === 0) return patterns;
  const paths = outside.map(({ directory }) => directory);
  for (const [path, target] of await resolveAll(paths, options, index)) real.set(path, target);
  return patterns.concat(outside.filter(({ directory }) => real.get(directory) !== directory));
}

/** A plan's rules that name a directory outright, and so may have to be spelt again. */
interface AbsoluteRules {
  /** The absolute patterns of `exclude`, of a glob's `ignore` and of du's `--exclude`. */
  excluded: AbsolutePattern[];
  ignored: AbsolutePattern[];
  duExcluded: AbsolutePattern[];
  /** Those that are read from a glob's `cwd`, if the glob also starts elsewhere: such a start may lie in `cwd` all the same. */
  excludedInCwd: AbsolutePattern[];
  ignoredInCwd: AbsolutePattern[];
}

function absoluteRulesOf({ exclude, duExclude = [], glob }: Plan, leavesCwd: boolean): AbsoluteRules {
  return {
    excluded: absolutePatterns(exclude),
    ignored: absolutePatterns(glob?.ignore ?? []),
    duExcluded: absolutePatterns(duExclude.filter((pattern) => pattern[0] === '/').map(fromDu)),
    excludedInCwd: leavesCwd ? patternsFromCwd(glob!.cwd, exclude, true) : [],
    ignoredInCwd: leavesCwd ? patternsFromCwd(glob!.cwd, glob!.ignore, false) : [],
  };
}

/** Resolves the plan's starts, and the directories of these patterns. */
async function resolveWalk(
  { roots, glob }: Plan,
  patterns: AbsolutePattern[],
  options: CommonOptions,
  index?: IndexSummary,
): Promise<ResolvedWalk> {
  const whereIs = (root: Root): string => root.indexed ?? root.real ?? root.path;
  const directories = patterns.map(({ directory }) => directory);
  const real = await resolveAll(directories.concat(roots.map(whereIs), glob?.cwd ?? []), options, index);
  return {
    real,
    starts: roots.map((root) => ({
      path: glob ? posix.normalize(root.path) : root.path,
      real: real.get(whereIs(root))!,
    })),
    cwd: glob && { path: glob.cwd, real: real.get(glob.cwd)! },
    ignoreCase: glob?.ignoreCase,
  };
}

/** A pattern for each of a glob's starts that its ignore rules hide. */
function hiddenStarts(rules: Rules, starts: Start[]): string[] {
  const hidden = starts.filter((_, at) => rules.ignoreRules?.hidesDirectory(rules.ignoredPath(rootJob(at)) ?? ''));
  return hidden.map(({ path }) => patternFor(path));
}

/** Follows `pinRoots`. The walk begins once its absolute exclusions are spelt as its roots are. */
export function resolveExclusions({ rules, controls }: Prepared, options: CommonOptions, { index }: PinnedRoots): void {
  const { plan } = rules;
  const { glob } = plan;
  const leavesCwd = glob !== undefined && plan.roots.some(({ path }) => !isWithin(path, glob.cwd));
  const hasIgnoreRules = leavesCwd && Boolean(plan.ignoreRules || plan.gitignore);
  const given = absoluteRulesOf(plan, leavesCwd);
  const patterns: AbsolutePattern[] = Object.values(given).flat();
  if (!hasIgnoreRules && patterns.length === 0) return;
  const { openExecutor } = controls;
  controls.openExecutor = async (request) => {
    const walk = await resolveWalk(plan, patterns, options, index?.summary);
    if (hasIgnoreRules) glob.real = { cwd: walk.cwd!.real, roots: walk.starts.map(({ real }) => real) };
    const spell = async (
      absolute: AbsolutePattern[],
      inCwd: AbsolutePattern[],
      areCompiled?: boolean,
    ): Promise<string[]> =>
      respell((await withTargets(absolute, walk, options, index?.summary)).concat(inCwd), walk, areCompiled);
    const exclude = (await spell(given.excluded, given.excludedInCwd)).concat(await spell(given.duExcluded, [], false));
    const ignore = (await spell(given.ignored, given.ignoredInCwd)).concat(
      hasIgnoreRules ? hiddenStarts(rules, walk.starts) : [],
    );
    plan.exclude = plan.exclude.concat(exclude);
    if (glob) glob.ignore = glob.ignore.concat(ignore);
    if (exclude.length + ignore.length > 0) rules.compileExclusions();
    return openExecutor(request);
  };
}

/** An index saves the further spellings too, since its reader must know what was left out, and has no links to ask. */
export async function exclusionsForIndex(
  exclude: string[],
  { path }: Root,
  realPath: string,
  options: CommonOptions,
): Promise<string[]> {
  const patterns = absolutePatterns(exclude);
  if (patterns.length === 0) return exclude;
  const directories = patterns.map(({ directory }) => directory);
  const walk = { real: await resolveAll(directories, options), starts: [{ path, real: realPath }] };
  return exclude.concat(respell(await withTargets(patterns, walk, options), walk));
}
