/**
 * An absolute exclusion means a place, but the walk compares names. Where the root or the pattern goes through a link or
 * `..`, their names differ. So both are resolved before the walk, and the pattern is spelt once more, from the root.
 */
import { posix } from 'node:path';
import {
  expandBraces,
  fromDu,
  leadingNames,
  namesIn,
  parsePattern,
  Wildcard,
} from '../../workers/entry/calling-thread.js';
import { isWithin, joinPath, pathBelow } from '../../workers/shared/names/paths.js';
import type { IndexSummary } from '../../workers/shared/protocol/index-summary.js';
import type { Root } from '../../workers/shared/protocol/plan.js';
import { rootJob } from '../../workers/shared/protocol/task.js';
import { Mounts } from '../../workers/shared/system/mounts.js';
import { linkTarget } from '../../workers/shared/system/proc.js';
import { emitWarning } from '../files/write-errors.js';
import type { PinnedRoots } from './pinned-roots.js';
import type { CommonOptions, Prepared } from './options.js';
import { realPathsOf } from './probe.js';
import { toRoot } from './roots.js';

/** A pattern may name a dead mount that the walk itself never meets. */
const PATIENCE_MS = 10_000;

/** An absolute pattern: the directory that it names outright, and the segments that follow. */
interface Placed {
  directory: string;
  rest: string[];
  slash: string;
}

/** A directory from which the walk starts, as the walk spells it and without links. */
interface Start {
  path: string;
  real: string;
}

