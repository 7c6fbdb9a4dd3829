import type { EntryType } from '../../../workers/shared/protocol/kinds.js';
import { MTIME, nanosecondsAt } from '../../../workers/shared/protocol/statx.js';
import { WalkError } from '../../coordinator/errors.js';
import { exactly, ExactTime, type FilterOptions } from '../../plan/filters.js';
import type { CommonOptions } from '../../plan/options.js';
import { probe } from '../../plan/probe.js';
import { toRoot } from '../../plan/roots.js';
import { checkedPatternsOf } from './exclude-flags.js';
import { checked, type Given, inGroup, UsageError } from './parse-flags.js';
import { exactMoment, exactSize, wholeNumber } from './values.js';

export const FILTER_FLAGS = [
  ...inGroup('Filters', [
    {
      name: 'type',
      short: 't',
      aliases: ['types'],
      value: 'TYPES',
      help: 'Only these types: f,d,l,p,s,b,c, as in find',
    },
    { name: 'name', value: 'GLOB', help: 'Only names that match' },
    {
      name: 'extension',
      short: 'e',
      aliases: ['extensions'],
      value: 'EXT',
      help: 'Only these extensions, such as jpg,png',
    },
    { name: 'owner', value: 'USER', help: "Only this user's, by name or number" },
    { name: 'group', value: 'GROUP', help: "Only this group's, by name or number" },
    { name: 'min-size', value: 'SIZE', help: 'At least this large: 4096, 10M, 1.5GiB, 20MB' },
    { name: 'max-size', value: 'SIZE', help: 'At most this large' },
    { name: 'empty', help: 'Only empty files and directories' },
    { name: 'min-depth', value: 'N', help: "At least N deep; 1 is the root's own entries" },
  ]),
  ...inGroup('Filters by time (TIME is 2026-01-31, 2026-01-31T12:00Z, or an age such as 7d)', [
    { name: 'modified-after', value: 'TIME', help: 'Modified (mtime) after TIME' },
    { name: 'modified-before', value: 'TIME', help: 'Last modified before TIME' },
    { name: 'accessed-after', value: 'TIME', help: 'Read (atime) after TIME' },
    { name: 'accessed-before', value: 'TIME', help: 'Last read before TIME' },
    { name: 'changed-after', value: 'TIME', help: 'Changed in any way (ctime) after TIME' },
    { name: 'changed-before', value: 'TIME', help: 'Last changed before TIME' },
    { name: 'newer', value: 'FILE', help: 'Modified after FILE was' },
  ]),
];

const TYPE_LETTERS: Record<string, EntryType> = {
  f: 'file',
  d: 'directory',
  l: 'symlink',
  p: 'fifo',
  s: 'socket',
  b: 'block',
  c: 'character',
};

function parseTypes(text: string): EntryType[] {
  return text.split(',').map((each) => {
    const type = Object.entries(TYPE_LETTERS).find((names) => names.includes(each.trim()));
    if (!type) throw new RangeError(`expected some of ${Object.keys(TYPE_LETTERS).join(',')}`);
    return type[1];
  });
}

export function typesOf(given: Given): EntryType[] | undefined {
  return given.has('type') ? given.all('type', parseTypes).flat() : undefined;
}

/** A flag that may be repeated, and may hold a list. */
function listed(given: Given, key: string, separator = /\s*,\s*/): string[] | undefined {
  return given.has(key) ? given.all(key).flatMap((text) => text.trim().split(separator)) : undefined;
}

async function modifiedAfter(given: Given, options: CommonOptions): Promise<Date | number | undefined> {
  const time = given.last('modified-after', exactMoment);
  const path = given.last('newer');
  if (path === undefined) return time;
  // As in find, a link stands for itself unless links are followed.
  const [stat] = await probe(
    [checked(() => toRoot(path, 'newer'))],
    { timeout: options.timeout },
    options.followSymlinks ?? false,
  );
  if (stat instanceof WalkError) throw new UsageError(`--newer: ${stat.message}`);
  const modified = nanosecondsAt(stat, MTIME);
  return time !== undefined && exactly(time) > modified ? time : new ExactTime(modified);
}

export async function filtersOf(given: Given, options: CommonOptions): Promise<FilterOptions> {
  return {
    name: given.has('name') ? checkedPatternsOf(given, 'name', 'name') : undefined,
    extensions: listed(given, 'extension', /\s*[,;|]\s*|\s+/),
    owner: listed(given, 'owner'),
    group: listed(given, 'group'),
    minSize: given.last('min-size', exactSize),
    maxSize: given.last('max-size', exactSize),
    modifiedAfter: await modifiedAfter(given, options),
    modifiedBefore: given.last('modified-before', exactMoment),
    accessedAfter: given.last('accessed-after', exactMoment),
    accessedBefore: given.last('accessed-before', exactMoment),
    changedAfter: given.last('changed-after', exactMoment),
    changedBefore: given.last('changed-before', exactMoment),
    empty: given.has('empty'),
    minDepth: given.last('min-depth', wholeNumber),
  };
}
