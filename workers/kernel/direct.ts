import type { Plan } from '../protocol/plan.js';
import { STATX_BYTES } from '../protocol/statx.js';
import { GetdentsKernel } from './getdents.js';
import type { Answer, Driver, Kernel, StatColumns } from './kernel.js';
import { NodeKernel } from './node-fs.js';

/** Below this, handing a read to another thread costs more than it saves. */
const MIN_PREFETCH_BYTES = 128 * 1024;

interface Prefetch {
  buffer: Buffer;
  answer: Promise<number>;
}

/** Makes one call at a time and waits for it, except that a large directory's next read may run meanwhile. */
export class DirectDriver implements Driver {
  readonly overlapped = false;
  readonly tainted = false;
  readonly checksWholePaths: boolean;
  readonly hasDescriptors: boolean;
  readonly #prefetches = new Map<number, Prefetch>();
  readonly #closings = new Set<Promise<void>>();

  constructor(readonly kernel: Kernel) {
    this.checksWholePaths = kernel.checksWholePaths;
    this.hasDescriptors = kernel.hasDescriptors;
  }

  open(parent: number, path: string, how: number): Answer {
    return this.kernel.open(parent, path, how);
  }

  read(fd: number, into: Buffer, size: number, mayPrefetch: boolean): Answer {
    const prefetch = this.#prefetches.size > 0 ? this.#prefetches.get(fd) : undefined;
    if (prefetch) return this.#takePrefetched(fd, prefetch, into, size);
    const answer = this.kernel.read(fd, into, size);
    if (mayPrefetch && typeof answer === 'number' && answer >= MIN_PREFETCH_BYTES && answer > size / 2) {
      this.#prefetch(fd, Buffer.allocUnsafeSlow(size), size);
    }
    return answer;
  }

  #prefetch(fd: number, buffer: Buffer, size: number): void {
    const answer = this.kernel.readAside?.(fd, buffer, size);
    if (answer) this.#prefetches.set(fd, { buffer, answer });
  }

  async #takePrefetched(fd: number, { buffer, answer }: Prefetch, into: Buffer, size: number): Promise<number> {
    const byteCount = await answer;
    this.#prefetches.delete(fd);
    if (byteCount > 0) buffer.copy(into, 0, 0, byteCount);
    if (byteCount > size / 2) this.#prefetch(fd, buffer, size);
    return byteCount;
  }

  statAll(fd: number, columns: StatColumns, chosen: Int32Array, how: number): Promise<void> | undefined {
    const { bytes, offsets, stats, errors } = columns;
    for (let at = 0; at < chosen.length; at++) {
      const entry = chosen[at];
      const answer = this.kernel.stat(fd, bytes, offsets[entry], how, stats, entry * STATX_BYTES);
      if (typeof answer !== 'number') return this.#statInTurn(answer, fd, columns, chosen.subarray(at), how);
      errors[entry] = answer;
    }
    return undefined;
  }

  async #statInTurn(first: Answer, fd: number, columns: StatColumns, chosen: Int32Array, how: number): Promise<void> {
    const { bytes, offsets, stats, errors } = columns;
    errors[chosen[0]] = await first;
    for (const entry of chosen.subarray(1)) {
      errors[entry] = await this.kernel.stat(fd, bytes, offsets[entry], how, stats, entry * STATX_BYTES);
    }
  }

  forget(fd: number): Answer {
    return this.kernel.forget?.(fd) ?? 0;
  }

  isTiedToThread(fd: number): boolean {
    return !this.kernel.sharesDescriptors || this.#prefetches.has(fd);
  }

  close(fd: number): void {
    const prefetch = this.#prefetches.size > 0 ? this.#prefetches.get(fd) : undefined;
    if (!prefetch) return this.kernel.close(fd);
    this.#prefetches.delete(fd);
    // Were the number used again before that read began, it would take another listing's entries.
    const closing = prefetch.answer.then(() => {
      this.#closings.delete(closing);
      this.kernel.close(fd);
    });
    this.#closings.add(closing);
  }

  flush(): Promise<unknown> | undefined {
    return this.#closings.size > 0 ? Promise.all(this.#closings) : undefined;
  }
}

const drivers: Partial<Record<Plan['backend'], DirectDriver>> = {};

/** This thread's driver for a backend. Throws, saying why, if that backend cannot run here. */
export function directDriver(backend: Plan['backend']): DirectDriver {
  return (drivers[backend] ??= new DirectDriver(backend === 'node' ? new NodeKernel(false) : new GetdentsKernel()));
}
