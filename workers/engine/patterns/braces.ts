import { load } from '../../shared/system/load.js';

export const MAX_PATTERN_LENGTH = 65_536;
export const MAX_EXPANSIONS = 2_000_000;
const MAX_EXPANDED_LENGTH = 256_000_000;
const MAX_BRACES = 500;

const RANGE = /^(?:(-?\d+)\.\.(-?\d+)|([a-zA-Z])\.\.([a-zA-Z]))(?:\.\.(-?\d+))?$/;

/** How many strings a part of a pattern stands for, and how long the longest is. */
interface Extent {
  count: number;
  length: number;
}

function rangeExtent(body: string): Extent | undefined {
  const range = RANGE.exec(body);
  if (!range) return undefined;
  const [, from, to, fromLetter, toLetter, step] = range;
  const span = from ? Number(to) - Number(from) : toLetter.charCodeAt(0) - fromLetter.charCodeAt(0);
  const count = Math.floor(Math.abs(span) / (Math.abs(Number(step ?? 1)) || 1)) + 1;
  return { count: Number.isNaN(count) ? Infinity : count, length: from ? Math.max(from.length, to.length) : 1 };
}

/** Works out the size of an expansion without making it. */
function measure(pattern: string): Extent {
  const enclosing: { start: number; before: Extent; choices: Extent }[] = [];
  let run: Extent = { count: 1, length: 0 };
  const endChoice = (choices: Extent): Extent => ({
    count: choices.count + run.count,
    length: Math.max(choices.length, run.length),
  });
  // Past the end, groups that were left open are closed, which can only overestimate.
  for (let at = 0; at < pattern.length || enclosing.length > 0; at++) {
    const character = pattern[at] ?? '}';
    const group = enclosing.at(-1);
    if (character === '{') {
      enclosing.push({ start: at + 1, before: run, choices: { count: 0, length: 0 } });
      run = { count: 1, length: 0 };
    } else if (group && character === ',') {
      group.choices = endChoice(group.choices);
      run = { count: 1, length: 0 };
    } else if (group && character === '}') {
      enclosing.pop();
      const inner = rangeExtent(pattern.slice(group.start, at)) ?? endChoice(group.choices);
      run = { count: group.before.count * inner.count, length: group.before.length + inner.length };
    } else {
      if (character === '\\') at++;
      run.length++;
    }
  }
  return run;
}

function refuse(pattern: string, problem: string): never {
  const shown = pattern.length > 60 ? `${pattern.slice(0, 60)}...` : pattern;
  throw new RangeError(`the pattern '${shown}' ${problem}`);
}

/** Expands the braces of all the patterns in full, or refuses. Nothing is ever cut short. */
export function expandBraces(patterns: string[]): string[] {
  let count = 0;
  let length = 0;
  for (const pattern of patterns) {
    if (pattern.length > MAX_PATTERN_LENGTH) {
      refuse(pattern, `is longer than the limit of ${MAX_PATTERN_LENGTH} characters`);
    }
    if (!pattern.includes('{')) continue;
    if (pattern.split('{').length - 1 > MAX_BRACES) refuse(pattern, `has more than the limit of ${MAX_BRACES} braces`);
    const extent = measure(pattern);
    count += extent.count;
    length += extent.count * extent.length;
    if (count > MAX_EXPANSIONS) refuse(pattern, `takes brace expansion past the limit of ${MAX_EXPANSIONS} names`);
    if (length > MAX_EXPANDED_LENGTH) {
      refuse(pattern, `takes brace expansion past the limit of ${MAX_EXPANDED_LENGTH} characters`);
    }
  }
  if (count === 0) return patterns;
  const { expand } = load<typeof import('brace-expansion')>('brace-expansion');
  // The package truncates at its own limits, so they are lifted. The count stays, one above ours, since bash reads
  // unbalanced braces in ways that the measure above does not follow.
  const limits = { max: MAX_EXPANSIONS + 1, maxLength: Infinity, maxRewrites: Infinity, maxSteps: Infinity };
  return patterns.flatMap((pattern) => {
    if (!pattern.includes('{')) return pattern;
    // Expansion takes one level of escaping off a backslash.
    const expanded = expand(pattern.replaceAll('\\\\', '\\\\\\\\'), limits);
    if (expanded.length > MAX_EXPANSIONS) {
      refuse(pattern, `takes brace expansion past the limit of ${MAX_EXPANSIONS} names`);
    }
    return expanded;
  });
}
