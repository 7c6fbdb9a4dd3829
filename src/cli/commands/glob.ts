import { DIRECTORY } from '../../../workers/shared/protocol/kinds.js';
import { joinPath } from '../../../workers/shared/names/paths.js';
import { typeOf } from '../../../workers/shared/protocol/statx.js';
import { prepareGlob } from '../../api/glob.js';
import { WalkError } from '../../coordinator/errors.js';
import { probe } from '../../plan/probe.js';
import { toRoot } from '../../plan/roots.js';
import { checkedPatternsOf, hintAtPatterns } from '../flags/exclude-flags.js';
import { FILTER_FLAGS, filtersOf, typesOf } from '../flags/filter-flags.js';
import { checked, type Command, type Given, inGroup, UsageError } from '../flags/parse-flags.js';
import { complain } from '../output/standard-streams.js';
import { OUTPUT_FLAGS, Printer } from '../output/printer.js';
import { Status } from '../output/status.js';
import { choice } from '../flags/values.js';
import { ENGINE_FLAGS, FROM_FLAGS, SCOPE_FLAGS, walkOptions } from '../flags/walk-flags.js';

/** As in `glob '**\/*.c' src`, by the habit of find and fd. */
async function hintAtCwd(
  { operands }: Given,
  { cwd = '.', timeout }: { cwd?: string; timeout?: number },
): Promise<void> {
  const [last] = operands.slice(1).slice(-1);
  if (!last || /[*?[{(!\\]/.test(last)) return;
  const [stat] = await probe([toRoot(last.startsWith('/') ? last : joinPath(cwd, last))], { timeout }, true);
  if (stat instanceof WalkError || typeOf(stat, 0) !== DIRECTORY) return;
  complain(`'${last}' is taken for a pattern; to search in that directory, write --cwd '${last}'`);
}

async function run(given: Given): Promise<void> {
  if (given.operands.length === 0) throw new UsageError('glob needs a pattern; quote it, or the shell expands it');
  const status = new Status();
  const types = typesOf(given);
  const common = await walkOptions(given, status, given.all('cwd').slice(-1));
  const options = {
    ...common,
    ...(await filtersOf(given, common)),
    cwd: given.last('cwd'),
    ignore: checkedPatternsOf(given, 'ignore', 'ignore'),
    mustExist: given.last('must-exist', (text) => text === '' || choice('all')(text)),
    dot: given.has('dot'),
    absolute: given.has('absolute'),
    onlyFiles: !given.has('type') && !given.has('no-only-files'),
    onlyDirectories: given.has('only-directories'),
    // Here -i is for the patterns and --regex. --name keeps its case.
    caseSensitiveMatch: !given.has('ignore-case'),
    ignoreCase: false,
  };
  hintAtPatterns(given.operands);
  if (!options.from && options.onlyFiles && !options.onlyDirectories) await hintAtCwd(given, options);
  const printer = await Printer.open(given, 'name');
  options.exclude.push(...printer.hidden);
  await printer.run(status, async () => {
    const search = checked(() =>
      prepareGlob(given.operands, { ...options, ...printer.order }, false, printer.printing, types),
    );
    await printer.print(search).finally(() => status.endWalk());
    return true;
  });
}

export const command: Command = {
  usage: 'glob [FLAG...] PATTERN...',
  about:
    "Prints the files that match, sorted. Quote each pattern, so that the shell\nleaves it alone. The syntax is bash's, with **, braces and extglob. A pattern\nthat begins with ! leaves out what it matches.",
  flags: [
    ...inGroup('Matching', [
      { name: 'cwd', value: 'DIR', help: 'Read relative patterns from DIR' },
      {
        name: 'must-exist',
        value: 'all',
        choices: ['all'],
        isOptional: true,
        help: 'Fail if a plain name, or any pattern, is missing',
      },
      { name: 'ignore', value: 'GLOB', help: 'Leave out what matches; repeatable' },
      { name: 'dot', help: 'Let wildcards match names that begin with a dot' },
      { name: 'absolute', help: 'Print absolute paths' },
      { name: 'no-only-files', help: 'Match entries of every type' },
      { name: 'only-directories', help: 'Match only directories' },
      {
        name: 'ignore-case',
        short: 'i',
        aliases: ['no-case-sensitive-match'],
        help: 'Match upper and lower case alike',
      },
    ]),
    ...FILTER_FLAGS.filter(({ name }) => name !== 'ignore-case'),
    ...SCOPE_FLAGS,
    ...OUTPUT_FLAGS,
    ...FROM_FLAGS,
    ...ENGINE_FLAGS,
  ],
  common: ['cwd', 'must-exist', 'sort', 'stat', 'null', 'output'],
  examples: [
    "glob 'train/**/*.{jpg,png}' --cwd /data",
    "glob 'shard-{0000..0999}.tar' --cwd /data/train --must-exist",
    "glob '**/*.parquet' '!**/tmp/**' --json --stat -o manifest.jsonl",
  ],
  run,
};
