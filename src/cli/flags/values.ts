/** Values as people type them. Each parser throws a RangeError that says what is wrong. */

import { exactly, ExactTime } from '../../plan/filters.js';
import { checkTimeZone } from './time-zone.js';

export const SIZE_PREFIXES = 'KMGTPEZY';

export function wholeNumber(text: string): number {
  if (!/^\d+$/.test(text)) throw new RangeError('expected a whole number, 0 or more');
  return Number(text);
}

export function positiveNumber(text: string): number {
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text) || Number(text) === 0) throw new RangeError('expected a number above 0');
  return Number(text);
}

export function choice<Choice extends string>(...choices: Choice[]): (text: string) => Choice {
  return (text) => {
    if (!choices.includes(text as Choice)) throw new RangeError(`expected one of ${choices.join(', ')}`);
    return text as Choice;
  };
}

/** As in the GNU tools, `M` and `MiB` are 2^20 bytes, and `MB` is 10^6. */
export function size(text: string): number {
  if (/\d,\d/.test(text)) throw new RangeError('a comma is ambiguous; write 1.5G or 1500');
  const match = /^(\d+\.?\d*|\.\d+) ?(?:([kmgtpe])(i)?)?(b)?$/i.exec(text.trim());
  if (!match) throw new RangeError('expected a size such as 4096, 10M, 1.5GiB or 20MB');
  const [, amount, prefix, binary, bytes] = match;
  if (bytes === 'b' && !/[a-z]/.test(prefix ?? '')) {
    throw new RangeError(
      `'b' is ambiguous: it may be bits, blocks or bytes; write ${amount}${prefix ?? ''}${binary ?? ''}B`,
    );
  }
  if (!prefix && amount.includes('.')) throw new RangeError('a number of bytes with a point is ambiguous; give a unit');
  const power = prefix ? SIZE_PREFIXES.indexOf(prefix.toUpperCase()) + 1 : 0;
  return Math.round(Number(amount) * (bytes && !binary ? 1000 : 1024) ** power);
}

/** As `size`, but a plain number of bytes keeps all its digits. */
export function exactSize(text: string): number | bigint {
  return /^\d{16,}$/.test(text) ? BigInt(text) : size(text);
}

const SPANS: [RegExp, milliseconds: number][] = [
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 7 * 86_400_000],
  [/^(y|years?)$/, 365 * 86_400_000],
];

/** In ms. A bare number is seconds. */
export function duration(text: string): number {
  const [, amount = '', unit = ''] = /^([\d.]+) ?([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
  const span = { '': 1000, ms: 1, m: 60_000 }[unit] ?? SPANS.find(([names]) => names.test(unit))?.[1];
  if (span === undefined || amount === '') throw new RangeError('expected a time such as 30, 500ms or 5min');
  return positiveNumber(amount) * span;
}

const ISO_TIME = /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;

/** A moment in ms: a date in ISO form (local time unless it has a zone), a span before now, or `@seconds`. */
export function moment(typed: string, now = Date.now()): number {
  const text = typed.trim();
  if (/^@-?\d+(\.\d+)?$/.test(text)) return Number(text.slice(1)) * 1000;
  const date = ISO_TIME.exec(text);
  if (date) {
    const [, year, month, day, time = '00:00', zone = ''] = date;
    const parsed = Date.parse(
      `${year}-${month}-${day}T${time.replace(',', '.')}${zone.toUpperCase().replace(/^.\d\d$/, '$&:00')}`,
    );
    // Date.parse takes 30 February for a day in March.
    const isRealDay = new Date(Date.UTC(Number(year), Number(month) - 1, Number(day))).getUTCDate() === Number(day);
    if (Number.isNaN(parsed) || !isRealDay) throw new RangeError('there is no such date or time');
    if (zone === '') checkTimeZone();
    return parsed;
  }
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?([a-z]*)(?: ago)?$/.exec(text.toLowerCase()) ?? [];
  const span = SPANS.find(([names]) => names.test(unit ?? ''));
  if (span) return now - Number(amount) * span[1];
  if (unit === 'm') throw new RangeError("'m' is ambiguous: write minutes as 'min', and months in days");
  if (unit === '') throw new RangeError('a bare number is ambiguous; write 7d, 2026-01-31 or @SECONDS');
  if (/^\d{4}-\d\d-\d\d/.test(text))
    throw new RangeError('expected a time of day such as T12:00, T12:00:30 or T12:00+01:00');
  if (/^\d+[-/.]\d+[-/.]\d+/.test(text))
    throw new RangeError('the order of day and month is ambiguous; write YYYY-MM-DD');
  throw new RangeError('expected a time such as 2026-01-31, 2026-01-31T12:00Z, 7d or 90min');
}

/** As `moment`, but a fraction of a second keeps its nanoseconds. */
export function exactMoment(text: string): ExactTime | number {
  const [, whole, fraction, zone] = /^(\s*@-?\d+|.*\d:\d\d:\d\d)[.,](\d+)(.*)$/.exec(text) ?? [];
  if (!fraction) return moment(text);
  const nanoseconds = BigInt(fraction.padEnd(9, '0').slice(0, 9));
  return new ExactTime(exactly(moment(whole + zone)) + (whole.includes('@-') ? -nanoseconds : nanoseconds));
}
