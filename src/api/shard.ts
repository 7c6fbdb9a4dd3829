import { asText, toBytes } from '../../workers/shared/names/paths.js';
import * as is from '../plan/checks.js';

export interface ShardOptions {
  /** Directories above the file. Default: 2. */
  levels?: number;
  /** Hex digits in the name of each. Default: 2. */
  width?: number;
}

const HASH_DIGITS = 64;
const CHECKS = { levels: is.integer(0, HASH_DIGITS), width: is.integer(1, HASH_DIGITS) };

/** `ab/cd/name`, where `abcd` begins the SHA-256 of the name's bytes in hex. Stored paths depend on it: it never changes. */
export function shardPath(given: string | Uint8Array, options: ShardOptions = {}): string {
  const name = asText(given);
  if (typeof name !== 'string' || /^\.{0,2}$|[/\0]/.test(name)) {
    throw new TypeError(`name must be the name of a file, without a slash, not ${JSON.stringify(name)}`);
  }
  is.checkOptions(options, CHECKS, 'shardPath');
  const { levels = 2, width = 2 } = options;
  if (levels * width > HASH_DIGITS) throw new RangeError(`levels times width must be at most ${HASH_DIGITS}`);
  const hash = process.getBuiltinModule('node:crypto').createHash('sha256').update(toBytes(name)).digest('hex');
  return [...Array.from({ length: levels }, (_, level) => hash.slice(level * width, (level + 1) * width)), name].join(
    '/',
  );
}
