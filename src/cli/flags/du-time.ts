/** GNU du's `--time`. */

import { ATIME, CTIME, MTIME } from '../../../workers/shared/protocol/statx.js';
import { load } from '../../../workers/shared/system/load.js';
import { type Given, UsageError } from './parse-flags.js';
import { complain } from '../output/standard-streams.js';
import { checkTimeZone } from './time-zone.js';
import { DAY_MS } from '../../../workers/shared/system/clock.js';

const WORDS: Record<string, number> = { atime: ATIME, access: ATIME, use: ATIME, ctime: CTIME, status: CTIME };
const STYLES: Record<string, string> = {
  'full-iso': '%Y-%m-%d %H:%M:%S.%N %z',
  'long-iso': '%Y-%m-%d %H:%M',
  iso: '%Y-%m-%d',
};
/** Where the strftime package differs from the C locale. */
const IN_C: Record<string, string> = { c: '%a %b %e %H:%M:%S %Y', x: '%m/%d/%y', X: '%H:%M:%S' };
const CONVERSION = /%[-_0^#+]*\d*[EO]?:*.?/gs;
/** The conversions that come out as in GNU du. */
const SUPPORTED = /^%([1-9]?N|:z|[-_0]?[CdeHIklmMSUWy]|[%aAbBcDFgGhjnpPqrRstTuVwxXYz])$/;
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

/** The conversions that the strftime package lacks or gets wrong. A week of ISO 8601 belongs to the year of its Thursday. */
function calendarOf(date: Date): Record<string, string> {
  const day = new Date(Date.UTC(date.getFullYear(), date.getMonth(), date.getDate()));
  const thursday = new Date(Number(day) + (4 - (date.getDay() || 7)) * DAY_MS);
  const dayOfYear = (each: Date): number => (Number(each) - Date.UTC(each.getUTCFullYear(), 0, 1)) / DAY_MS + 1;
  const padded = (number: number, width: number): string => `${number}`.padStart(width, '0');
  return {
    G: `${thursday.getUTCFullYear()}`,
    g: padded(thursday.getUTCFullYear() % 100, 2),
    V: padded(Math.ceil(dayOfYear(thursday) / 7), 2),
    j: padded(dayOfYear(day), 3),
    q: `${Math.floor(date.getMonth() / 3) + 1}`,
  };
}

/** The field of struct statx to show the latest of, and the way to write nanoseconds since 1970. */
export function timeColumnOf(given: Given): { field: number; format(time: bigint): string } | undefined {
  const field = given.last('time', (word) => (word === '' ? MTIME : match(word, WORDS)));
  if (field === undefined) return undefined;
  const style = styleOf(given);
  checkTimeZone();
  const unsupported = style.match(CONVERSION)?.filter((each) => !SUPPORTED.test(each)) ?? [];
  if (unsupported.length > 0)
    complain(`warning: the time style's ${unsupported.join(' and ')} may not come out as in GNU du`);
  const strftime = load<typeof import('strftime')>('strftime');
  const format = (time: bigint): string => {
    const nanoseconds = ((time % BILLION) + BILLION) % BILLION;
    const seconds = (time - nanoseconds) / BILLION;
    const date = new Date(Number(seconds) * 1000);
    const digits = `${nanoseconds}`.padStart(9, '0');
    const own = style.replace(/%(\d?)(.)/g, (whole, width: string, letter: string) =>
      letter === 'N'
        ? digits.slice(0, Number(width || 9))
        : (IN_C[letter] ?? ('GgVjq'.includes(letter) ? calendarOf(date)[letter] : whole)),
    );
    return Number.isNaN(date.getTime()) ? `${seconds}` : strftime(own, date);
  };
  return { field, format };
}
