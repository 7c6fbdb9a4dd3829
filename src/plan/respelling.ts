/** Spells an absolute pattern once more, from the directories where a walk starts. The links are resolved already. */
import { posix } from 'node:path';
import { expandBraces, leadingNames, namesIn, parsePattern, Wildcard } from '../../workers/entry/calling-thread.js';
import { isWithin, pathBelow } from '../../workers/shared/names/paths.js';

/** An absolute pattern: the directory that it names outright, and the segments that follow. */
export interface AbsolutePattern {
  directory: string;
  rest: string[];
  slash: string;
}

/** A directory from which the walk starts, as the walk spells it and without links. */
export interface Start {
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
export function patternFor(path: string): string {
  return ['/..', ...namesIn(path).map(escapeName)].join('/');
}

/** A pattern's last name is not part of its directory, since a link can be left out too. */
export function absolutePatterns(patterns: string[]): AbsolutePattern[] {
  return expandBraces(patterns.filter(mayBeAbsolute)).flatMap((pattern) => {
    const { absolute, segments, trailingSlash } = parsePattern(pattern);
    if (!absolute || segments.length === 0) return [];
    const names = leadingNames(segments.slice(0, -1));
    return { directory: `/${names.join('/')}`, rest: segments.slice(names.length), slash: trailingSlash ? '/' : '' };
  });
}

/** The patterns of a glob that are read from `cwd`. An `exclude` without a slash is not, and one that begins with a slash is. */
export function patternsFromCwd(cwd: string, patterns: string[], isExclude: boolean): AbsolutePattern[] {
  return expandBraces(patterns).flatMap((pattern) => {
    const { absolute, lead, segments, trailingSlash } = parsePattern(pattern);
    const floats = lead === '' && segments[0] === '**';
    if (floats || segments.length === 0 || (isExclude ? !pattern.includes('/') : absolute)) return [];
    return { directory: posix.resolve(cwd, lead), rest: segments, slash: trailingSlash ? '/' : '' };
  });
}

/** What is left of a pattern to match below `path`. It is empty if the pattern matches `path`, or a directory above. */
function remainders({ rest }: AbsolutePattern, directory: string, path: string, ignoreCase: boolean): string[] {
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

/** A walk with its links resolved. */
export interface ResolvedWalk {
  starts: Start[];
  /** By the directory of each pattern: that directory without links. */
  real: Map<string, string>;
  /** A glob's. The other starts of a glob were not chosen by the caller, so a pattern may leave them out. */
  cwd?: Start;
  ignoreCase?: boolean;
}

/** With `areCompiled`, the walk has the patterns as they were typed, and gets only what those miss. */
export function respell(
  patterns: AbsolutePattern[],
  { starts, real, cwd, ignoreCase = false }: ResolvedWalk,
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
