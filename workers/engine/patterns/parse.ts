export interface ParsedPattern {
  absolute: boolean;
  /** The leading `./` and `../`, as written but with single slashes and no last one. */
  lead: string;
  /** What follows, without empty and `.` segments, and with no `**` after another. */
  segments: string[];
  trailingSlash: boolean;
}

/** Splits a pattern whose braces have been expanded. */
export function parsePattern(pattern: string): ParsedPattern {
  const absolute = pattern.startsWith('/');
  const parts = pattern.split('/').filter((part) => part !== '');
  let leadCount = 0;
  while (parts[leadCount] === '.' || parts[leadCount] === '..') leadCount++;
  const segments = parts
    .slice(leadCount)
    .filter((part) => part !== '.')
    .filter((part, at, all) => part !== '**' || all[at - 1] !== '**');
  return {
    absolute,
    lead: parts.slice(0, leadCount).join('/'),
    segments,
    trailingSlash: pattern.endsWith('/') || pattern.endsWith('/.'),
  };
}

/** `!(a|b)` is an extglob, not a negation. */
export function isNegated(pattern: string): boolean {
  return pattern[0] === '!' && pattern[1] !== '(';
}

export function namesIn(path: string): string[] {
  return path.split('/').filter((name) => name !== '');
}
