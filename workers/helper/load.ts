import { availableParallelism } from 'node:os';
import { now } from '../system/clock.js';
import { readProc } from '../system/proc.js';

/** The processor is the bound if the machine is idle for less than this, and the helper uses more of it than that. */
const IDLE_SHARE = 0.15;
const OWN_SHARE = 1 / 3;
/** The kernel counts idle time in steps of 10 ms. */
const WINDOW_MS = 95;

export const CORES = availableParallelism();

function sample(): { at: number; ownMs: number; idle: number; total: number } {
  const { user, system } = process.cpuUsage();
  const times = /^cpu +(.*)/.exec(readProc('/proc/stat'))?.[1].split(' ', 8).map(Number) ?? [];
  const [, , , idle, waitingForDisk] = times;
  const total = times.reduce((sum, each) => sum + each, 0);
  return { at: now(), ownMs: (user + system) / 1000, idle: idle + waitingForDisk, total };
}

/** Tells whether the helper has used up the processor, so that more threads would gain nothing. */
export class Load {
  /** False too where the system does not tell. */
  isFull = false;
  #last = sample();

  /** Gives false if it is too soon to tell anew. */
  measure(): boolean {
    const before = this.#last;
    if (now() - before.at < WINDOW_MS) return false;
    const after = (this.#last = sample());
    const idle = (after.idle - before.idle) / (after.total - before.total);
    const own = (after.ownMs - before.ownMs) / (after.at - before.at) / CORES;
    this.isFull = idle < IDLE_SHARE && own > OWN_SHARE;
    return true;
  }
}
