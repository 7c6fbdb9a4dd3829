/**
 * A thread that is stopped while it loads koffi's addon aborts the whole process. So the pool's threads count
 * themselves in while they do, and a process that exits waits for them.
 */

import { now } from './clock.js';

const SHUT = 1 << 30;
const PATIENCE_MS = 2000;

export function createAddonLock(): Int32Array {
  const lock = new Int32Array(new SharedArrayBuffer(4));
  process.once('exit', () => {
    const end = now() + PATIENCE_MS;
    for (let state = Atomics.or(lock, 0, SHUT) | SHUT; state !== SHUT && now() < end; state = Atomics.load(lock, 0)) {
      Atomics.wait(lock, 0, state, 1);
    }
  });
  return lock;
}

export function whileLocked<Result>(lock: Int32Array, action: () => Result): Result {
  if (Atomics.add(lock, 0, 1) & SHUT) {
    Atomics.sub(lock, 0, 1);
    // The process is ending, and this thread with it.
    for (;;) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  }
  try {
    return action();
  } finally {
    Atomics.sub(lock, 0, 1);
  }
}
