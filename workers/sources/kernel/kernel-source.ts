import { toBytes } from '../../shared/names/paths.js';
import { EACCES, ENOENT } from '../../shared/protocol/errno.js';
import { STATX_BYTES, viewOf } from '../../shared/protocol/statx.js';
import type { Batch } from '../batch.js';
import { type Done, FOLLOW, FORCED, LIST, NO_DIRECTORY, type Source, type StatDone, type Traits } from '../source.js';
import { descriptorPath, whereIs } from '../../shared/system/proc.js';
import type { SystemCalls } from './system-calls.js';

/** The mounted file systems as a source, through blocking system calls. `AsyncSource` replaces the three `call` methods. */
export class KernelSource implements Source {
  readonly traits: Traits;

  constructor(
    protected readonly calls: SystemCalls,
    isAsync = false,
  ) {
    this.traits = { isAsync, isImmutable: false, checksWholePaths: calls.checksWholePaths, takesDescriptors: true };
  }

  protected callOpen(parent: number, path: string, callFlags: number, done: Done): void {
    done(this.calls.open(parent, path, callFlags));
  }

  protected callRead(fd: number, into: Buffer, at: number, size: number, done: Done): void {
    done(this.calls.read(fd, into, at, size));
  }

  /** `buffer` has room for the struct statx, and then the name. */
  protected callStat(fd: number, buffer: Buffer, callFlags: number, done: Done): void {
    done(this.calls.stat(fd, buffer, STATX_BYTES, callFlags, buffer, 0));
  }

  open(parent: number, path: string, callFlags: number, done: Done): void {
    if (path !== '') return this.callOpen(parent, path, callFlags, done);
    if (!(callFlags & LIST)) return this.callOpen(parent, '.', callFlags, done);
    // NFS does not check its cache for `.`, but it does for a path through /proc, which also needs no right to search.
    this.callOpen(NO_DIRECTORY, descriptorPath(parent), callFlags | FOLLOW, (fd) => {
      // /proc may be missing or unreadable.
      if (fd !== ENOENT && fd !== EACCES) return done(fd);
      this.stat(parent, '', FORCED, () => this.callOpen(parent, '.', callFlags, done));
    });
  }

  read(fd: number, batch: Batch, size: number, done: Done): void {
    this.callRead(fd, batch.bytes, batch.byteCount, size, (byteCount) => {
      // A server's cookies mean nothing to us, so only a local disk can mark the end.
      if (byteCount > 0) batch.isComplete = batch.append(byteCount) && !this.traits.isAsync;
      done(byteCount);
    });
  }

  stat(fd: number, name: string, callFlags: number, done: StatDone): void {
    const bytes = toBytes(name);
    const buffer = Buffer.allocUnsafe(STATX_BYTES + bytes.length + 1);
    buffer[STATX_BYTES + bytes.copy(buffer, STATX_BYTES)] = 0;
    this.callStat(fd, buffer, callFlags, (answer) => done(answer || viewOf(buffer)));
  }

  statNow(fd: number, { bytes, offsets, chosen, stats, errors }: Batch, count: number, callFlags: number): number {
    const { calls } = this;
    for (let at = 0; at < count; at++) {
      const entry = chosen[at];
      errors[entry] = calls.stat(fd, bytes, offsets[entry], callFlags, stats, entry * STATX_BYTES);
    }
    return count;
  }

  close(fd: number): void {
    this.calls.close(fd);
  }

  pathOf(fd: number): string | undefined {
    return whereIs(fd);
  }

  isTiedToThread(_fd: number): boolean {
    return false;
  }
}
