import { constants } from 'node:fs';
import { ENOENT } from '../protocol/errno.js';
import { toBytes } from '../names/paths.js';
import { MASK_BTIME } from '../protocol/statx.js';
import { O_PATH } from '../system/proc.js';
import { type Answer, ANY_TYPE, CACHED, FOLLOW, FORCED, FRESH, type Kernel, LIST, NO_DIRECTORY } from './kernel.js';
import { addressOf, callAsync, type Callback, idleLibc, type Libc, loadLibc } from './koffi.js';

const NUMBERS = {
  x64: { close: 3, fadvise: 221, getdents64: 217, getrusage: 98, openat: 257, openat2: 437, statx: 332 },
  arm64: { close: 57, fadvise: 223, getdents64: 61, getrusage: 165, openat: 56, openat2: 437, statx: 291 },
};
const SYS = NUMBERS[process.arch as keyof typeof NUMBERS];

// O_DIRECTORY and O_NOFOLLOW differ between the architectures; these do not.
const O_CLOEXEC = 0x80000;
const RESOLVE_NO_SYMLINKS = 4;
const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_NO_AUTOMOUNT = 0x800;
const AT_EMPTY_PATH = 0x1000;
const AT_STATX_FORCE_SYNC = 0x2000;
const AT_STATX_DONT_SYNC = 0x4000;
const STATX_TYPE_AND_INO = 0x101;
const STATX_BASIC_STATS = 0x7ff;
const POSIX_FADV_DONTNEED = 4;

const OPEN_HOW_BYTES = 24; // struct open_how, openat2(2)
const OPEN_HOW_RESOLVE = 16;
const RUSAGE_THREAD = 1;
const RUSAGE_BYTES = 144; // struct rusage, getrusage(2)
const RUSAGE_VOLUNTARY_SWITCHES = 128;
/** libuv's pool is the host's, and has four threads. */
const MAX_READS_ASIDE = 1;
const SCRATCH_BYTES = 4096;
const ASYNC_SCRATCH_BYTES = 1024;
const MAX_BYTES_PER_CHARACTER = 3;

function openFlags(how: number): number {
  return (
    (how & ANY_TYPE ? 0 : constants.O_DIRECTORY) |
    O_CLOEXEC |
    (how & LIST ? 0 : O_PATH) |
    (how & FOLLOW ? 0 : constants.O_NOFOLLOW)
  );
}

function openHow(how: number): Buffer {
  const struct = Buffer.alloc(OPEN_HOW_BYTES);
  struct.writeUInt32LE(openFlags(how));
  struct.writeUInt32LE(RESOLVE_NO_SYMLINKS, OPEN_HOW_RESOLVE);
  return struct;
}

/** Linux's own calls, made on the calling thread. */
export class GetdentsKernel implements Kernel {
  readonly checksWholePaths: boolean;
  readonly sharesDescriptors = true;
  readonly hasDescriptors = true;
  readonly #libc: Libc;
  readonly #scratch = Buffer.alloc(SCRATCH_BYTES);
  readonly #searchHow = openHow(0);
  protected readonly listHow = openHow(LIST);

  /** A batch's stats all use the same two buffers. */
  #lastStat?: { names: Buffer; into: Buffer; namesAddress: number; intoAddress: number };

  /** Throws, saying why, where this backend cannot run. */
  constructor() {
    if (process.platform !== 'linux' || !SYS) {
      throw new Error(`it needs Linux on x64 or arm64, not ${process.platform} on ${process.arch}`);
    }
    this.#libc = loadLibc();
    // An empty path touches no mount, and gives ENOENT unless the call is missing or filtered out.
    const empty = addressOf(this.#scratch);
    if (this.#now(SYS.statx, NO_DIRECTORY, empty, 0, 0, empty) !== ENOENT) {
      throw new Error('the kernel, or a seccomp filter, refuses statx');
    }
    this.checksWholePaths =
      this.#now(SYS.openat2, NO_DIRECTORY, empty, addressOf(this.#searchHow), OPEN_HOW_BYTES, 0) === ENOENT;
  }

  #now(number: number, a: number, b: number, c: number, d: number, e: number): number {
    const result = this.#libc.syscall(number, a, b, c, d, e);
    return result < 0 ? -this.#libc.errno() : result;
  }

  /** `_pinned` holds the memory that the arguments point to. */
  protected call(_pinned: unknown, number: number, a: number, b: number, c: number, d: number, e: number): Answer {
    return this.#now(number, a, b, c, d, e);
  }

