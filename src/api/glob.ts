import { posix } from 'node:path';
import { isNegated } from '../../workers/patterns/parse.js';
import { load } from '../../workers/system/load.js';
import { isWithin, pathBelow } from '../../workers/protocol/names.js';
import { type Order, sortNames } from '../../workers/protocol/order.js';
import type { Form, GlobSpec, Job } from '../../workers/protocol/task.js';
import { Results } from '../coordinator/results.js';
import * as is from '../plan/checks.js';
import {
  COMMON_CHECKS,
  type CommonOptions,
  exclusion,
  FILTER_CHECKS,
  type FilterOptions,
  limitsOf,
  prepare,
  sortCheck,
  toArray,
} from '../plan/options.js';
import { absolutePath, type PathLike, rootJob, toPath } from '../plan/roots.js';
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

function specOf(patterns: string[], options: GlobOptions): GlobSpec {
  const negated = patterns.filter(isNegated).map((pattern) => pattern.slice(1));
  for (const pattern of negated) exclusion(pattern, 'What follows the ! of a pattern');
  const { onlyDirectories = false, onlyFiles = true } = options;
  return {
    patterns: patterns.filter((pattern) => !isNegated(pattern)),
    ignore: [...toArray(options.ignore), ...negated],
    cwd: posix.normalize(absolutePath(toPath(options.cwd ?? '.', 'cwd'))),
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
  const spec = specOf(toArray(patterns), options);
  const { cwd } = spec;
  typeMask ??= spec.directories ? undefined : typeMaskOf(['file', 'directory']);
  const { rules, controls } = prepare(options, { roots: [], form, glob: spec, typeMask, limits: limitsOf(options) });
  const { roots, maxDepth } = rules.plan;
  const jobs: Job[] = [];
  for (const { path, state } of rules.glob!.starts()) {
    const depth = path !== cwd && isWithin(path, cwd) ? pathBelow(path, cwd).split('/').length : 0;
    if (depth >= maxDepth) continue;
    jobs.push({ ...rootJob(roots.length), depth, wanted: state });
    roots.push({ path, shown: rules.glob!.show(path), optional: path !== cwd });
  }
  // A prefix that is missing gives no matches, but a `cwd` that is missing is a mistake.
  if (roots.every((root) => root.optional) && spec.patterns.some((pattern) => !pattern.startsWith('/'))) {
    jobs.push({ ...rootJob(roots.length), wanted: [], names: [] });
    roots.push({ path: cwd, shown: toPath(options.cwd ?? '.', 'cwd'), checkOnly: true });
  }
  return { rules, controls, jobs };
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
  return oneByOne(prepareGlob(patterns, options), options.sort ?? false);
}

/** A pattern that matches just this path. */
export function escape(path: string): string {
  if (typeof path !== 'string') throw new TypeError('escape takes a string');
  return load<typeof import('minimatch')>('minimatch').escape(path, { magicalBraces: true });
}
