/** Hints for a command that is valid, but probably gives less than was meant. */
import { indexCode } from '../../../workers/entry/index-loader.js';
import { toBytes } from '../../../workers/shared/names/paths.js';
import type { Given } from './parse-flags.js';
import { complain } from '../output/standard-streams.js';
import { wholeNumber } from './values.js';

/** For an operand that the walk has found to be a file, so that its mount is known to answer. */
export async function hintAtIndex(path: string): Promise<void> {
  const fs = process.getBuiltinModule('node:fs/promises');
  const { MAGIC } = indexCode().format;
  try {
    // Opening a pipe or a device is not harmless.
    if (!(await fs.stat(toBytes(path))).isFile()) return;
    const file = await fs.open(toBytes(path));
    const { buffer } = await file.read(Buffer.alloc(MAGIC.length)).finally(() => file.close());
    if (buffer.equals(MAGIC)) complain(`'${path}' is an index; to query it, write --from '${path}'`);
  } catch {
    // The walk has said all that must be said of this file.
  }
}

/** In find, depth 0 is the root. */
export function hintAtRoot(given: Given): void {
  const key = ['min-depth', 'max-depth'].find((each) => given.last(each, wholeNumber) === 0);
  if (key && !given.has('include-root')) complain(`--${key} 0 does not list the root itself; add --include-root`);
}
