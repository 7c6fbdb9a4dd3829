import type { EntryType } from '../../../workers/shared/protocol/kinds.js';
import { MTIME, nanosecondsAt } from '../../../workers/shared/protocol/statx.js';
import { WalkError } from '../../coordinator/errors.js';
import { exactly, ExactTime, type FilterOptions, NEEDS_BOTH } from '../../plan/filters.js';
import type { CommonOptions } from '../../plan/options.js';
import { probe } from '../../plan/probe.js';
import { toRoot } from '../../plan/roots.js';
import { complain } from '../output/standard-streams.js';
import { checkedPatternsOf } from './exclude-flags.js';
import { checked, Given, inGroup, UsageError } from './parse-flags.js';
import { exactMoment, exactSize, wholeNumber } from './values.js';

const TYPE_LETTERS: Record<string, EntryType> = {
  f: 'file',
  d: 'directory',
  l: 'symlink',
  p: 'fifo',
  s: 'socket',
  b: 'block',
  c: 'character',
};

export const FILTER_FLAGS = [
  ...inGroup('Filters', [
    {
      name: 'type',
      short: 't',
      aliases: ['types'],
      value: 'TYPES',
      choices: Object.keys(TYPE_LETTERS),
      help: 'Only these types: f,d,l,p,s,b,c, as in find',
    },
    { name: 'owner', value: 'USER', help: "Only this user's, by name or number" },
    { name: 'group', value: 'GROUP', help: "Only this group's, by name or number" },
    { name: 'min-size', value: 'SIZE', help: 'At least this large: 4096, 10M, 1.5GiB, 20MB' },
    { name: 'max-size', value: 'SIZE', help: 'At most this large' },
    { name: 'perm', value: 'MODE', help: 'Exactly 644, all of -u+x, or any of /4002' },
    { name: 'empty', help: 'Only empty files and directories' },
    { name: 'min-depth', value: 'N', help: "At least N deep; 1 is the root's own entries" },
    { name: 'not', help: 'Leave out what the next filter matches' },
  ]),
  ...inGroup('Filters by name', [
    { name: 'name', value: 'GLOB', help: 'Only names that match' },
    { name: 'regex', value: 'RE', help: 'Only names in which RE is found' },
    { name: 'ignore-case', short: 'i', help: 'For --name and --regex: in either case' },
    {
      name: 'extension',
      short: 'e',
      aliases: ['extensions'],
      value: 'EXT',
      help: 'Only these extensions, such as jpg,png',
    },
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

function parseTypes(text: string): EntryType[] {
  return text.split(',').map((each) => {
    const type = Object.entries(TYPE_LETTERS).find((names) => names.includes(each.trim()));
    if (!type) throw new RangeError(`expected some of ${Object.keys(TYPE_LETTERS).join(',')}`);
    return type[1];
  });
}

/** The flags that no `--not` goes before; and each of the others, as a command line of its own. */
function splitAtNot({ flags }: Given): [plain: Given, ...negated: Given[]] {
  const parts: [Given, ...Given[]] = [new Given()];
  flags.forEach((flag, at) => {
    if (flags[at - 1]?.key === 'not') parts[parts.push(new Given()) - 1].flags.push(flag);
    else if (flag.key !== 'not') parts[0].flags.push(flag);
    const next = flags[at + 1];
    const isFilter = FILTER_FLAGS.some(({ name }) => name === next?.key && name !== 'not' && name !== 'ignore-case');
    if (flag.key === 'not' && !isFilter) {
      const problem = next ? `, and ${next.typed} is none` : '';
      throw new UsageError(`--not needs a filter right after it, as in --not --name '*.tmp'${problem}`);
    }
  });
  return parts;
}

export function typesOf(given: Given): EntryType[] | undefined {
  const types = splitAtNot(given)[0].all('type', parseTypes).flat();
  return types.length > 0 ? types : undefined;
}

/** The flag `u` refuses what would otherwise be misread, such as `[[:digit:]]`, but also a needless `\-`. */
function parseRegex(text: string, ignoreCase: boolean): RegExp {
  if (text.replace(/\[.*?\]/gs, '').includes('/'))
    complain(`--regex: '${text}' has a slash, but only each name is searched; to match paths, use 'widewalk glob'`);
  const source = text.replace(/\\(.)/gs, (escape, character: string) =>
    /[- !"#%&',:;<=>@_`~]/.test(character) ? `\\x${character.charCodeAt(0).toString(16)}` : escape,
  );
  try {
    return new RegExp(source, ignoreCase ? 'isu' : 'su');
  } catch (error) {
    const reason = (error as Error).message.split(': ').at(-1)!.toLowerCase();
    throw new RangeError(`expected a regular expression as in JavaScript (${reason}); for a glob, use --name`);
  }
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

async function plainFiltersOf(given: Given, options: CommonOptions, ignoreCase: boolean): Promise<FilterOptions> {
  const names = [
    ...checkedPatternsOf(given, 'name', 'name'),
    ...given.all('regex', (text) => parseRegex(text, ignoreCase)),
  ];
  const extensions = listed(given, 'extension', /\s*[,;|]\s*|\s+/);
  if (extensions?.some((each) => each.startsWith('!'))) {
    complain("an extension that begins with '!' is taken as it is; to leave one out, write --not --extension");
  }
  return {
    name: names.length > 0 ? names : undefined,
    ...(given.has('name') && given.has('regex') && { [NEEDS_BOTH]: true }),
    perm: given.has('perm') ? given.all('perm') : undefined,
    extensions,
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

export async function filtersOf(given: Given, options: CommonOptions): Promise<FilterOptions> {
  const [plain, ...negated] = splitAtNot(given);
  const ignoreCase = given.has('ignore-case');
  const not = [];
  for (const each of negated) not.push({ ...(await plainFiltersOf(each, options, ignoreCase)), types: typesOf(each) });
  return {
    ...(await plainFiltersOf(plain, options, ignoreCase)),
    ignoreCase,
    not: not.length > 0 ? not : undefined,
  };
}
