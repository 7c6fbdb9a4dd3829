import { prepareAsyncCalls } from '../sources/kernel/async-calls.js';
import { loadLibc, SYS } from '../sources/kernel/libc.js';

const PR_SET_PDEATHSIG = 1;
const SIGKILL = 9;

const parent = process.ppid;

/** An ordinary exit would wait for threads that are stuck. */
export function die(): void {
  process.kill(process.pid, 'SIGKILL');
}

let isTied = false;

/** While the main thread is in a blocking call it cannot notice that the parent has gone, so the kernel is asked to. */
export function dieWithParent(): void {
  prepareAsyncCalls();
  loadLibc().syscall(SYS.prctl, PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
  isTied = true;
  if (process.ppid !== parent) die();
}

/** An idle helper notices by itself that the parent has gone, and then has time to end its NFS sessions. */
export function outliveParent(): void {
  if (isTied) loadLibc().syscall(SYS.prctl, PR_SET_PDEATHSIG, 0, 0, 0, 0);
  isTied = false;
}
