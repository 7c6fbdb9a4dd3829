import { directDriver } from '../kernel/direct.js';
import type { GetdentsKernel } from '../kernel/getdents.js';
import { asBuffer } from '../protocol/names.js';
import { STAT_BYTES, STATX_BYTES } from '../protocol/statx.js';

export interface StatRequest {
  fd: number;
  /** Each ends with a NUL. */
  names: Uint8Array;
  count: number;
  how: number;
}

/** For as many of the first names as were done. */
export interface StatReply {
  errors: number[];
  stats: Uint8Array;
}

const MAX_CALLS_BETWEEN_CHECKS = 16;

/** Makes blocking stats for as long as the kernel answers them from its cache, and stops when they begin to wait. */
export function statWhileCached({ fd, names, count, how }: StatRequest): StatReply {
  const kernel = directDriver('getdents').kernel as GetdentsKernel;
  const bytes = asBuffer(names);
  // Each struct overwrites the unused end of the one before.
  const stats = Buffer.alloc(count * STAT_BYTES + STATX_BYTES);
  const errors: number[] = [];
  let at = 0;
  for (let sleeps = kernel.sleeps(), calls = 2; errors.length < count;) {
    for (let call = 0; call < calls && errors.length < count; call++) {
      errors.push(kernel.stat(fd, bytes, at, how, stats, errors.length * STAT_BYTES) as number);
      while (bytes[at++] !== 0);
    }
    const before = sleeps;
    sleeps = kernel.sleeps();
    if (sleeps - before > calls / 2) break;
    calls = Math.min(calls * 2, MAX_CALLS_BETWEEN_CHECKS);
  }
  return { errors, stats };
}
