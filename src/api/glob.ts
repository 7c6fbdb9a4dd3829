import { posix } from 'node:path';
import { isNegated } from '../../workers/calling-thread.js';
import { isWithin, joinPath, pathBelow } from '../../workers/protocol/names.js';
import { type Order, sortNames } from '../../workers/protocol/order.js';
import { type Form, type GlobSpec, type Job, type Root, rootJob } from '../../workers/protocol/task.js';
import { load } from '../../workers/system/load.js';
import { Mounts } from '../../workers/system/mounts.js';
import { Results } from '../coordinator/results.js';
import * as is from '../plan/checks.js';
import {
  COMMON_CHECKS,
  type CommonOptions,
  exclusion,
  FILTER_CHECKS,
  type FilterOptions,
  holdRoots,
  limitsOf,
  prepare,
  sortCheck,
  toArray,
} from '../plan/options.js';
import { absolutePath, type PathLike, toPath, toRoot } from '../plan/roots.js';
import { typeMaskOf } from './scan.js';
import { pathsIn, type Search, streamPaths } from './search.js';

export interface GlobOptions extends CommonOptions, FilterOptions {
  /** Where relative patterns start. It is never a pattern itself. Default: the working directory. */
  cwd?: PathLike;
  /** Patterns of what to leave out, as in fast-glob. */
  ignore?: string | readonly string[];
  /** Wildcards match names that begin with a dot. Default: false. */
  dot?: boolean;
  /** Only regular files, and links to them. Default: true. */
  onlyFiles?: boolean;
  /** Only directories, and links to them. It overrides `onlyFiles`. Default: false. */
  onlyDirectories?: boolean;
  /** Default: false. */
  absolute?: boolean;
  /** Default: true. */
  caseSensitiveMatch?: boolean;
  /** Default: `name` for `glob`, and none for `globStream`. */
  sort?: Order | false;
}

const CHECKS: Record<keyof GlobOptions, is.Check> = {
  ...COMMON_CHECKS,
  ...FILTER_CHECKS,
  cwd: toPath,
  ignore: is.oneOrMany(exclusion),
  dot: is.boolean,
  onlyFiles: is.boolean,
  onlyDirectories: is.boolean,
  absolute: is.boolean,
  caseSensitiveMatch: is.boolean,
  sort: sortCheck,
};

const PATHS: Form = { kind: 'lines', terminator: 0 };

/** The text of `cwd`. After a link, `..` does not undo the name before it. */
function textOf({ path }: Root): string {
  const end = `${path}/`.lastIndexOf('/../') + '/..'.length;
  return posix.normalize(end < '/..'.length ? path : new Mounts().resolve(path.slice(0, end)) + path.slice(end));
}

/** How the kernel is to reach a start of the walk: from `cwd` if it can, so that no more need be searchable. */
function routeTo(path: string, cwd: Root, text: string, isRelative: boolean): string {
  if (isWithin(path, text)) return joinPath(cwd.route, pathBelow(path, text));
  return isRelative && !cwd.route.startsWith('/') ? posix.relative(absolutePath('.'), path) || '.' : path;
}

function specOf(patterns: string[], cwd: Root, options: GlobOptions): GlobSpec {
  const negated = patterns.filter(isNegated).map((pattern) => pattern.slice(1));
  for (const pattern of negated) exclusion(pattern, 'What follows the ! of a pattern');
  const { onlyDirectories = false, onlyFiles = true } = options;
  return {
    patterns: patterns.filter((pattern) => !isNegated(pattern)),
    ignore: [...toArray(options.ignore), ...negated],
    cwd: textOf(cwd),
    dot: options.dot ?? false,
    ignoreCase: options.caseSensitiveMatch === false,
    files: !onlyDirectories,
    directories: onlyDirectories || !onlyFiles,
    absolute: options.absolute ?? false,
  };
}

export function prepareGlob(
  patterns: string | readonly string[],
  options: GlobOptions,
  form = PATHS,
  typeMask?: number,
): Search {
  is.oneOrMany(is.pattern)(patterns, 'patterns');
  is.checkOptions(options, CHECKS, 'glob');
  const given = toRoot(options.cwd ?? '.', 'cwd');
  const spec = specOf(toArray(patterns), given, options);
  const { cwd } = spec;
  typeMask ??= spec.directories ? undefined : typeMaskOf(['file', 'directory']);
  const prepared = prepare(options, { roots: [], form, glob: spec, typeMask, limits: limitsOf(options) });
  const { rules } = prepared;
  const isRelative = (pattern: string): boolean => !pattern.startsWith('/');
  const { roots, maxDepth } = rules.plan;
  const jobs: Job[] = [];
  for (const { path, state } of rules.glob!.starts()) {
    const depth = path !== cwd && isWithin(path, cwd) ? pathBelow(path, cwd).split('/').length : 0;
    if (depth >= maxDepth) continue;
    jobs.push({ ...rootJob(roots.length), depth, wanted: state });
    const route = routeTo(path, given, cwd, spec.patterns.every(isRelative));
    roots.push({ path, route, shown: rules.glob!.show(path), named: given.shown, optional: path !== cwd });
  }
  // A prefix that is missing gives no matches, but a `cwd` that is missing is a mistake.
  if (roots.every((root) => root.optional) && spec.patterns.some(isRelative)) {
    jobs.push({ ...rootJob(roots.length), wanted: [], names: [] });
    roots.push({ ...given, path: cwd, checkOnly: true });
  }
  return { ...prepared, hold: holdRoots(prepared), jobs };
}

/** The paths that match, sorted. */
export async function glob(patterns: string | readonly string[], options: GlobOptions = {}): Promise<string[]> {
  const { rules, jobs, controls } = prepareGlob(patterns, options);
  const results = new Results(rules, jobs, controls);
  try {
    let paths: string[] = [];
    for (let group; (group = await results.take());) {
      for (const result of group) for (const path of pathsIn(result)) paths.push(path);
    }
    if (options.sort !== false) paths = sortNames(paths, options.sort ?? 'name');
    results.traversal.conclude(paths);
    return paths;
  } finally {
    await results.traversal.close();
  }
}

async function* oneByOne(search: Search, sort: Order | false): AsyncGenerator<string, void> {
  for await (const batch of streamPaths(search, sort)) {
    for (const path of batch) {
      search.controls.signal?.throwIfAborted();
      yield path;
    }
  }
}

/** The paths that match, one at a time as they are found. */
export function globStream(
  patterns: string | readonly string[],
  options: GlobOptions = {},
): AsyncGenerator<string, void> {
  const search = prepareGlob(patterns, options);
  return search.hold.attachTo(oneByOne(search, options.sort ?? false));
}

/** A pattern that matches just this path. */
export function escape(path: string): string {
  if (typeof path !== 'string') throw new TypeError('escape takes a string');
  return load<typeof import('minimatch')>('minimatch').escape(path, { magicalBraces: true });
}
