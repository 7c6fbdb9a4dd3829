import { DIRECTORY } from '../../../workers/shared/protocol/kinds.js';
import { readIndexInfo } from '../../api/write-index.js';
import type { EntryStat } from '../../coordinator/entry.js';
import { type Change, compare } from '../../saved-index/compare.js';
import { toPath, toRoot } from '../../plan/roots.js';
import { checked, type Command, Given, UsageError } from '../flags/parse-flags.js';
import { describeIndex } from '../output/index-info.js';
import { complain, isTerminal, print, showPath } from '../output/standard-streams.js';
import { toJson } from '../report/report-data.js';

const SIGNS = { added: '+', removed: '-', changed: '~', unknown: '?' };

function sizeOf(stat: EntryStat | undefined): bigint {
  // As in du, a directory has no length.
  return stat && stat.mode >> 12 !== DIRECTORY ? BigInt(stat.exactSize ?? stat.size) : 0n;
}

function toJsonLine({ before, after, ...change }: Change): string {
  const plain = (stat: EntryStat | undefined): object | undefined =>
    stat && {
      ...stat,
      size: stat.exactSize ?? stat.size,
      exactSize: undefined,
      ino: `${stat.ino}`,
      dev: `${stat.dev}`,
    };
  return toJson({ ...change, before: plain(before), after: plain(after) });
}

async function run(given: Given): Promise<void> {
  if (given.operands.length < 2 || given.operands.length > 3)
    throw new UsageError('diff takes two index files, the older first, and then at most one directory');
  const [oldFile, newFile, only] = checked(() => given.operands.map((each) => toPath(each, 'root')));
  const [old, now] = [await readIndexInfo(oldFile), await readIndexInfo(newFile)];
  const hasSizes = old.options.stat && now.options.stat;
  if (old.root !== now.root) complain(`the roots differ: '${old.root}' is compared with '${now.root}'`);
  if (old.startedAt > now.startedAt) complain(`'${oldFile}' is the newer of the two`);
  if (!hasSizes) complain('an index has no attributes, so only names and types are compared');
  if (isTerminal(2)) for (const info of [old, now]) complain(describeIndex(info));
  const end = given.has('null') ? '\0' : '\n';
  const format = given.has('json') ? toJsonLine : ({ change, path }: Change): string => `${SIGNS[change]} ${path}`;
  const counts = { added: 0, removed: 0, changed: 0, unknown: 0 };
  const bytes = { added: 0n, removed: 0n, changed: 0n, unknown: 0n };
  let linked = 0;
  for await (const changes of compare(oldFile, newFile, only === undefined ? undefined : toRoot(only))) {
    for (const { change, before, after } of changes) {
      counts[change]++;
      if ([before, after].some((stat) => sizeOf(stat) > 0n && stat!.nlink > 1)) linked++;
      bytes[change] += sizeOf(after) - sizeOf(before);
    }
    await print(changes.map((change) => showPath(format(change)) + end).join(''));
  }
  const parts = (['added', 'removed', 'changed'] as const).map(
    (kind) => `${counts[kind]} ${kind}${hasSizes ? ` (${bytes[kind] < 0n ? '' : '+'}${bytes[kind]} bytes)` : ''}`,
  );
  complain(`${parts.join(', ')}, ${counts.unknown} unknown`);
  if (linked > 0)
    complain(
      `the bytes count a file's length for each of its names, and hard links are ${linked} of these names; for space on disk, use 'report --since'`,
    );
  if (counts.unknown > 0) process.exitCode = 1;
}

export const command: Command = {
  usage: 'diff [FLAG...] OLD NEW [DIR]',
  about:
    'Compares two indexes, or only DIR in them. A line begins with + for added,\n- for removed, ~ for changed, and ? for what one index does not know. A summary\ngoes to stderr. Its bytes are lengths, counted for each name of a file.',
  flags: [
    { name: 'json', help: 'Print each change as JSON, with attributes' },
    { name: 'null', short: '0', aliases: ['print0'], help: 'End each line with NUL' },
  ],
  examples: ['diff monday.index tuesday.index', 'diff monday.index tuesday.index /data/projects --json'],
  run,
};
