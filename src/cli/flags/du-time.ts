/** GNU du's `--time`. */

import { ATIME, CTIME, MTIME } from '../../../workers/shared/protocol/statx.js';
import { type Given, UsageError } from './parse-flags.js';
import { complain } from '../output/standard-streams.js';
import { isExactConversion, timeFormatter } from '../output/time-format.js';

const WORDS: Record<string, number> = { atime: ATIME, access: ATIME, use: ATIME, ctime: CTIME, status: CTIME };
const STYLES: Record<string, string> = {
  'full-iso': '%Y-%m-%d %H:%M:%S.%N %z',
  'long-iso': '%Y-%m-%d %H:%M',
  iso: '%Y-%m-%d',
};
const CONVERSION = /%[-_0^#+]*\d*[EO]?:*.?/gs;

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
  const format = timeFormatter(style);
  const unsupported = style.match(CONVERSION)?.filter((each) => !isExactConversion(each)) ?? [];
  if (unsupported.length > 0)
    complain(`warning: the time style's ${unsupported.join(' and ')} may not come out as in GNU du`);
  return { field, format };
}
