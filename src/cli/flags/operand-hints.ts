/** Hints for a command that is valid, but probably gives less than was meant. */
import { posix } from 'node:path';
import type { Rules } from '../../../workers/entry/calling-thread.js';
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

/** For operands that a shell has expanded, as in `list * -E keep`; and for find's `!`. */
export function hintAtOperands({ plan, exclusions }: Rules): void {
  const operands = plan.roots.map(({ shown }) => shown);
  if (operands.includes('!')) complain("'!' is taken for a path; to negate a filter, write --not before it");
  // Below a name that no pattern can spell, only the patterns for any depth match.
  const excluded =
    exclusions && operands.find((path) => !exclusions.stateAt(`/root/\0/${posix.basename(path)}`, '/root'));
  if (excluded && !/^\.{0,2}$/.test(posix.basename(excluded)))
    complain(`'${excluded}' is listed though an exclusion matches its name: only what lies below a root is left out`);
}
