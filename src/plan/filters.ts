import { types as utilTypes } from 'node:util';
import { type EntryType, TYPE_CODES } from '../../workers/shared/protocol/kinds.js';
import type { FilterSpec } from '../../workers/shared/protocol/plan.js';
import { idOf } from '../../workers/shared/system/accounts.js';
import * as is from './checks.js';
import { toArray } from './options.js';
import { parsePerm } from './perm.js';

type OneOrMany<Item> = Item | readonly Item[];

/** An entry is given if it passes them all. A directory that does not is still entered. */
export interface FilterOptions {
  /** Globs or regular expressions, of which the entry's own name must match one. Wildcards match a leading dot. */
  name?: OneOrMany<string | RegExp>;
  /** `name` matches upper and lower case alike, in `not` too. Default: false. */
  ignoreCase?: boolean;
  /** In either case, with or without the dot. */
  extensions?: OneOrMany<string>;
  /** By number, or by a name that the system's name service knows. */
  owner?: OneOrMany<string | number>;
  group?: OneOrMany<string | number>;
  /** In bytes, inclusive. */
  minSize?: number | bigint;
  maxSize?: number | bigint;
  /** A Date, or milliseconds since 1970; exclusive. They are of mtime, atime and ctime. */
  modifiedAfter?: Date | number;
  modifiedBefore?: Date | number;
  accessedAfter?: Date | number;
  accessedBefore?: Date | number;
  changedAfter?: Date | number;
  changedBefore?: Date | number;
  /** Only empty files and directories. Default: false. */
  empty?: boolean;
  /** 1 is the root's own entries. */
  minDepth?: number;
  /** As find's `-perm`: exactly `644`, all of `-u+x`, or any of `/4002`. Of several, each must hold. */
  perm?: OneOrMany<string>;
  /** Leaves out what any one of these filters matches. */
  not?: OneOrMany<Negatable>;
}

type Negatable = Omit<FilterOptions, 'not' | 'ignoreCase'> & { types?: OneOrMany<EntryType> };

/** A key that is not public. With it, a name must match a glob and a regular expression, as with find's two flags. */
export const NEEDS_BOTH = Symbol('needsBoth');

/** A time from the command line or from a file, which a number of milliseconds cannot hold exactly. */
export class ExactTime extends Date {
  constructor(readonly nanoseconds: bigint) {
    super(Number(nanoseconds / 1_000_000n));
  }
}

/** In nanoseconds. */
export function exactly(time: Date | number): bigint {
  if (time instanceof ExactTime) return time.nanoseconds;
  const whole = Math.floor(Number(time));
  return BigInt(whole) * 1_000_000n + BigInt(Math.round((Number(time) - whole) * 1e6));
}

const MAX_ID = 2 ** 32 - 1;
const TIMES = ['modified', 'accessed', 'changed'] as const;

function partOfAName(expected: string): is.Check {
  return (value, name) => {
    if (typeof value !== 'string' || /^\.?$/.test(value) || value.includes('\0'))
      is.complain(TypeError, name, expected, value);
    if (value.includes('/')) is.complain(RangeError, name, `${expected}, without a slash`, value);
  };
}

const account: is.Check = (value, name) => {
  if (typeof value === 'number') is.integer(0, MAX_ID)(value, name);
  else partOfAName('a name or a number')(value, name);
};

export const typesCheck = is.oneOrMany(is.oneOf(...Object.keys(TYPE_CODES)));

const NEGATABLE_CHECKS: Record<Exclude<keyof Negatable, 'types'>, is.Check> = {
  name: is.oneOrMany((value, name) => utilTypes.isRegExp(value) || partOfAName('a pattern for one name')(value, name)),
  extensions: is.oneOrMany((value, name) => {
    partOfAName("an extension such as 'jpg'")(value, name);
    if (/[*?,;|{}\s]/.test(value as string))
      is.complain(RangeError, name, "an extension such as 'jpg', and no pattern or list", value);
  }),
  owner: is.oneOrMany(account),
  group: is.oneOrMany(account),
  minSize: is.size,
  maxSize: is.size,
  modifiedAfter: is.time,
  modifiedBefore: is.time,
  accessedAfter: is.time,
  accessedBefore: is.time,
  changedAfter: is.time,
  changedBefore: is.time,
  empty: is.boolean,
  minDepth: is.integer(0),
  perm: is.oneOrMany((value, name) => {
    const expected = "a mode such as '644', '-u+x' (all of these bits) or '/4002' (any of them)";
    if (typeof value !== 'string') is.complain(TypeError, name, expected, value);
    if (!parsePerm(value)) is.complain(RangeError, name, expected, value);
  }),
};

export const FILTER_CHECKS: Record<keyof FilterOptions, is.Check> = {
  ...NEGATABLE_CHECKS,
  ignoreCase: is.boolean,
  not: is.oneOrMany((value, name) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value) || utilTypes.isRegExp(value))
      is.complain(TypeError, name, "some filters, as in { name: '*.tmp' }", value);
    if ((value as Negatable).perm?.length === 0) is.complain(RangeError, `${name}.perm`, 'at least one mode', []);
    is.checkOptions(value, { ...NEGATABLE_CHECKS, types: typesCheck }, name);
  }),
};

