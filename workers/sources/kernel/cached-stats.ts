/**
 * READDIRPLUS leaves attributes in the client's cache, and there a blocking stat is twenty times as cheap as an async
 * one. A stat that misses the cache sleeps for a round trip, and holds up the whole thread.
 */
import { STATX_BYTES } from '../../shared/protocol/statx.js';
import type { Batch } from '../batch.js';
import { now } from '../../shared/system/clock.js';
import type { SystemCalls } from './system-calls.js';
import { addressOf, loadLibc, SYS } from './libc.js';

/** A call as slow as this has either slept or lost the processor. */
const SUSPECT_MS = 0.1;
/** After stats have slept, small batches make no blocking stat for this long. */
const COOL_DOWN_MS = 1000;
const SMALL_BATCH = 512;
/** A page fault or the garbage collector puts a thread to sleep too, so each sleep is a debt that quick stats pay off. */
const DEBT_OF_A_SLEEP = 4;
const MAX_DEBT = 16;

const RUSAGE_THREAD = 1;
const RUSAGE_VOLUNTARY_SWITCHES = 128;
const usage = Buffer.alloc(144); // struct rusage, getrusage(2)

let coolUntil = 0;
let debt = 0;
/** The thread's count of sleeps after the last stat, if that stat was slow. */
let sleeps: number | undefined;

/** How often this thread has gone to sleep. The count tells a round trip from a cache hit at any clock speed. */
function countSleeps(): number {
  loadLibc().syscall(SYS.getrusage, RUSAGE_THREAD, addressOf(usage), 0, 0, 0);
  return usage.readUInt32LE(RUSAGE_VOLUNTARY_SWITCHES);
}

/** Makes blocking stats of the chosen entries until they begin to sleep. Returns the number that it made. */
export function statWhileCached(
  calls: SystemCalls,
  fd: number,
  batch: Batch,
  count: number,
  callFlags: number,
): number {
  const { bytes, offsets, chosen, stats, errors } = batch;
  let before = now();
  if (before < coolUntil && count < SMALL_BATCH) return 0;
  // The thread has slept since the last batch, for reasons of its own.
  if (sleeps !== undefined) sleeps = countSleeps();
  for (let at = 0; at < count;) {
    const entry = chosen[at++];
    errors[entry] = calls.stat(fd, bytes, offsets[entry], callFlags, stats, entry * STATX_BYTES);
    const after = now();
    const earlier = sleeps ?? Infinity;
    sleeps = after - before > SUSPECT_MS ? countSleeps() : undefined;
    debt = (sleeps ?? 0) > earlier ? Math.min(debt + DEBT_OF_A_SLEEP, MAX_DEBT) : Math.max(debt - 1, 0);
    if (debt === MAX_DEBT) {
      coolUntil = after + COOL_DOWN_MS;
      return at;
    }
    before = after;
  }
  return count;
}
