/** How many threads the helper may start. libuv aborts the process if one of its own is refused. */
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { limitOn, readProc } from '../system/proc.js';

const MAX_WORKERS = 8;
const MIN_THREADS = 2;
/** The helper is a guest, so it takes only this part of the processes that its user has left. */
const SHARE_OF_PROCESSES = 1 / 4;
/** A limit above this is not worth counting a user's threads for. */
const AMPLE = 16_384;
/** Address space: a libuv thread's stack; and a listing thread's code, heap and buffers, with room to grow. */
const STACK_BYTES = 8.1 * 2 ** 20;
const WORKER_BYTES = 400 * 2 ** 20;
const SHARE_OF_ADDRESSES = 1 / 6;

export interface Allowance {
  /** Of libuv, and for listing. */
  threads: number;
  workers: number;
  /** The limit that made them fewer. */
  limit?: string;
}

function field(status: string, name: string): number {
  return Number(new RegExp(`^${name}:\\s+(\\d+)`, 'm').exec(status)?.[1] ?? 0);
}

function processesLeft(): number {
  const limit = limitOn('processes');
  if (limit > AMPLE) return Infinity;
  const statuses = readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) ? readProc(`/proc/${name}/status`) : []));
  const own = statuses.filter((status) => field(status, 'Uid') === process.getuid!());
  return limit - own.reduce((sum, status) => sum + field(status, 'Threads'), 0);
}

function tasksLeftInGroup(): number {
  const [, version1, path] = /^\d+:(pids)?:(.*)/m.exec(readProc('/proc/self/cgroup')) ?? [];
  let left = Infinity;
  for (const names = path?.split('/') ?? []; names.length > 0; names.pop()) {
    const group = `/sys/fs/cgroup${version1 ? '/pids' : ''}${names.join('/')}`;
    left = Math.min(
      left,
      (parseInt(readProc(`${group}/pids.max`)) || Infinity) - Number(readProc(`${group}/pids.current`)),
    );
  }
  return left;
}

/** `cap` is the user's own, on both kinds together. */
export function findAllowance(wanted: number, cap: number): Allowance {
  const addresses = limitOn('address space') - field(readProc('/proc/self/status'), 'VmSize') * 1024;
  const limits: [name: string, threads: number][] = [
    ['the limit on processes (ulimit -u)', processesLeft() * SHARE_OF_PROCESSES],
    ["the control group's limit on tasks (pids.max)", tasksLeftInGroup() * SHARE_OF_PROCESSES],
    ['the limit on address space (ulimit -v)', (addresses * SHARE_OF_ADDRESSES) / STACK_BYTES],
  ];
  const [name, room] = limits.reduce((least, each) => (each[1] < least[1] ? each : least));
  const fitting = Math.min(cap / 4, room / 4, (addresses * (1 - SHARE_OF_ADDRESSES)) / WORKER_BYTES);
  const workers = Math.max(1, Math.floor(fitting));
  const threads = Math.min(
    wanted,
    Math.max(1, cap - Math.min(workers, MAX_WORKERS)),
    Math.max(MIN_THREADS, Math.floor(room)),
  );
  return {
    threads,
    workers: Math.min(workers, Math.max(1, cap - threads)),
    limit: room < Math.min(wanted, cap) ? name : undefined,
  };
}

/** Listing threads for a walk that does not say. */
export function defaultWorkers(): number {
  return Math.min(availableParallelism(), MAX_WORKERS);
}
