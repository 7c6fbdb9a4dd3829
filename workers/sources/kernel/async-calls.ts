/**
 * System calls on libuv's pool. koffi keeps memory ready for 32 async calls, and maps and unmaps memory for each call
 * beyond those, which costs more than the call. So its addon is loaded once more for each further 32.
 */
import { createRequire } from 'node:module';
import { bindLibc, type Koffi, type Libc, loadLibc } from './libc.js';

const RESIDENT_CALLS = 32;
/** koffi's own limit on async calls is 256, and its greatest is this. */
const MAX_CALLS = 4096;

/** Must come before anything else loads koffi on this thread, and only in a process of our own. */
export function prepareAsyncCalls(): void {
  loadLibc({ resident_async_pools: RESIDENT_CALLS, max_async_calls: MAX_CALLS });
}

/** One copy of koffi, and the number of its calls in flight. */
export interface Lane {
  readonly libc: Libc;
  inFlight: number;
}

const lanes: Lane[] = [];
let canCopy = true;

/** This relies on how koffi's package is laid out, which is why its version is pinned. */
function loadCopy(): Libc {
  const addon = Object.keys(createRequire(import.meta.url).cache).find((path) => path.endsWith('koffi.node'));
  const module = { exports: {} as Koffi };
  process.dlopen(module, addon!);
  module.exports.config({ resident_async_pools: RESIDENT_CALLS });
  return bindLibc(module.exports);
}

/** A lane that has memory ready for one more call. If no copy can be loaded, the first lane takes all the rest. */
export function chooseLane(): Lane {
  for (const lane of lanes) if (lane.inFlight < RESIDENT_CALLS) return lane;
  try {
    if (canCopy) return lanes[lanes.push({ libc: lanes.length === 0 ? loadLibc() : loadCopy(), inFlight: 0 }) - 1];
  } catch {
    canCopy = false;
  }
  return lanes[0];
}
