import { prepareGlob } from '../api/glob.js';
import { typeMaskOf } from '../api/scan.js';
import { checked, type Command, type Given, UsageError } from './flags.js';
import { filtersOf, OUTPUT_FLAGS, Printer, typesOf } from './printer.js';
import { Status } from './status.js';
import { ENGINE_FLAGS, SCOPE_FLAGS, walkOptions } from './walk-flags.js';

async function run(given: Given): Promise<void> {
  if (given.operands.length === 0) throw new UsageError('glob needs a pattern; quote it, or the shell expands it');
  const status = new Status();
  const printer = new Printer(given, 'name');
  const types = typesOf(given);
  const options = {
    ...(await walkOptions(given, status)),
    ...filtersOf(given),
    cwd: given.last('cwd'),
    ignore: given.all('ignore'),
    dot: given.has('dot'),
    absolute: given.has('absolute'),
    onlyFiles: !types && !given.has('no-only-files'),
    onlyDirectories: given.has('only-directories'),
    caseSensitiveMatch: !given.has('ignore-case'),
  };
  try {
    await printer.print(checked(() => prepareGlob(given.operands, options, printer.form, typeMaskOf(types))));
  } finally {
    status.endWalk();
  }
  await printer.finish();
}

export const command: Command = {
  usage: 'glob [FLAG...] PATTERN...',
  about:
    "Prints the files that match, sorted. Patterns are bash's, with globstar and\nextglob; one that begins with ! leaves out.",
  flags: [
    { name: 'cwd', value: 'DIR', help: 'Where relative patterns start' },
    { name: 'ignore', value: 'GLOB', help: 'Leave out what matches' },
    { name: 'dot', help: 'Wildcards match names that begin with a dot' },
    { name: 'absolute', help: 'Print absolute paths' },
    { name: 'no-only-files', help: 'Match entries of every type' },
    { name: 'only-directories', help: 'Match only directories' },
    { name: 'ignore-case', short: 'i', aliases: ['no-case-sensitive-match'], help: 'Match in either case' },
    ...OUTPUT_FLAGS,
    ...SCOPE_FLAGS,
    ...ENGINE_FLAGS,
  ],
  examples: [
    "glob 'train/**/*.{jpg,png}' --cwd /data",
    "glob 'shard-{0..9999}.tar' --sort natural",
    "glob '**/*.parquet' '!**/tmp/**' --json --stat > manifest.jsonl",
  ],
  run,
};
