import { fromBytes } from '../../../workers/shared/names/paths.js';
import { sortBy } from '../../../workers/shared/names/order.js';
import { type Amount, type Amounts, NEVER, Sum } from '../../../workers/shared/sums/amounts.js';
import { DU_CHECKS } from '../../api/du.js';
import { checkOptions } from '../../plan/checks.js';
import { toRoots } from '../../plan/roots.js';
import { FileList } from '../../usage/file-list.js';
import { Measurement } from '../../usage/measure.js';
import type { UsageNode } from '../../usage/node.js';
import { timeColumnOf } from '../flags/du-time.js';
import { type BlockSize, defaultBlockSize, parseBlockSize, parseGnuNumber, parseGnuSize } from '../flags/du-units.js';
import { excludesOf } from '../flags/exclude-flags.js';
import { FILTER_FLAGS, filtersOf, typesOf } from '../flags/filter-flags.js';
import { checked, type Command, type Given, inGroup, UsageError } from '../flags/parse-flags.js';
import { print, showPath } from '../output/standard-streams.js';
import { readInput } from '../flags/pattern-file.js';
import { Status } from '../output/status.js';
import {
  COMMON_SCOPE_FLAGS,
  ENGINE_FLAGS,
  engineOptions,
  FROM_FLAGS,
  rootsOf,
  SCOPE_GROUP,
} from '../flags/walk-flags.js';

const PRINT_CHARACTERS = 64 * 1024;
const MAX_FIGURES = 10_000;
const MAX_LIST_MIB = 256;
const BLOCK_SIZES: Record<string, string> = {
  'human-readable': 'human-readable',
  si: 'si',
  k: '1K',
  m: '1M',
  bytes: '1',
};

/** Of the flags that set it, the last one counts. */
function blockSizeOf(given: Given): BlockSize {
  const explicit = given.last('block-size', parseBlockSize);
  const last = given.flags.findLast(({ key }) => key === 'block-size' || key in BLOCK_SIZES);
  if (!last) return defaultBlockSize();
  return last.key === 'block-size' ? explicit! : parseBlockSize(BLOCK_SIZES[last.key]);
}

function parseThreshold(text: string): (amount: bigint) => boolean {
  const { size } = parseGnuSize(text.replace(/^[-+]/, ''));
  if (!text.startsWith('-')) return (amount) => amount >= size;
  if (size === 0n) throw new RangeError('nothing is smaller than 0');
  return (amount) => amount <= size;
}

function depthOf(given: Given): number {
  given.refuseTogether('summarize', 'all');
  const depth = given.last('max-depth', (text) => Number(parseGnuNumber(text)));
  if (depth) given.refuseTogether('summarize', 'max-depth');
  return given.has('summarize') ? 0 : (depth ?? Infinity);
}

/** As in GNU du, a list that cannot be read is no wrong usage. */
function readList(path: string): Buffer {
  try {
    return readInput(path, MAX_LIST_MIB);
  } catch (error) {
    throw new Error(`--files0-from '${path}': ${(error as Error).message}`);
  }
}

function pathsOf(given: Given, status: Status): string[] {
  let paths = rootsOf(given);
  const list = given.last('files0-from');
  if (list !== undefined) {
    if (given.operands.length > 0) throw new UsageError('--files0-from cannot be used with paths on the command line');
    paths = fromBytes(readList(list)).split('\0');
    if (paths.at(-1) === '') paths.pop();
  }
  for (const path of paths) if (path === '') status.fail('invalid zero-length file name');
  return paths
    .filter((path) => path !== '')
    .map((path) => (path.endsWith('//') ? path.replace(/(?<=.)\/{2,}$/s, '/') : path));
}

/** Children before their parent, and by name, so that the output is the same on every run. */
function* rowsOf(root: UsageNode, isSeparate: boolean): Generator<[path: string, Amounts, FileList | undefined], void> {
  const stack = [{ node: root, isOpened: false }];
  for (let top; (top = stack.at(-1));) {
    const { node } = top;
    if (!top.isOpened) {
      top.isOpened = true;
      for (const child of sortBy(node.children ?? [], 'name', (each) => each.name).reverse()) {
        if (child.isCounted) stack.push({ node: child, isOpened: false });
      }
      continue;
    }
    yield [node.path, isSeparate ? node.own : node.total, node.files];
    stack.pop();
  }
}

