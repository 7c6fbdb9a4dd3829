import { posix } from 'node:path';
import { isNegated } from '../../workers/entry/calling-thread.js';
import { asText, isWithin, joinPath, pathBelow } from '../../workers/shared/names/paths.js';
import { sortBy, sortNames } from '../../workers/shared/names/order.js';
import type { EntryType } from '../../workers/shared/protocol/kinds.js';
import type { Form, GlobSpec, Root } from '../../workers/shared/protocol/plan.js';
import { type Job, rootJob, type TaskResult } from '../../workers/shared/protocol/task.js';
import { load } from '../../workers/shared/system/load.js';
import { Mounts } from '../../workers/shared/system/mounts.js';
import type { Entry } from '../coordinator/entry.js';
import { Results } from '../coordinator/results.js';
import * as is from '../plan/checks.js';
import { FILTER_CHECKS, filterOf, type FilterOptions, typeMaskOf } from '../plan/filters.js';
import { COMMON_CHECKS, type CommonOptions, exclusion, pinRoots, prepare, toArray } from '../plan/options.js';
import { ORDER_CHECKS, orderingOf, type OrderOptions, type Printing } from '../plan/ordering.js';
import { resolveExclusions } from '../plan/absolute-exclusions.js';
import { absolutePath, type PathLike, toPath, toRoot } from '../plan/roots.js';
import { defaultRoot, heldBy } from '../plan/open-index.js';
import { RequiredPaths } from './required.js';
import { entriesIn, oneByOne, type Search, streamEntries, streamPaths, toSearch, unpackPaths } from './search.js';

interface MatchOptions extends CommonOptions, FilterOptions, OrderOptions {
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
  /**
   * A pattern without wildcards, after brace expansion, that matches nothing is a failure. With `all`, so is one with
   * wildcards. Default: false.
   */
  mustExist?: boolean | 'all';
}

/**
 * `stat: true` gives entries with their attributes, as `scan` does, in place of paths. The type of the result follows
 * `Stat`. Plain `GlobOptions` takes any `stat` and is said to give paths, so write `GlobOptions<true>` for entries.
 */
export type GlobOptions<Stat extends boolean = false> = MatchOptions &
  ([Stat] extends [true] ? { stat: true } : { stat?: boolean }) & {
    /** Never given. It only lets the compiler tell `GlobOptions<boolean>` from `GlobOptions`. */
    '~stat'?: Stat;
  };

const CHECKS: Record<keyof MatchOptions | 'stat', is.Check> = {
  ...COMMON_CHECKS,
  ...FILTER_CHECKS,
  ...ORDER_CHECKS,
  cwd: toPath,
  ignore: is.oneOrMany(exclusion),
  dot: is.boolean,
  onlyFiles: is.boolean,
  onlyDirectories: is.boolean,
  absolute: is.boolean,
  caseSensitiveMatch: is.boolean,
  stat: is.boolean,
  mustExist: is.oneOf(true, false, 'all'),
};

export type Patterns = string | Uint8Array | readonly (string | Uint8Array)[];

const PATHS: Form = { kind: 'lines', terminator: 0 };

/** The text of `cwd`. After a link, `..` does not undo the name before it. */
function textOf({ path }: Root, isLive: boolean): string {
  const end = `${isLive ? path : ''}/`.lastIndexOf('/../') + '/..'.length;
  return posix.normalize(end < '/..'.length ? path : new Mounts().resolve(path.slice(0, end)) + path.slice(end));
}

/** How the kernel is to reach a start of the walk: from `cwd` if it can, so that no more need be searchable. */
function routeTo(path: string, cwd: Root, text: string, areRelative: boolean): string {
  if (isWithin(path, text)) return joinPath(cwd.route, pathBelow(path, text));
  return areRelative && !cwd.route.startsWith('/') ? posix.relative(absolutePath('.'), path) || '.' : path;
}

function specOf(patterns: string[], cwd: Root, options: GlobOptions<boolean>): GlobSpec {
  const negated = patterns.filter(isNegated).map((pattern) => pattern.slice(1));
  for (const pattern of negated) exclusion(pattern, 'What follows the ! of a pattern');
  const { onlyDirectories = false, onlyFiles = true } = options;
  return {
    patterns: patterns.filter((pattern) => !isNegated(pattern)),
    ignore: [...toArray(options.ignore), ...negated],
    cwd: textOf(cwd, options.from === undefined),
    dot: options.dot ?? false,
    ignoreCase: options.caseSensitiveMatch === false,
    files: !onlyDirectories,
    directories: onlyDirectories || !onlyFiles,
    absolute: options.absolute ?? false,
    mustExist: options.mustExist ? true : undefined,
  };
}

function isRelative(pattern: string): boolean {
  return !pattern.startsWith('/');
}

/** The directories at which the relative patterns start, when they are read from the working directory. */
function startsOf(patterns: string[], options: GlobOptions<boolean>): string[] {
  const spec = specOf(patterns.filter(isRelative), toRoot('.'), options);
  if (spec.patterns.length === 0) return [];
  const { rules } = prepare(options, { roots: [], form: PATHS, glob: spec });
  return Array.from(rules.glob!.starts(), ({ path }) => path);
}

