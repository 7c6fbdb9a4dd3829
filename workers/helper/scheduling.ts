import { access } from 'node:fs';
import { addressOf, loadLibc, SYS } from '../sources/kernel/libc.js';
import type { Plan } from '../shared/protocol/plan.js';

const SCHED_OTHER = 0;
const SCHED_BATCH = 3;
/** struct sched_param, sched(7). Both policies have the priority 0. */
const PARAMETERS = Buffer.alloc(4);

/** With fewer calls in flight, what counts is how soon each starts, and not what it costs. */
const MANY_CALLS = 32;

let isStarted = false;

/**
 * Starts libuv's threads under SCHED_BATCH. They get their usual share of the processor, but one that is woken for a
 * call no longer interrupts the thread that hands out the calls. If the kernel refuses, they are only slower.
 */
export function startLibuv({ backend, concurrency }: Plan): void {
  if (isStarted) return;
  isStarted = true;
  if (backend !== 'getdents' || concurrency < MANY_CALLS) return;
  const { syscall } = loadLibc();
  const adopt = (policy: number): number => syscall(SYS.setScheduler, 0, policy, addressOf(PARAMETERS), 0, 0);
  if (syscall(SYS.getScheduler, 0, 0, 0, 0, 0) !== SCHED_OTHER || adopt(SCHED_BATCH) < 0) return;
  // Any async call starts them all, and an empty path touches no mount.
  access('', () => {});
  adopt(SCHED_OTHER);
}
