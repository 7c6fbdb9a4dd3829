import { prepareScan } from '../api/scan.js';
import { WalkError } from '../coordinator/errors.js';
import { toPath } from '../plan/roots.js';
import { checked, type Command, type Given } from './flags.js';
import { filtersOf, OUTPUT_FLAGS, Printer, typesOf } from './printer.js';
import { Status } from './status.js';
import { ENGINE_FLAGS, SCOPE_FLAGS, walkOptions } from './walk-flags.js';

async function run(given: Given): Promise<void> {
  const status = new Status();
  const printer = new Printer(given, 'none');
  const options = { ...(await walkOptions(given, status)), ...filtersOf(given), types: typesOf(given) };
  const roots = given.operands.length > 0 ? given.operands : ['.'];
  checked(() => roots.forEach((root) => toPath(root, 'root')));
  for (const root of roots) {
    try {
      await printer.print(checked(() => prepareScan(root, options, printer.form)));
    } catch (error) {
      if (!(error instanceof WalkError)) throw error;
      status.fail(error.message);
    } finally {
      status.endWalk();
    }
  }
  await printer.finish();
}

export const command: Command = {
  usage: 'list [FLAG...] [DIR...]',
  about: "Prints the paths of 'find DIR -mindepth 1', in any order unless sorted.",
  flags: [...OUTPUT_FLAGS, ...SCOPE_FLAGS, ...ENGINE_FLAGS],
  examples: [
    'list /data --type f --count',
    'list -0 /data --exclude .snapshot | xargs -0 ls -ld',
    'list /data --type f --min-size 1G --modified-before 365d --stat',
  ],
  run,
};
