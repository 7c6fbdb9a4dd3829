/** Times as the GNU tools write them in the C locale. */
import { DAY_MS } from '../../../workers/shared/system/clock.js';
import { load } from '../../../workers/shared/system/load.js';
import { checkTimeZone } from '../flags/time-zone.js';

/** Where the strftime package differs from the C locale. */
const IN_C: Record<string, string> = { c: '%a %b %e %H:%M:%S %Y', x: '%m/%d/%y', X: '%H:%M:%S' };
/** The conversions that come out as in the GNU tools. */
const SUPPORTED = /^%([1-9]?N|:z|[-_0]?[CdeHIklmMSUWy]|[%aAbBcDFgGhjnpPqrRstTuVwxXYz])$/;
const BILLION = 1_000_000_000n;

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

export function isExactConversion(conversion: string): boolean {
  return SUPPORTED.test(conversion);
}

/** The way to write nanoseconds since 1970 in a style of strftime(3), in local time. */
export function timeFormatter(style: string): (time: bigint) => string {
  checkTimeZone();
  const strftime = load<typeof import('strftime')>('strftime');
  return (time) => {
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
}
