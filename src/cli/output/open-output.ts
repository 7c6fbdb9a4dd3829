/** The flags that name an output. The code for files is loaded only when one is given. */
import { toBytes } from '../../../workers/shared/names/paths.js';
import type { Destination } from './destination.js';
import { type Flag, type Given, UsageError } from '../flags/parse-flags.js';

export const IF_COMPLETE_FLAG: Flag = { name: 'if-complete', help: 'Keep the old file if anything could not be read' };

/** The flags that name a file which the command reads. */
const INPUT_FLAGS = ['from', 'since', 'exclude-from', 'ignore-file'];

async function identityOf(path: string): Promise<string | undefined> {
  const { stat } = process.getBuiltinModule('node:fs/promises');
  const stats = await stat(toBytes(path), { bigint: true }).catch(() => undefined);
  return stats?.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
}

/** The name that an output flag was given, if any. Refuses one that would destroy an input of the same command. */
export async function outputName(given: Given, key: string): Promise<string | undefined> {
  const name = given.last(key);
  if (name === '') throw new UsageError(`--${key} needs the name of a file`);
  if (name === undefined || name === '-') return name && '/dev/stdout';
  for (const { typed, value } of given.flags.filter((flag) => INPUT_FLAGS.includes(flag.key) && flag.value !== '-')) {
    const input = await identityOf(value);
    if (input !== undefined && input === (await identityOf(name)))
      throw new UsageError(`--${key} would overwrite '${value}', which ${typed} reads`);
  }
  return name;
}

/** Resolves to undefined if the flag was not given. `seeks` is for a format that goes back to change what it has written. */
export async function openOutput(given: Given, key: string, seeks = false): Promise<Destination | undefined> {
  const name = await outputName(given, key);
  if (name === undefined) return undefined;
  const { Destination } = await import('./destination.js');
  return Destination.open(name, { flag: `--${key}`, seeks, ifComplete: given.has('if-complete') });
}