  open(parent: number, path: string, how: number): Answer {
    return this.openWith(this.#scratch, parent, path, how);
  }

  /** `scratch` is for the path, if that fits. */
  protected openWith(scratch: Buffer, parent: number, path: string, how: number): Answer {
    const fits = path.length * MAX_BYTES_PER_CHARACTER < scratch.length && path.isWellFormed();
    const bytes = fits ? scratch : toBytes(`${path}\0`);
    if (fits) scratch[scratch.write(path)] = 0;
    if (how & (FOLLOW | ANY_TYPE) || !this.checksWholePaths) {
      return this.call(bytes, SYS.openat, parent, addressOf(bytes), openFlags(how), 0, 0);
    }
    const struct = addressOf(how & LIST ? this.listHow : this.#searchHow);
    return this.call(bytes, SYS.openat2, parent, addressOf(bytes), struct, OPEN_HOW_BYTES, 0);
  }

  read(fd: number, into: Buffer, size: number): Answer {
    return this.call(into, SYS.getdents64, fd, addressOf(into), Math.min(size, into.length), 0, 0);
  }

  readAside(fd: number, into: Buffer, size: number): Promise<number> | undefined {
    if (this.#libc.inFlight >= MAX_READS_ASIDE) return undefined;
    return callAsync(this.#libc, into, SYS.getdents64, fd, addressOf(into), Math.min(size, into.length), 0, 0);
  }

  stat(fd: number, names: Buffer, nameAt: number, how: number, into: Buffer, intoAt: number): Answer {
    const flags =
      AT_NO_AUTOMOUNT |
      AT_EMPTY_PATH |
      (how & FOLLOW ? 0 : AT_SYMLINK_NOFOLLOW) |
      (how & FORCED ? AT_STATX_FORCE_SYNC : how & CACHED ? AT_STATX_DONT_SYNC : 0);
    const mask = how & FORCED ? STATX_BASIC_STATS | MASK_BTIME : how & FRESH ? STATX_BASIC_STATS : STATX_TYPE_AND_INO;
    if (this.#lastStat?.names !== names || this.#lastStat.into !== into) {
      this.#lastStat = { names, into, namesAddress: addressOf(names), intoAddress: addressOf(into) };
    }
    const memory = this.#lastStat;
    return this.call(memory, SYS.statx, fd, memory.namesAddress + nameAt, flags, mask, memory.intoAddress + intoAt);
  }

  forget(fd: number): Answer {
    return this.call(undefined, SYS.fadvise, fd, 0, 0, POSIX_FADV_DONTNEED, 0);
  }

  close(fd: number): void {
    void this.call(undefined, SYS.close, fd, 0, 0, 0, 0);
  }

  protected closeNow(fd: number): void {
    this.#now(SYS.close, fd, 0, 0, 0, 0);
  }

  /** How often this thread has gone to sleep in a call. It tells a round trip from a cache hit at any clock speed. */
  sleeps(): number {
    const usage = this.#scratch.subarray(0, RUSAGE_BYTES);
    this.#now(SYS.getrusage, RUSAGE_THREAD, addressOf(this.#scratch), 0, 0, 0);
    return usage.readUInt32LE(RUSAGE_VOLUNTARY_SWITCHES);
  }
}

/** The same calls, made on libuv's pool. */
export class AsyncGetdentsKernel extends GetdentsKernel {
  /** Closing a directory waits for no server on NFS and FUSE, but it does on SMB and others. */
  closeMayBlock = true;
  readonly #listHowAddress = addressOf(this.listHow);
  readonly #spareScratch: Buffer[] = [];

  protected override call(
    pinned: unknown,
    number: number,
    a: number,
    b: number,
    c: number,
    d: number,
    e: number,
  ): Answer {
    return callAsync(idleLibc(), pinned, number, a, b, c, d, e);
  }

  override open(parent: number, path: string, how: number): Answer {
    const scratch = this.#spareScratch.pop() ?? Buffer.allocUnsafeSlow(ASYNC_SCRATCH_BYTES);
    const answer = this.openWith(scratch, parent, path, how) as Promise<number>;
    const giveBack = (): unknown => this.#spareScratch.push(scratch);
    answer.then(giveBack, giveBack);
    return answer;
  }

  /** `open` with LIST where `checksWholePaths`, and `read`, without promises. The callback reads errno from `libc`. */
  openToList(libc: Libc, parent: number, path: number, done: Callback): void {
    libc.syscall.async(SYS.openat2, parent, path, this.#listHowAddress, OPEN_HOW_BYTES, 0, done);
  }

  readInto(libc: Libc, fd: number, address: number, size: number, done: Callback): void {
    libc.syscall.async(SYS.getdents64, fd, address, size, 0, 0, done);
  }

  override close(fd: number): void {
    if (this.closeMayBlock) super.close(fd);
    else this.closeNow(fd);
  }
}