async function run(given: Given): Promise<void> {
  const status = new Status();
  const countsInodes = given.has('inodes');
  const isApparent = given.has('apparent-size') || given.has('bytes');
  const { unit, isScaled } = blockSizeOf(given);
  const passes = given.last('threshold', parseThreshold) ?? (() => true);
  const time = timeColumnOf(given);
  // Of the flags about links, too, the last one counts.
  const links = given.flags.findLast(({ key }) => key === 'H' || key.includes('dereference'))?.key;
  const { patterns, translated } = excludesOf(given, given.operands, true);
  const common = {
    ...(await engineOptions(given, status, given.operands.filter(Boolean))),
    exclude: translated,
    followSymlinks: links === 'dereference',
  };
  const options = { ...common, ...(await filtersOf(given, common)), types: typesOf(given) };
  const request = {
    depth: depthOf(given),
    files: given.has('all'),
    separate: given.has('separate-dirs'),
    sumsOnly: true,
    top: 0,
    groupBy: [],
    countLinks: given.has('count-links'),
    followRoots: links === 'dereference-args' || links === 'H',
    tolerant: true,
    duExclude: patterns,
    timeField: time?.field,
  };
  const paths = pathsOf(given, status);
  const measurement = checked(() => {
    checkOptions(options, DU_CHECKS, 'du');
    return new Measurement(toRoots(paths), options, request);
  });
  const roots = await measurement.run().finally(() => status.endWalk());

  const amountOf = ({ bytes, apparentBytes, files, directories }: Amounts): Amount =>
    countsInodes ? files + directories : isApparent ? apparentBytes : bytes;
  const end = given.has('null') ? '\0' : '\n';
  // Most files have one of a few sizes, and working a figure out takes bigints.
  const figures = new Map<Amount, string>();
  const figureOf = (amount: Amount): string => (countsInodes && !isScaled ? `${amount}` : unit(BigInt(amount)));
  const line = (figure: string, path: string, { latest = NEVER }: Amounts): string =>
    `${figure}\t${time ? `${time.format(latest === NEVER ? 0n : latest)}\t` : ''}${showPath(path)}${end}`;
  const row = (path: string, amounts: Amounts): string => {
    const amount = amountOf(amounts);
    let figure = figures.get(amount);
    if (figure === undefined && passes(BigInt(amount))) {
      if (figures.size === MAX_FIGURES) figures.clear();
      figures.set(amount, (figure = figureOf(amount)));
    }
    return figure === undefined ? '' : line(figure, path, amounts);
  };
  const total = new Sum();
  let text = '';
  for (const root of roots) {
    total.add(root.total);
    for (const [path, amounts, files] of rowsOf(root, request.separate)) {
      const names = files?.names() ?? [];
      const prefix = path.endsWith('/') ? path : `${path}/`;
      for (let at = 0; at <= names.length; at++) {
        text += at < names.length ? row(prefix + names[at], files!.amountsAt(at)) : row(path, amounts);
        if (text.length < PRINT_CHARACTERS) continue;
        await print(text);
        text = '';
      }
    }
  }
  await print(given.has('total') ? text + line(figureOf(amountOf(total)), 'total', total) : text);
}

const GNU_FLAGS = [
  ...inGroup('What to print', [
    { name: 'summarize', short: 's', help: 'Print only a total for each PATH' },
    { name: 'all', short: 'a', help: 'Print files too, not just directories' },
    { name: 'total', short: 'c', help: 'Print a grand total at the end' },
    { name: 'max-depth', short: 'd', value: 'N', help: 'Print at most N levels below each PATH' },
    { name: 'threshold', short: 't', value: 'SIZE', help: 'Hide what is smaller; if negative, larger' },
    { name: 'separate-dirs', short: 'S', help: "Leave subdirectories out of a directory's size" },
    {
      name: 'time',
      value: 'WORD',
      choices: ['atime', 'ctime'],
      isOptional: true,
      help: 'Show the latest mtime; or atime or ctime',
    },
    {
      name: 'time-style',
      value: 'STYLE',
      choices: ['full-iso', 'long-iso', 'iso'],
      help: 'full-iso, long-iso, iso or +FORMAT',
    },
    { name: 'null', short: '0', help: 'End each line with NUL' },
  ]),
  ...inGroup('Sizes', [
    { name: 'human-readable', short: 'h', help: 'Print sizes such as 1.0K, 234M and 2.0G' },
    { name: 'si', help: 'As -h, in powers of 1000' },
    { name: '', short: 'k', help: 'In KiB (the default)' },
    { name: '', short: 'm', help: 'In MiB' },
    { name: 'bytes', short: 'b', help: 'Apparent sizes, in bytes' },
    { name: 'block-size', short: 'B', value: 'SIZE', help: 'In units of SIZE' },
    { name: 'apparent-size', short: 'A', help: 'Lengths of files rather than disk usage' },
    { name: 'inodes', help: 'Count entries rather than bytes' },
    { name: 'count-links', short: 'l', help: 'Count a file once for each of its hard links' },
  ]),
  ...inGroup(SCOPE_GROUP, [
    { name: 'exclude', value: 'PATTERN', help: 'Skip what matches, as in GNU du' },
    { name: 'exclude-from', short: 'X', value: 'FILE', help: 'Read such patterns from FILE, one on each line' },
    { name: 'files0-from', value: 'FILE', help: 'Read NUL-terminated paths from FILE, or -' },
    { name: 'dereference', short: 'L', aliases: ['follow-symlinks'], help: 'Follow symbolic links' },
    { name: 'dereference-args', short: 'D', help: 'Follow only a PATH that is a link' },
    { name: '', short: 'H', help: 'The same as -D' },
    { name: 'no-dereference', short: 'P', help: 'Follow no link (the default)' },
  ]),
];

export const command: Command = {
  usage: 'du [FLAG...] [PATH...]',
  about:
    'Prints disk usage as GNU du does, with the same flags. Apparent sizes are those\nof coreutils 9.2 and later, where only regular files and links have one.',
  flags: [
    ...GNU_FLAGS,
    ...COMMON_SCOPE_FLAGS,
    // Their letters are GNU's for other things.
    ...FILTER_FLAGS.map((flag) => ({ ...flag, short: undefined })),
    ...FROM_FLAGS,
    ...ENGINE_FLAGS,
  ],
  common: ['summarize', 'human-readable', 'max-depth', 'total', 'exclude'],
  abbreviated: [...GNU_FLAGS.map(({ name }) => name), 'one-file-system', 'help', 'version'],
  examples: ['du -sh /data/*', 'du -h -d 2 -t 10G /data | sort -h', 'du -s --inodes --exclude .snapshot /data'],
  run,
};
