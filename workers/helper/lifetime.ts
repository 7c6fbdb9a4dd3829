import { prepareAsyncCalls } from '../kernel/async-calls.js';
import { loadLibc, SYS } from '../kernel/syscall.js';

const PR_SET_PDEATHSIG = 1;
const SIGKILL = 9;

const parent = process.ppid;

/** An ordinary exit would wait for threads that are stuck. */
export function die(): void {
  process.kill(process.pid, 'SIGKILL');
}

/** While the main thread is in a blocking call it cannot notice that the host has gone, so the kernel is asked to. */
export function dieWithParent(): void {
  prepareAsyncCalls();
  loadLibc().syscall(SYS.prctl, PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
  if (process.ppid !== parent) die();
}
