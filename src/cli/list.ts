import { prepareScan } from '../api/scan.js';
import { WalkError } from '../coordinator/errors.js';
import { toPath } from '../plan/roots.js';
import { FILTER_FLAGS, filtersOf, typesOf } from './filter-flags.js';
import { checked, type Command, type Given } from './flags.js';
import { OUTPUT_FLAGS, Printer } from './printer.js';
import { Status } from './status.js';
import { ENGINE_FLAGS, FROM_FLAG, rootsOf, SCOPE_FLAGS, walkOptions } from './walk-flags.js';

async function run(given: Given): Promise<void> {
  const status = new Status();
  const roots = rootsOf(given);
  checked(() => roots.forEach((root) => toPath(root, 'root')));
  const common = await walkOptions(given, status, roots);
  const options = { ...common, ...(await filtersOf(given, common)), types: typesOf(given) };
  const printer = await Printer.open(given, 'none');
  options.exclude.push(...printer.hidden);
  await printer.run(status, async () => {
    let hasEnded = true;
    for (const root of roots) {
      try {
        await printer.print(checked(() => prepareScan(root, options, printer.form)));
      } catch (error) {
        if (!(error instanceof WalkError)) throw error;
        status.fail(error.message);
        hasEnded = false;
      } finally {
        status.endWalk();
      }
    }
    return hasEnded;
  });
}

export const command: Command = {
  usage: 'list [FLAG...] [DIR...]',
  about: "Prints the paths of 'find DIR -mindepth 1', in any order unless sorted.",
  flags: [...FILTER_FLAGS, ...OUTPUT_FLAGS, ...SCOPE_FLAGS, FROM_FLAG, ...ENGINE_FLAGS],
  examples: [
    'list /data --type f --count',
    'list -0 /data --exclude .snapshot | xargs -0 ls -ld',
    'list /data -t f --owner ada --min-size 1G --stat',
    'list /data -t f -E .snapshot --accessed-before 90d \\\n      --modified-before 90d --changed-before 90d -0 -o purge.list --if-complete',
    'list /data --stat --format parquet -o inventory.parquet',
  ],
  run,
};
