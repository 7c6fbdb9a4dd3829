import { inspect, types } from 'node:util';
import { didYouMean, nearNames } from './suggest.js';

/** Throws, naming the option, unless `value` will do. */
export type Check = (value: unknown, name: string) => void;

export function complain(Kind: typeof TypeError, name: string, expected: string, value: unknown): never {
  throw new Kind(`${name} must be ${expected}, not ${inspect(value, { depth: 0, maxStringLength: 60 })}`);
}

export const boolean: Check = (value, name) => {
  if (typeof value !== 'boolean') complain(TypeError, name, 'true or false', value);
};

export const text: Check = (value, name) => {
  if (typeof value !== 'string' || value.includes('\0')) complain(TypeError, name, 'text without a NUL', value);
};

export const callback: Check = (value, name) => {
  if (typeof value !== 'function') complain(TypeError, name, 'a function', value);
};

export const abortSignal: Check = (value, name) => {
  if (typeof (value as AbortSignal | null)?.throwIfAborted !== 'function')
    complain(TypeError, name, 'an AbortSignal', value);
};

export function integer(min: number, max = Infinity): Check {
  const expected = max === Infinity ? `a whole number of at least ${min}` : `a whole number from ${min} to ${max}`;
  return (value, name) => {
    if (typeof value !== 'number') complain(TypeError, name, expected, value);
    if (!(value >= min && value <= max && Math.floor(value) === value)) complain(RangeError, name, expected, value);
  };
}

export const positive: Check = (value, name) => {
  if (typeof value !== 'number') complain(TypeError, name, 'a number above 0', value);
  if (!(value > 0)) complain(RangeError, name, 'a number above 0', value);
};

export const size: Check = (value, name) => {
  if (typeof value !== 'number' && typeof value !== 'bigint') complain(TypeError, name, 'a number of bytes', value);
  if (!(value >= 0)) complain(RangeError, name, 'a number of bytes, 0 or more', value);
};

export const time: Check = (value, name) => {
  const expected = 'a Date, or milliseconds since 1970';
  if (typeof value !== 'number' && !types.isDate(value)) complain(TypeError, name, expected, value);
  if (!Number.isFinite(Number(value))) complain(RangeError, name, expected, value);
};

export function oneOf(...choices: unknown[]): Check {
  return (value, name) => {
    if (choices.includes(value)) return;
    const expected = `one of ${choices.map((choice) => inspect(choice)).join(', ')}`;
    complain(typeof value === 'string' ? RangeError : TypeError, name, expected, value);
  };
}

/** One such value, or an array of them. */
export function oneOrMany(check: Check): Check {
  return (value, name) => {
    for (const each of Array.isArray(value) ? value : [value]) check(each, name);
  };
}

export const pattern: Check = (value, name) => {
  if (typeof value !== 'string') complain(TypeError, name, 'a glob pattern or an array of them', value);
  if (value === '' || value.includes('\0'))
    complain(TypeError, name, 'a pattern that is not empty and holds no NUL', value);
};

export function checkOptions(options: unknown, checks: Record<string, Check>, caller: string): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    complain(TypeError, `The options of ${caller}()`, 'an object', options);
  }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(checks, name)) {
      const names = Object.keys(checks).sort();
      const hint = didYouMean(nearNames(name, names)) || `. Its options are ${names.join(', ')}`;
      throw new TypeError(`${caller}() has no option ${name}${hint}`);
    }
    if (value !== undefined) checks[name](value, name);
  }
}

/** Without this, a loop that lacks `await` is told that the call which it has just made "is not a function". */
export function onlyAsync<Stream extends AsyncIterable<unknown>>(stream: Stream): Stream {
  const refuse = (): never => {
    throw new TypeError('widewalk has no synchronous form: write `for await (const … of …)`');
  };
  return Object.defineProperty(stream, Symbol.iterator, { value: refuse, writable: true, configurable: true });
}
