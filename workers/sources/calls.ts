/** A source's calls as promises, for code that is not on the ordinary directory's path. */
import type { Batch } from './batch.js';
import type { Source } from './source.js';

export function open(source: Source, parent: number, path: string, callFlags: number): Promise<number> {
  return new Promise((resolve) => source.open(parent, path, callFlags, resolve));
}

/** Replaces the batch's entries with those of the next read. */
export function read(source: Source, fd: number, batch: Batch, size: number): Promise<number> {
  batch.clear(size);
  return new Promise((resolve) => source.read(fd, batch, size, resolve));
}

export function stat(source: Source, fd: number, name: string, callFlags: number): Promise<DataView | number> {
  return new Promise((resolve) => source.stat(fd, name, callFlags, resolve));
}
