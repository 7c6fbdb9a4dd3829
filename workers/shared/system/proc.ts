/** What /proc tells. Asking touches no other mount, and a sandbox may hide any of it. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { fromBytes, toBytes } from '../names/paths.js';

/** Not in fs.constants. It is the same on x64 and arm64. */
export const O_PATH = 0x200000;

/** Empty if the file cannot be read. */
export function readProc(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

/** Empty if the directory cannot be read. */
export function listProc(path: string): string[] {
  try {
    return readdirSync(path);
  } catch {
    return [];
  }
}

/** Whether a process's main thread runs, waits for a core, or has been stopped. Otherwise it sleeps. */
export function isRunnable(id: number): boolean {
  return /^State:\s+[RTt]/m.test(readProc(`/proc/${id}/status`));
}

/** Nothing if it is no link, or cannot be reached. */
export function linkTarget(path: string): string | undefined {
  try {
    return fromBytes(readlinkSync(toBytes(path), 'buffer'));
  } catch {
    return undefined;
  }
}

/** A number from the text of a /proc/PID/status, or zero. */
export function statusField(status: string, name: string): number {
  return Number(new RegExp(`^${name}:\\s+(\\d+)`, 'm').exec(status)?.[1] ?? 0);
}

/** The number of this process or its parent in /proc, which may be that of an outer pid namespace. Zero if unknown. */
export function procId(whose: 'Pid' | 'PPid'): number {
  return statusField(readProc('/proc/self/status'), whose);
}

export function descriptorPath(fd: number, id: number | 'self' = 'self'): string {
  return `/proc/${id}/fd/${fd}`;
}

/** Where an open file is now, without links. */
export function whereIs(fd: number): string | undefined {
  return linkTarget(descriptorPath(fd));
}

/** A soft limit, by its name in /proc/self/limits. */
export function limitOn(resource: 'open files' | 'processes' | 'address space'): number {
  return Number(new RegExp(`^Max ${resource}\\s+(\\d+)`, 'm').exec(readProc('/proc/self/limits'))?.[1] ?? Infinity);
}

const FEW_ROOTS = 8;
const MAX_HELD_ROOTS = 1024;
const DESCRIPTORS_PER_HELD_ROOT = 16;

/** How many of a walk's roots may be kept open. The others are known by their identity. */
export function holdableRoots(count: number): number {
  if (count <= FEW_ROOTS) return count;
  return Math.min(count, MAX_HELD_ROOTS, Math.floor(limitOn('open files') / DESCRIPTORS_PER_HELD_ROOT));
}
