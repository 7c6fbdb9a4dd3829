/**
 * How many threads this process may start. V8 and libuv abort the process when a thread or its memory is refused, so
 * every thread of ours is first taken from one budget.
 */
import { availableParallelism } from 'node:os';
import { limitOn, linkTarget, listProc, readProc, statusField } from './proc.js';

export const THREADS_VARIABLE = 'WIDEWALK_MAX_THREADS';

export const MIB = 2 ** 20;
/** widewalk is a guest, so it takes only this part of the processes that its user has left. */
const SHARE_OF_PROCESSES = 1 / 4;
/** A limit above this is not worth counting a user's threads for. */
const AMPLE_PROCESSES = 16_384;
/** Kept for the main thread's heap and descriptors to grow into. */
const RESERVED_BYTES = 400 * MIB;
const RESERVED_DESCRIPTORS = 48;

/** A helper process has seven threads before it starts any of ours, and its parent may yet start libuv's four. */
const THREADS_FOR_A_HELPER = 14;

interface Cost {
  threads: number;
  bytes: number;
  descriptors: number;
}

/** A worker thread has its own code, heap, malloc arena and event loop, and the descriptors of its tasks. */
const WORKER: Cost = { threads: 1, bytes: 320 * MIB, descriptors: 24 };
/** A thread of libuv's pool has a stack of 8 MiB, and its call has buffers. */
const LIBUV_THREAD: Cost = { threads: 1, bytes: 32 * MIB, descriptors: 0 };
/** libuv's pool starts first, and leaves the rest of the budget to workers. */
const LIBUV_SHARE = 3 / 4;

interface Limit {
  /** For a warning. The user's own cap needs none. */
  name?: string;
  unit: keyof Cost;
  left: number;
}

function processesLeft(): number {
  const limit = limitOn('processes');
  if (limit > AMPLE_PROCESSES) return Infinity;
  const statuses = listProc('/proc').flatMap((name) => (/^\d+$/.test(name) ? readProc(`/proc/${name}/status`) : []));
  const own = statuses.filter((status) => statusField(status, 'Uid') === process.getuid!());
  return limit - own.reduce((sum, status) => sum + statusField(status, 'Threads'), 0);
}

/** The least value that `measure` gives for this process's control group and those above it, in either version. */
function leastInGroups(controller: string, measure: (read: (file: string) => number[]) => number): number {
  let least = Infinity;
  for (const line of readProc('/proc/self/cgroup').split('\n')) {
    const [, controllers, path] = /^\d+:([^:]*):(.*)/.exec(line) ?? [];
    if (controllers !== '' && !controllers?.split(',').includes(controller)) continue;
    for (const names = path.split('/'); names.length > 0; names.pop()) {
      const group = `/sys/fs/cgroup/${controllers}${names.join('/')}`;
      const value = measure((file) => readProc(`${group}/${file}`).split(' ').map(parseFloat));
      if (value < least) least = value;
    }
  }
  return least;
}

let cores: number | undefined;

/** The cores that this process may run on, or fewer if its CPU quota is less. Node 20 does not look at the quota. */
export function usableCores(): number {
  if (cores !== undefined) return cores;
  const quota = leastInGroups('cpu', (read) => {
    const [time, period] = [...read('cpu.max'), ...read('cpu.cfs_quota_us'), ...read('cpu.cfs_period_us')].filter(
      (number) => !Number.isNaN(number),
    );
    return time > 0 ? time / period : Infinity;
  });
  return (cores = Math.min(availableParallelism(), Math.ceil(quota)));
}

/** The user's cap on threads. Throws if the variable is not a valid number. */
export function threadCap(): number {
  const text = process.env[THREADS_VARIABLE]?.trim();
  if (!text) return Infinity;
  if (/^\d+$/.test(text) && Number(text) >= 2) return Number(text);
  throw new RangeError(`${THREADS_VARIABLE} must be a whole number of at least 2, not '${text}'`);
}

function measureLimits(): Limit[] {
  const tasks = leastInGroups('pids', (read) => read('pids.max')[0] - read('pids.current')[0]);
  const bytes = limitOn('address space') - statusField(readProc('/proc/self/status'), 'VmSize') * 1024;
  const descriptors = limitOn('open files') - listProc('/proc/self/fd').length;
  return [
    { unit: 'threads', left: threadCap() },
    { name: 'the limit on processes (ulimit -u)', unit: 'threads', left: processesLeft() * SHARE_OF_PROCESSES },
    { name: "the control group's limit on tasks (pids.max)", unit: 'threads', left: tasks * SHARE_OF_PROCESSES },
    { name: 'the limit on address space (ulimit -v)', unit: 'bytes', left: bytes - RESERVED_BYTES },
    { name: 'the limit on open files (ulimit -n)', unit: 'descriptors', left: descriptors - RESERVED_DESCRIPTORS },
  ];
}

/** What was left at the first request, less what has been taken since. A thread takes its memory only over time. */
let limits: Limit[] | undefined;

export interface Grant {
  count: number;
  /** The limit that made the count smaller than was wanted. */
  limit?: string;
}

/** Takes up to `wanted` threads from the budget, and at most `share` of what is left. They are never given back. */
function take(cost: Cost, wanted: number, share: number): Grant {
  if (wanted <= 0) return { count: 0 };
  limits = measureLimits().map((limit, at) => ({
    ...limit,
    left: Math.min(limit.left, limits?.[at].left ?? Infinity),
  }));
  let grant: Grant = { count: wanted };
  for (const { name, unit, left } of limits) {
    const count = Math.max(0, Math.floor((left * share) / cost[unit]));
    if (cost[unit] > 0 && count < grant.count) grant = { count, limit: name };
  }
  for (const limit of limits) limit.left -= grant.count * cost[limit.unit];
  return grant;
}

export function takeLibuvThreads(wanted: number): Grant {
  return take(LIBUV_THREAD, wanted, LIBUV_SHARE);
}

/** Node cannot start a worker while the working directory is deleted. */
export function takeWorkers(wanted: number): Grant {
  return take(WORKER, linkTarget('/proc/self/cwd')?.endsWith(' (deleted)') ? 0 : wanted, 1);
}

let helperLimit: { name?: string } | undefined;

/** The limit that leaves no room for a helper process, if any. Node may hang when it cannot start its own threads. */
export function limitAgainstHelper(): string | undefined {
  const isTight = ({ name, unit, left }: Limit): boolean =>
    name !== undefined && unit === 'threads' && left < THREADS_FOR_A_HELPER * SHARE_OF_PROCESSES;
  // Measured once, since a helper that is running has used the room up.
  return (helperLimit ??= measureLimits().find(isTight) ?? {}).name;
}

let hasWarned = false;

export function warnOfFewerThreads(limit: string): void {
  if (hasWarned) return;
  hasWarned = true;
  process.emitWarning(`Walking on fewer threads, because of ${limit}`, {
    code: 'WIDEWALK_FEWER_THREADS',
    detail: `Setting ${THREADS_VARIABLE} to a number that fits avoids this warning.`,
  });
}
