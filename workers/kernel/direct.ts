import { STATX_BYTES } from '../shared/statx.js';
import type { Plan } from '../shared/task.js';
import { GetdentsKernel } from './getdents.js';
import type { Answer, Driver, Kernel, StatColumns } from './kernel.js';
import { NodeKernel } from './node-fs.js';

/** Makes one call at a time, and waits for it. */
export class DirectDriver implements Driver {
  readonly overlapped = false;
  readonly tainted = false;
  readonly checksWholePaths: boolean;
  readonly sharesDescriptors: boolean;

  constructor(readonly kernel: Kernel) {
    this.checksWholePaths = kernel.checksWholePaths;
    this.sharesDescriptors = kernel.sharesDescriptors;
  }

  open(parent: number, path: string, how: number): Answer {
    return this.kernel.open(parent, path, how);
  }

  read(fd: number, into: Buffer, size: number): Answer {
    return this.kernel.read(fd, into, size);
  }

  async statAll(
    fd: number,
    { bytes, offsets, stats, errors }: StatColumns,
    chosen: Int32Array,
    how: number,
  ): Promise<void> {
    for (let at = 0; at < chosen.length; at++) {
      const entry = chosen[at];
      const answer = this.kernel.stat(fd, bytes, offsets[entry], how, stats, entry * STATX_BYTES);
      errors[entry] = typeof answer === 'number' ? answer : await answer;
    }
  }

  close(fd: number): void {
    this.kernel.close(fd);
  }
}

const drivers: Partial<Record<Plan['backend'], DirectDriver>> = {};

/** This thread's driver for a backend. Throws, saying why, if that backend cannot run here. */
export function directDriver(backend: Plan['backend']): DirectDriver {
  return (drivers[backend] ??= new DirectDriver(backend === 'node' ? new NodeKernel(false) : new GetdentsKernel()));
}
