import { UNKNOWN } from '../../shared/protocol/kinds.js';
import { STATX_BYTES } from '../../shared/protocol/statx.js';
import type { Batch } from '../batch.js';
import { CACHED, type Done, FOLLOW, FORCED } from '../source.js';
import type { Mount } from '../../shared/system/mounts.js';
import { statWhileCached } from './cached-stats.js';
import type { SystemCalls } from './system-calls.js';
import { KernelSource } from './kernel-source.js';

/** On these, closing a directory waits for no server. On SMB and others it does. */
const CLOSES_AT_ONCE = /^(nfs|fuse|autofs)/;

/** Network mounts as a source: calls run on libuv's pool, except for those that the client's cache can answer. */
export class AsyncSource extends KernelSource {
  /** Make no blocking stat, because one has hung. */
  isAsyncOnly = false;
  readonly #closeMayBlock: boolean;

  constructor(calls: SystemCalls, networkMounts: Mount[]) {
    super(calls, true);
    this.#closeMayBlock = !networkMounts.every(({ type }) => CLOSES_AT_ONCE.test(type));
  }

  protected override callOpen(parent: number, path: string, callFlags: number, done: Done): void {
    this.calls.openAsync(parent, path, callFlags, done);
  }

  protected override callRead(fd: number, into: Buffer, at: number, size: number, done: Done): void {
    this.calls.readAsync(fd, into, at, size, done);
  }

  protected override callStat(fd: number, buffer: Buffer, callFlags: number, done: Done): void {
    if (callFlags & CACHED && !this.isAsyncOnly) super.callStat(fd, buffer, callFlags, done);
    else this.calls.statAsync(fd, buffer, STATX_BYTES, callFlags, done);
  }

  override statNow(fd: number, batch: Batch, count: number, callFlags: number): number {
    // A listing without types brought no attributes either.
    const mayBeCached = !(batch.types & (1 << UNKNOWN)) && !(callFlags & (FOLLOW | FORCED));
    return mayBeCached && !this.isAsyncOnly ? statWhileCached(this.calls, fd, batch, count, callFlags) : 0;
  }

  override close(fd: number): void {
    if (this.#closeMayBlock) this.calls.closeAsync(fd);
    else this.calls.close(fd);
  }
}
