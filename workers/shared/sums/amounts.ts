import { DIRECTORY, FILE, SYMLINK } from '../protocol/kinds.js';
import { amountAt, BLOCK_BYTES, BLOCKS, SIZE, typeOf } from '../protocol/statx.js';
import type { Usage } from '../protocol/task.js';

/** An exact count of bytes: a number while that is exact, since bigints are slow, and a bigint beyond. */
export type Amount = number | bigint;

export function addAmounts(a: Amount, b: Amount): Amount {
  if (typeof a === 'number' && typeof b === 'number' && a + b <= Number.MAX_SAFE_INTEGER) return a + b;
  return BigInt(a) + BigInt(b);
}

export function allocatedBytes(view: DataView, stat: number): Amount {
  return amountAt(view, stat + BLOCKS, BLOCK_BYTES);
}

/** As in GNU du from 9.2, only regular files and links have a length. */
export function apparentBytes(view: DataView, stat: number): Amount {
  const type = typeOf(view, stat);
  return type === FILE || type === SYMLINK ? amountAt(view, stat + SIZE, 1) : 0;
}

/** Before any time, in nanoseconds. */
export const NEVER = -(2n ** 100n);

export function later(a: bigint, b: bigint): bigint {
  return a > b ? a : b;
}

export interface Amounts {
  /** The latest time of what is counted, where that is wanted. */
  latest?: bigint | undefined;
  bytes: Amount;
  apparentBytes: Amount;
  files: number;
  directories: number;
}

/** What one entry counts for. */
export function amountsOf(view: DataView, stat: number): Amounts {
  const directories = typeOf(view, stat) === DIRECTORY ? 1 : 0;
  const bytes = allocatedBytes(view, stat);
  return { bytes, apparentBytes: apparentBytes(view, stat), files: 1 - directories, directories };
}

export class Sum implements Amounts {
  bytes: Amount = 0;
  apparentBytes: Amount = 0;
  files = 0;
  directories = 0;
  latest: bigint | undefined;

  add(other: Amounts): this {
    this.bytes = addAmounts(this.bytes, other.bytes);
    this.apparentBytes = addAmounts(this.apparentBytes, other.apparentBytes);
    this.files += other.files;
    this.directories += other.directories;
    if (other.latest !== undefined) this.latest = later(this.latest ?? NEVER, other.latest);
    return this;
  }
}

export function toUsage({ bytes, apparentBytes, files, directories }: Amounts): Usage {
  return { bytes: BigInt(bytes), apparentBytes: BigInt(apparentBytes), files, directories };
}