export function prepareGlob(
  given: Patterns,
  options: GlobOptions<boolean>,
  defaultSort: 'name' | false,
  printing?: Printing,
  types?: EntryType[],
): Search {
  const patterns = (Array.isArray(given) ? given : [given]).map(asText);
  is.oneOrMany(is.pattern)(patterns, 'patterns');
  is.checkOptions(options, CHECKS, 'glob');
  const { sort = defaultSort } = options;
  if (options.mustExist && !sort && options.limit! < Infinity)
    throw new RangeError('limit without a sort ends the walk early, so it could not tell which required files exist');
  const ordering = orderingOf(
    { ...options, sort },
    printing ?? { form: options.stat ? { kind: 'entries', stat: true } : PATHS },
  );
  const cwdRoot = toRoot(options.cwd ?? defaultRoot(options, () => startsOf(patterns, options)), 'cwd');
  const spec = specOf(patterns, cwdRoot, options);
  const { cwd } = spec;
  const typeMask = typeMaskOf(types ?? (spec.directories ? undefined : ['file', 'directory']), options.not);
  const prepared = prepare(options, {
    roots: [],
    form: ordering.form,
    glob: spec,
    typeMask,
    filter: filterOf(options),
  });
  const { rules } = prepared;
  const { roots, maxDepth } = rules.plan;
  const jobs: Job[] = [];
  for (const { path, state } of rules.glob!.starts()) {
    const depth = path !== cwd && isWithin(path, cwd) ? pathBelow(path, cwd).split('/').length : 0;
    if (depth >= maxDepth || (depth > 0 && rules.ignoreRules?.hidesDirectory(pathBelow(path, cwd)))) continue;
    jobs.push({ ...rootJob(roots.length), depth, globState: state });
    const route = routeTo(path, cwdRoot, cwd, spec.patterns.every(isRelative));
    roots.push({ path, route, shown: rules.glob!.show(path), named: cwdRoot.shown, optional: path !== cwd });
  }
  // A prefix that is missing gives no matches, but a `cwd` that is missing is a mistake.
  // An index knows nothing of a `cwd` outside it, and can still answer for patterns that lead into it.
  const isUnchecked = roots.every((root) => root.optional) && spec.patterns.some(isRelative);
  const leadsIntoIndex = (isHeld: (path: string) => boolean): boolean =>
    !isHeld(cwd) && roots.some(({ path }) => isHeld(path));
  if (isUnchecked && !(options.from !== undefined && leadsIntoIndex(heldBy(options)))) {
    jobs.push({ ...rootJob(roots.length), kind: 'lookUp', globState: [], names: [] });
    roots.push({ ...cwdRoot, path: cwd, checkOnly: true });
  }
  if (spec.mustExist) prepared.controls.checklist = new RequiredPaths(rules, options.mustExist === 'all');
  const pinned = pinRoots(prepared);
  resolveExclusions(prepared, options, pinned);
  return toSearch(prepared, pinned, jobs, ordering);
}

async function gather<Item>(
  { rules, jobs, controls }: Search,
  unpack: (results: TaskResult[]) => Iterable<Item[]>,
  sort: (items: Item[]) => Item[],
): Promise<Item[]> {
  const results = new Results(rules, jobs, controls);
  try {
    let items: Item[] = [];
    for (let group; (group = await results.take());)
      for (const batch of unpack(group)) for (const item of batch) items.push(item);
    results.traversal.conclude((items = sort(items)));
    return items;
  } finally {
    await results.traversal.close();
  }
}

/** The paths that match, sorted; or with `stat`, their entries. */
export function glob(patterns: Patterns, options: GlobOptions<boolean> & { stat: true }): Promise<Required<Entry>[]>;
export function glob(patterns: Patterns, options?: GlobOptions<boolean> & { stat?: false }): Promise<string[]>;
export function glob(
  patterns: Patterns,
  options: GlobOptions<boolean> & { stat: boolean },
): Promise<string[] | Required<Entry>[]>;
export function glob(patterns: Patterns, options?: GlobOptions): Promise<string[]>;
export function glob(patterns: Patterns, options?: GlobOptions<boolean>): Promise<string[] | Required<Entry>[]>;
export async function glob(patterns: Patterns, options: GlobOptions<boolean> = {}): Promise<string[] | Entry[]> {
  const search = prepareGlob(patterns, options, 'name');
  const { sort } = search;
  if (options.stat)
    return gather(search, entriesIn, (entries) => (sort ? sortBy(entries, sort, ({ path }) => path) : entries));
  return gather(search, unpackPaths, (paths) => (sort ? sortNames(paths, sort) : paths));
}

/** The same, one at a time as they are found. */
export function globStream(
  patterns: Patterns,
  options: GlobOptions<boolean> & { stat: true },
): AsyncGenerator<Required<Entry>, void>;
export function globStream(
  patterns: Patterns,
  options?: GlobOptions<boolean> & { stat?: false },
): AsyncGenerator<string, void>;
export function globStream(
  patterns: Patterns,
  options: GlobOptions<boolean> & { stat: boolean },
): AsyncGenerator<string | Required<Entry>, void>;
export function globStream(patterns: Patterns, options?: GlobOptions): AsyncGenerator<string, void>;
export function globStream(
  patterns: Patterns,
  options?: GlobOptions<boolean>,
): AsyncGenerator<string | Required<Entry>, void>;
export function globStream(
  patterns: Patterns,
  options: GlobOptions<boolean> = {},
): AsyncGenerator<string | Entry, void> {
  const search = prepareGlob(patterns, options, false);
  const batches = (options.stat ? streamEntries : streamPaths)(search);
  return search.pinned.attachTo(oneByOne<string | Entry>(batches, options.signal));
}

/** A pattern that matches just this path. */
export function escape(given: string | Uint8Array): string {
  const path = asText(given);
  if (typeof path !== 'string') throw new TypeError('escape takes a string or a Buffer');
  return load<typeof import('minimatch')>('minimatch').escape(path, { magicalBraces: true });
}
