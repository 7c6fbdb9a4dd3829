/** GNU du's `--time`. */

import { ATIME, CTIME, MTIME } from '../../workers/protocol/statx.js';
import { load } from '../../workers/system/load.js';
import { Given, UsageError } from './flags.js';

const WORDS: Record<string, number> = { atime: ATIME, access: ATIME, use: ATIME, ctime: CTIME, status: CTIME };
const STYLES: Record<string, string> = {
  'full-iso': '%Y-%m-%d %H:%M:%S.%N %z',
  'long-iso': '%Y-%m-%d %H:%M',
  iso: '%Y-%m-%d',
};
/** Where the strftime package differs from the C locale. */
const IN_C: Record<string, string> = { c: '%a %b %e %H:%M:%S %Y', x: '%m/%d/%y', X: '%H:%M:%S' };
const BILLION = 1_000_000_000n;

/** As GNU's argmatch, it takes any beginning that means one thing. */
function match<Value>(text: string, choices: Record<string, Value>): Value {
  const values = new Set(
    Object.keys(choices)
      .filter((word) => word.startsWith(text))
      .map((word) => choices[word]),
  );
  if (values.size !== 1) throw new RangeError(`expected one of ${Object.keys(choices).join(', ')}`);
  return [...values][0];
}

function parseStyle(text: string): string {
  return text.startsWith('+') ? text.slice(1) : match(text, STYLES);
}

function styleOf(given: Given): string {
  const style = given.last('time-style', parseStyle);
  const fromEnvironment = process.env.TIME_STYLE?.replace(/^(posix-)+/, '').split('\n')[0];
  if (style !== undefined || !fromEnvironment || fromEnvironment === 'locale') return style ?? STYLES['long-iso'];
  try {
    return parseStyle(fromEnvironment);
  } catch (error) {
    throw new UsageError(`TIME_STYLE '${fromEnvironment}': ${(error as Error).message}`);
  }
}

/** The field of struct statx to show the latest of, and the way to write nanoseconds since 1970. */
export function timeColumnOf(given: Given): { field: number; format(time: bigint): string } | undefined {
  const field = given.last('time', (word) => (word === '' ? MTIME : match(word, WORDS)));
  if (field === undefined) return undefined;
  const style = styleOf(given);
  const strftime = load<typeof import('strftime')>('strftime');
  const format = (time: bigint): string => {
    const nanoseconds = ((time % BILLION) + BILLION) % BILLION;
    const seconds = (time - nanoseconds) / BILLION;
    const date = new Date(Number(seconds) * 1000);
    const digits = `${nanoseconds}`.padStart(9, '0');
    const own = style.replace(/%(\d?)(.)/g, (whole, width: string, letter: string) =>
      letter === 'N' ? digits.slice(0, Number(width || 9)) : (IN_C[letter] ?? whole),
    );
    return Number.isNaN(date.getTime()) ? `${seconds}` : strftime(own, date);
  };
  return { field, format };
}