function mayBeAbsolute(pattern: string): boolean {
  return pattern[0] === '/' || (pattern[0] === '{' && /[{,]\//.test(pattern));
}

function escapeName(name: string): string {
  return name.replace(/[\\*?[\]{}()!]/g, '\\$&');
}

/** `/..` is the top too, but unlike `/` it is never also read as the root. */
function patternFor(path: string): string {
  return ['/..', ...namesIn(path).map(escapeName)].join('/');
}

/** A pattern's last name is not part of its directory, since a link can be left out too. */
function placed(patterns: string[]): Placed[] {
  return expandBraces(patterns.filter(mayBeAbsolute)).flatMap((pattern) => {
    const { absolute, segments, trailingSlash } = parsePattern(pattern);
    if (!absolute || segments.length === 0) return [];
    const names = leadingNames(segments.slice(0, -1));
    return { directory: `/${names.join('/')}`, rest: segments.slice(names.length), slash: trailingSlash ? '/' : '' };
  });
}

/** The patterns of a glob that are read from `cwd`. An `exclude` without a slash is not, and one that begins with a slash is. */
function placedFrom(cwd: string, patterns: string[], isExclude: boolean): Placed[] {
  return expandBraces(patterns).flatMap((pattern) => {
    const { absolute, lead, segments, trailingSlash } = parsePattern(pattern);
    const floats = lead === '' && segments[0] === '**';
    if (floats || segments.length === 0 || (isExclude ? !pattern.includes('/') : absolute)) return [];
    return { directory: posix.resolve(cwd, lead), rest: segments, slash: trailingSlash ? '/' : '' };
  });
}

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

/** What is left of a pattern to match below `path`. It is empty if the pattern matches `path`, or a directory above. */
function remainders({ rest }: Placed, directory: string, path: string, ignoreCase: boolean): string[] {
  if (isWithin(directory, path)) return [[...namesIn(pathBelow(directory, path)).map(escapeName), ...rest].join('/')];
  if (!isWithin(path, directory)) return [];
  const matches = (segment: string, name: string): boolean =>
    new Wildcard(segment, { dot: true, ignoreCase }).matches(name, ignoreCase ? name.toLowerCase() : name);
  const step = (at: number, name: string): number[] => {
    if (at === rest.length) return [at];
    if (rest[at] === '**') return at + 1 < rest.length ? [at, ...step(at + 1, name)] : [at];
    return matches(rest[at], name) ? [at + 1] : [];
  };
  let positions = [0];
  for (const name of namesIn(pathBelow(path, directory)))
    positions = [...new Set(positions.flatMap((at) => step(at, name)))];
  return positions.map((at) => rest.slice(at).join('/'));
}

interface Respelling {
  starts: Start[];
  real: Map<string, string>;
  /** A glob's. The other starts of a glob were not chosen by the caller, so a pattern may leave them out. */
  cwd?: Start;
  ignoreCase?: boolean;
}

/** Adds the targets of patterns that end in a link which the walk cannot meet, since nothing else can be meant. */
async function withTargets(
  patterns: Placed[],
  { starts, real, cwd }: Respelling,
  options: CommonOptions,
  index?: IndexSummary,
): Promise<Placed[]> {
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

/** With `areCompiled`, the walk has the patterns as they were typed, and gets only what those miss. */
function respell(
  patterns: Placed[],
  { starts, real, cwd, ignoreCase = false }: Respelling,
  areCompiled = true,
): string[] {
  const found = new Set<string>();
  const moved = patterns.filter(({ directory }) => !areCompiled || real.get(directory) !== directory);
  for (const start of starts) {
    const head = starts.length === 1 && !cwd ? '.' : patternFor(start.path);
    for (const pattern of start.path === start.real ? moved : patterns) {
      const restsAt = (path: string): string[] => remainders(pattern, real.get(pattern.directory)!, path, ignoreCase);
      const known = areCompiled ? remainders(pattern, pattern.directory, start.path, ignoreCase) : [];
      for (const rest of restsAt(start.real).filter((each) => !known.includes(each))) {
        if (rest !== '') found.add(`${head}/${rest}${pattern.slash}`);
        else if (cwd && !restsAt(cwd.real).includes('')) found.add(head + pattern.slash);
      }
    }
  }
  return [...found];
}

/** Follows `pinRoots`. The walk begins once its absolute exclusions are spelt as its roots are. */
export function placeExclusions({ rules, controls }: Prepared, options: CommonOptions, { index }: PinnedRoots): void {
  const { plan } = rules;
  const { glob } = plan;
  const duExclude = (plan.duExclude ?? []).filter((pattern) => pattern[0] === '/').map(fromDu);
  // A start that is not spelt from `cwd` may lie in it all the same.
  const leavesCwd = glob !== undefined && plan.roots.some(({ path }) => !isWithin(path, glob.cwd));
  const hasIgnoreRules = leavesCwd && Boolean(plan.ignoreRules || plan.gitignore);
  const [excludedInCwd, ignoredInCwd] = leavesCwd
    ? [placedFrom(glob.cwd, plan.exclude, true), placedFrom(glob.cwd, glob.ignore, false)]
    : [[], []];
  const given = [plan.exclude, glob?.ignore ?? [], duExclude];
  if (
    !hasIgnoreRules &&
    excludedInCwd.length + ignoredInCwd.length === 0 &&
    !given.some((each) => each.some(mayBeAbsolute))
  )
    return;
  const { openExecutor } = controls;
  controls.openExecutor = async (request) => {
    const [excluded, ignored, duExcluded] = given.map(placed);
    const whereIs = (root: Root): string => root.indexed ?? root.real ?? root.path;
    const directories = [excluded, ignored, duExcluded, excludedInCwd, ignoredInCwd]
      .flat()
      .map(({ directory }) => directory);
    const real = await resolveAll(
      directories.concat(plan.roots.map(whereIs), glob?.cwd ?? []),
      options,
      index?.summary,
    );
    const walk: Respelling = {
      real,
      starts: plan.roots.map((root) => ({
        path: glob ? posix.normalize(root.path) : root.path,
        real: real.get(whereIs(root))!,
      })),
      cwd: glob && { path: glob.cwd, real: real.get(glob.cwd)! },
      ignoreCase: glob?.ignoreCase,
    };
    if (hasIgnoreRules) glob.real = { cwd: walk.cwd!.real, roots: walk.starts.map((start) => start.real) };
    const spell = async (patterns: Placed[], inCwd: Placed[], areCompiled?: boolean): Promise<string[]> =>
      respell((await withTargets(patterns, walk, options, index?.summary)).concat(inCwd), walk, areCompiled);
    const exclude = (await spell(excluded, excludedInCwd)).concat(await spell(duExcluded, [], false));
    const ignore = await spell(ignored, ignoredInCwd);
    for (const [at, { path }] of hasIgnoreRules ? walk.starts.entries() : []) {
      if (rules.ignoreRules?.hidesDirectory(rules.ignoredPath(rootJob(at)) ?? '')) ignore.push(patternFor(path));
    }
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
  const patterns = placed(exclude);
  if (patterns.length === 0) return exclude;
  const directories = patterns.map(({ directory }) => directory);
  const walk = { real: await resolveAll(directories, options), starts: [{ path, real: realPath }] };
  return exclude.concat(respell(await withTargets(patterns, walk, options), walk));
}
