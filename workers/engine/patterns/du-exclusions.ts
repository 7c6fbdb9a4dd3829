import { literalEnds, AffixIndex } from './affixes.js';
import { compileSegment } from './wildcard.js';

/** No name holds a NUL, so it can stand for the slash that minimatch would split on. */
function flatten(path: string): string {
  return `\0${path.replaceAll('/', '\0')}`;
}

const ALWAYS = (): boolean => true;
/** A plain name, or a star and a plain ending. If such a pattern matches a path at all, it matches the last name. */
const OF_ONE_NAME = /^\*?[^*?[\\/]*$/;

/** GNU du's dialect: a pattern is tried on the shown path and after each slash in it, and `*` matches slashes. */
export function compileDuExclusions(patterns: string[]): (path: string) => boolean {
  const byAffix = new AffixIndex<(path: string) => boolean>();
  for (const pattern of new Set(patterns)) {
    const ends = literalEnds(pattern);
    if (!ends) {
      byAffix.addExact(pattern, ALWAYS);
      continue;
    }
    let test: ((flat: string) => boolean) | undefined;
    const matches = (path: string): boolean =>
      (test ??= compileSegment(flatten(pattern), { dot: true, noext: true }))(flatten(path));
    byAffix.add(...ends, pattern === ends.join('*') ? ALWAYS : matches, pattern);
  }
  // One pattern of another shape has all of them tried after every slash.
  const needsOnlyName = patterns.every((pattern) => OF_ONE_NAME.test(pattern));
  return (path) => {
    for (let from = needsOnlyName ? path.lastIndexOf('/') + 1 : 0; ;) {
      const rest = path.slice(from);
      for (const matches of byAffix.find(rest)) if (matches(rest)) return true;
      if ((from = path.indexOf('/', from) + 1) === 0) return false;
    }
  };
}
