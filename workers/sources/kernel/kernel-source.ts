import { toBytes } from '../../shared/names/paths.js';
import { EACCES, ENOENT } from '../../shared/protocol/errno.js';
import { STATX_BYTES, viewOf } from '../../shared/protocol/statx.js';
import type { Batch } from '../batch.js';
import { type Done, FOLLOW, FORCED, LIST, NO_DIRECTORY, type Source, type StatDone, type Traits } from '../source.js';
import { descriptorPath, whereIs } from '../../shared/system/proc.js';
import type { Answer, Kernel } from './kernel.js';

function settle(answer: Answer, done: Done): void {
  if (typeof answer === 'number') done(answer);
  else void answer.then(done);
}

/** The mounted file systems as a source. Each call is made as the kernel makes it, which is usually by blocking. */
export class KernelSource<K extends Kernel = Kernel> implements Source {
  readonly traits: Traits;

  constructor(
    protected readonly kernel: K,
    isAsync = false,
  ) {
    const { checksWholePaths, hasDescriptors } = kernel;
    this.traits = { isAsync, isImmutable: false, checksWholePaths, takesDescriptors: hasDescriptors };
  }

  protected callOpen(parent: number, path: string, callFlags: number, done: Done): void {
    settle(this.kernel.open(parent, path, callFlags), done);
  }

  protected callRead(fd: number, into: Buffer, at: number, size: number, done: Done): void {
    settle(this.kernel.read(fd, into, at, size), done);
  }

  /** `buffer` has room for the struct statx, and then the name. */
  protected callStat(fd: number, buffer: Buffer, callFlags: number, done: Done): void {
    settle(this.kernel.stat(fd, buffer, STATX_BYTES, callFlags, buffer, 0), done);
  }

  open(parent: number, path: string, callFlags: number, done: Done): void {
    if (path !== '') return this.callOpen(parent, path, callFlags, done);
    if (!(callFlags & LIST) || !this.kernel.hasDescriptors) return this.callOpen(parent, '.', callFlags, done);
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
    const { kernel } = this;
    if (kernel.answersLater) return 0;
    for (let at = 0; at < count; at++) {
      const entry = chosen[at];
      errors[entry] = kernel.stat(fd, bytes, offsets[entry], callFlags, stats, entry * STATX_BYTES) as number;
    }
    return count;
  }

  close(fd: number): void {
    this.kernel.close(fd);
  }

  pathOf(fd: number): string | undefined {
    return this.kernel.hasDescriptors ? whereIs(fd) : undefined;
  }

  isTiedToThread(_fd: number): boolean {
    return !this.kernel.sharesDescriptors;
  }
}
