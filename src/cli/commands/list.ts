import { prepareScan } from '../../api/scan.js';
import { toPath } from '../../plan/roots.js';
import { FILTER_FLAGS, filtersOf, typesOf } from '../flags/filter-flags.js';
import { checked, type Command, type Given } from '../flags/parse-flags.js';
import { hintAtIndex, hintAtOperands, hintAtRoot } from '../flags/operand-hints.js';
import { OUTPUT_FLAGS, Printer } from '../output/printer.js';
import { Status } from '../output/status.js';
import { ENGINE_FLAGS, FROM_FLAGS, rootsOf, SCOPE_FLAGS, SCOPE_GROUP, walkOptions } from '../flags/walk-flags.js';

async function run(given: Given): Promise<void> {
  const status = new Status();
  const roots = rootsOf(given);
  checked(() => roots.forEach((root) => toPath(root, 'root')));
  const common = await walkOptions(given, status, roots);
  const options = {
    ...common,
    ...(await filtersOf(given, common)),
    types: typesOf(given),
    includeRoot: given.has('include-root'),
  };
  hintAtRoot(given);
  const printer = await Printer.open(given, 'none', roots);
  options.exclude.push(...printer.hidden);
  await printer.run(status, async () => {
    let areRootsOpened = true;
    const search = checked(() => prepareScan(roots, { ...options, ...printer.order }, printer.printing));
    hintAtOperands(search.rules);
    search.controls.onRootError = (error) => {
      status.fail(error.message);
      areRootsOpened = false;
    };
    await printer.print(search).finally(() => status.endWalk());
    const isOneFile = roots.length === 1 && status.errors === 0 && status.directories === 0;
    if (isOneFile && !options.from) await hintAtIndex(roots[0]);
    return areRootsOpened;
  });
}

export const command: Command = {
  usage: 'list [FLAG...] [DIR...]',
  about:
    "Prints every path below each DIR, as 'find DIR -mindepth 1' does, in any order\nunless sorted. Without DIR, it lists the working directory. A DIR that is a\nfile is printed itself.",
  flags: [
    ...FILTER_FLAGS,
    { name: 'include-root', help: 'List each DIR itself too, as find does', group: SCOPE_GROUP },
    ...SCOPE_FLAGS,
    ...OUTPUT_FLAGS,
    ...FROM_FLAGS,
    ...ENGINE_FLAGS,
  ],
  common: ['type', 'name', 'exclude', 'stat', 'count', 'null', 'output'],
  examples: [
    'list /data --type f --count',
    'list /data -t f --owner ada --min-size 1G --stat',
    "list /data -t f --sort size --limit 20 --printf '%s %u %p\\n'",
    'list /data --exclude .snapshot --stat -o inventory.parquet',
  ],
  run,
};