export function typeMaskOf(types: OneOrMany<EntryType> | undefined, not?: FilterOptions['not']): number | undefined {
  const mask = types && toArray(types).reduce((bits, type) => bits | (1 << TYPE_CODES[type]), 0);
  const unwanted = toArray(not).flatMap((filters) => toArray(filters.types));
  return unwanted.length > 0 ? (mask ?? -1) & ~typeMaskOf(unwanted)! : mask;
}

function idsOf(option: 'owner' | 'group', accounts: FilterOptions['owner']): number[] | undefined {
  if (accounts === undefined) return undefined;
  return toArray(accounts).map((each) => {
    const id = /^\d+$/.test(`${each}`) ? Number(each) : idOf(option === 'owner' ? 'passwd' : 'group', `${each}`);
    if (id !== undefined && id <= MAX_ID) return id;
    throw new RangeError(`${option} '${each}' is no ${option === 'owner' ? 'user' : 'group'} that this system knows`);
  });
}

/** Digits, since a plan is JSON and a size may be beyond what a number holds. */
function digitsOf(size: number | bigint | undefined, round: (size: number) => number): string | undefined {
  return size === undefined ? undefined : `${typeof size === 'bigint' ? size : BigInt(round(Math.min(size, 2 ** 64)))}`;
}

function namesOf({ name, ignoreCase }: FilterOptions): FilterSpec {
  const globs = toArray(name).filter((each) => typeof each === 'string');
  // With the flag g or y, a test would start where the last one ended.
  const regexes = toArray(name)
    .filter((each) => typeof each !== 'string')
    .map(({ source, flags }): [string, string] => [
      source,
      flags.replace(ignoreCase ? /[giy]/g : /[gy]/g, '') + (ignoreCase ? 'i' : ''),
    ]);
  const hasGlobs = name !== undefined && (globs.length > 0 || regexes.length === 0);
  return {
    names: hasGlobs ? globs : undefined,
    ignoreCase: (hasGlobs && ignoreCase) || undefined,
    regexes: regexes.length > 0 ? regexes : undefined,
  };
}

/** One spec for each negated filter, except for `types` and `empty`, which are settled elsewhere. */
function negatedOf({ not, ignoreCase }: FilterOptions): FilterSpec[] | undefined {
  const specs = toArray(not)
    .flatMap((filters) => Object.entries(filters))
    .filter(([key, value]) => key !== 'types' && key !== 'empty' && value !== undefined)
    .map(([key, value]) => ({
      ...filterOf({ [key]: value, ignoreCase }),
      // A depth of 0 is no filter by itself, but its negation leaves everything out.
      ...(key === 'minDepth' && value === 0 && { minDepth: 0 }),
    }));
  return specs.length > 0 ? specs : undefined;
}

/** Resolves checked options. Throws if nothing could match. */
export function filterOf(options: FilterOptions & { maxDepth?: number }): FilterSpec | undefined {
  const { extensions, minSize, maxSize, minDepth, perm } = options;
  const isNotEmpty = toArray(options.not).some((filters) => filters.empty);
  if (isNotEmpty && options.empty) throw new RangeError('empty is both wanted and negated, so nothing can match');
  if (minSize! > maxSize!) throw new RangeError('minSize is above maxSize, so nothing can match');
  if (minDepth! > options.maxDepth!) throw new RangeError('minDepth is above maxDepth, so nothing can match');
  const spec: FilterSpec = {
    ...namesOf(options),
    needsBoth: NEEDS_BOTH in options || undefined,
    extensions:
      extensions === undefined ? undefined : toArray(extensions).map((each) => each.replace(/^\./, '').toLowerCase()),
    owners: idsOf('owner', options.owner),
    groups: idsOf('group', options.group),
    minSize: digitsOf(minSize, Math.ceil),
    maxSize: digitsOf(maxSize, Math.floor),
    perms: perm === undefined ? undefined : toArray(perm).map((mode) => parsePerm(mode)!),
    empty: isNotEmpty ? false : options.empty || undefined,
    not: negatedOf(options),
    minDepth: minDepth ? Math.min(minDepth, Number.MAX_SAFE_INTEGER) : undefined,
  };
  for (const time of TIMES) {
    const [after, before] = [`${time}After`, `${time}Before`] as const;
    for (const bound of [after, before]) {
      const given = options[bound];
      if (given !== undefined) spec[bound] = given instanceof ExactTime ? `${given.nanoseconds}` : Number(given);
    }
    const [from, to] = [options[after], options[before]];
    if (from !== undefined && to !== undefined && exactly(from) >= exactly(to))
      throw new RangeError(`${after} is not before ${before}, so nothing can match`);
  }
  return Object.values(spec).some((value) => value !== undefined) ? spec : undefined;
}
