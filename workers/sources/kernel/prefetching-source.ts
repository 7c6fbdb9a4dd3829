import type { Batch } from '../batch.js';
import type { Done } from '../source.js';
import { KernelSource } from './kernel-source.js';

/** Below this, handing a read to another thread costs more than it saves. */
const MIN_PREFETCH_BYTES = 128 * 1024;

interface Prefetch {
  buffer: Buffer;
  byteCount: Promise<number>;
}

/** By descriptor. A listing may go on in a task that has another source, so the thread keeps these. */
const prefetches = new Map<number, Prefetch>();
const closes = new Set<Promise<void>>();
/** libuv's pool is the application's and has four threads, so only one prefetch runs at a time. */
let isPrefetching = false;

/** Settles when the descriptors are closed whose close had to wait for a prefetch. */
export function pendingCloses(): Promise<unknown> {
  return Promise.all(closes);
}

/** Blocking calls, except that a huge directory's next read runs on libuv's pool while the last one is worked on. */
export class PrefetchingSource extends KernelSource {
  override read(fd: number, batch: Batch, size: number, done: Done): void {
    const prefetch = prefetches.size > 0 ? prefetches.get(fd) : undefined;
    if (!prefetch) {
      return done(this.#take(fd, batch, size, this.calls.read(fd, batch.bytes, batch.byteCount, size)));
    }
    void prefetch.byteCount.then((byteCount) => {
      prefetches.delete(fd);
      // The batch is empty, since the last read was too large to add to.
      batch.clear(prefetch.buffer.length);
      if (byteCount > 0) prefetch.buffer.copy(batch.bytes, 0, 0, byteCount);
      done(this.#take(fd, batch, size, byteCount, prefetch.buffer));
    });
  }

  #take(fd: number, batch: Batch, size: number, byteCount: number, spare?: Buffer): number {
    if (byteCount >= MIN_PREFETCH_BYTES && byteCount > size / 2 && !isPrefetching) {
      this.#prefetch(fd, spare ?? Buffer.allocUnsafeSlow(size));
    }
    if (byteCount > 0) batch.isComplete = batch.append(byteCount);
    return byteCount;
  }

  #prefetch(fd: number, buffer: Buffer): void {
    isPrefetching = true;
    const byteCount = new Promise<number>((resolve) =>
      this.calls.readAsync(fd, buffer, 0, buffer.length, (answer) => {
        isPrefetching = false;
        resolve(answer);
      }),
    );
    prefetches.set(fd, { buffer, byteCount });
  }

  override isTiedToThread(fd: number): boolean {
    return prefetches.has(fd);
  }

  override close(fd: number): void {
    const prefetch = prefetches.size > 0 ? prefetches.get(fd) : undefined;
    if (!prefetch) return this.calls.close(fd);
    prefetches.delete(fd);
    // Were the number reused before the prefetch began, the prefetch would take another listing's entries.
    const closing = prefetch.byteCount.then(() => {
      closes.delete(closing);
      this.calls.close(fd);
    });
    closes.add(closing);
  }
}
