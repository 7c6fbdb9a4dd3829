import type { EntryType } from '../../workers/protocol/kinds.js';
import { millisecondsAt, MTIME } from '../../workers/protocol/statx.js';
import { WalkError } from '../coordinator/errors.js';
import type { FilterOptions } from '../plan/filters.js';
import type { CommonOptions } from '../plan/options.js';
import { probe } from '../plan/probe.js';
import { toRoot } from '../plan/roots.js';
import { checked, type Flag, Given, UsageError } from './flags.js';
import { exactSize, moment, wholeNumber } from './values.js';

/** Which entries count. */
export const FILTER_FLAGS: Flag[] = [
  { name: 'type', short: 't', aliases: ['types'], value: 'TYPES', help: 'Only these of f,d,l,p,s,b,c, as in find' },
  { name: 'name', value: 'GLOB', help: 'Only entries with such a name' },
  {
    name: 'extension',
    short: 'e',
    aliases: ['extensions'],
    value: 'EXT',
    help: 'Only those with this extension, in either case',
  },
  { name: 'owner', value: 'USER', help: 'Only those of this user, by name or number' },
  { name: 'group', value: 'GROUP', help: 'Only those of this group' },
  { name: 'min-size', value: 'SIZE', help: 'At least so large: 4096, 10M, 1.5GiB, 20MB' },
  { name: 'max-size', value: 'SIZE', help: 'At most so large' },
  { name: 'modified-after', value: 'TIME', help: 'Since 2026-01-31, 2026-01-31T12:00Z or 7d ago' },
  { name: 'modified-before', value: 'TIME', help: 'Before that time' },
  { name: 'accessed-after', value: 'TIME', help: 'The same for the last read (atime)' },
  { name: 'accessed-before', value: 'TIME', help: 'Not read since that time' },
  { name: 'changed-after', value: 'TIME', help: 'The same for any change (ctime)' },
  { name: 'changed-before', value: 'TIME', help: 'Not changed since that time' },
  { name: 'newer', value: 'FILE', help: 'Modified after FILE was' },
  { name: 'empty', help: 'Only empty files and directories' },
  { name: 'min-depth', value: 'N', help: "1 is the root's own entries" },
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
function listed(given: Given, key: string): string[] | undefined {
  return given.has(key) ? given.all(key).flatMap((text) => text.split(',').map((each) => each.trim())) : undefined;
}

async function modifiedAfter(given: Given, options: CommonOptions): Promise<number | undefined> {
  const time = given.last('modified-after', moment);
  const path = given.last('newer');
  if (path === undefined) return time;
  // As in find, a link stands for itself unless links are followed.
  const [stat] = await probe(
    [checked(() => toRoot(path, 'newer'))],
    { timeout: options.timeout },
    options.followSymlinks ?? false,
  );
  if (stat instanceof WalkError) throw new UsageError(`--newer: ${stat.message}`);
  return Math.max(millisecondsAt(stat, MTIME), time ?? -Infinity);
}

export async function filtersOf(given: Given, options: CommonOptions): Promise<FilterOptions> {
  return {
    name: given.has('name') ? given.all('name') : undefined,
    extensions: listed(given, 'extension'),
    owner: listed(given, 'owner'),
    group: listed(given, 'group'),
    minSize: given.last('min-size', exactSize),
    maxSize: given.last('max-size', exactSize),
    modifiedAfter: await modifiedAfter(given, options),
    modifiedBefore: given.last('modified-before', moment),
    accessedAfter: given.last('accessed-after', moment),
    accessedBefore: given.last('accessed-before', moment),
    changedAfter: given.last('changed-after', moment),
    changedBefore: given.last('changed-before', moment),
    empty: given.has('empty'),
    minDepth: given.last('min-depth', wholeNumber),
  };
}
