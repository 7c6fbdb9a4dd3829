import { constants } from 'node:fs';
import { toBytes } from '../protocol/names.js';
import { ENOENT } from '../protocol/errno.js';
import { type Answer, ANY_TYPE, CACHED, FOLLOW, FRESH, type Kernel, LIST, NO_DIRECTORY } from './kernel.js';
import { addressOf, callAsync, idleLibc, type Libc, loadLibc } from './koffi.js';

const NUMBERS = {
  x64: { close: 3, getdents64: 217, getrusage: 98, openat: 257, openat2: 437, statx: 332 },
  arm64: { close: 57, getdents64: 61, getrusage: 165, openat: 56, openat2: 437, statx: 291 },
};
const SYS = NUMBERS[process.arch as keyof typeof NUMBERS];

// O_DIRECTORY and O_NOFOLLOW differ between the architectures; these do not.
const O_CLOEXEC = 0x80000;
export const O_PATH = 0x200000;
const RESOLVE_NO_SYMLINKS = 4;
const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_NO_AUTOMOUNT = 0x800;
const AT_EMPTY_PATH = 0x1000;
const AT_STATX_DONT_SYNC = 0x4000;
const STATX_TYPE_AND_INO = 0x101;
const STATX_BASIC_STATS = 0x7ff;

const OPEN_HOW_BYTES = 24; // struct open_how, openat2(2)
const OPEN_HOW_RESOLVE = 16;
const RUSAGE_THREAD = 1;
const RUSAGE_BYTES = 144; // struct rusage, getrusage(2)
const RUSAGE_VOLUNTARY_SWITCHES = 128;
/** libuv's pool is the host's, and has four threads. */
const MAX_READS_ASIDE = 1;
const SCRATCH_BYTES = 4096;
const MAX_BYTES_PER_CHARACTER = 3;

function openFlags(how: number): number {
  if (how & ANY_TYPE) return O_PATH | O_CLOEXEC;
  return constants.O_DIRECTORY | O_CLOEXEC | (how & LIST ? 0 : O_PATH) | (how & FOLLOW ? 0 : constants.O_NOFOLLOW);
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
  readonly #libc: Libc;
  readonly #scratch = Buffer.alloc(SCRATCH_BYTES);
  readonly #searchHow = openHow(0);
  readonly #listHow = openHow(LIST);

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

  protected terminate(path: string): Buffer {
    if (path.length * MAX_BYTES_PER_CHARACTER >= SCRATCH_BYTES || !path.isWellFormed()) return toBytes(`${path}\0`);
    this.#scratch[this.#scratch.write(path)] = 0;
    return this.#scratch;
  }

  open(parent: number, path: string, how: number): Answer {
    const bytes = this.terminate(path);
    if (how & FOLLOW || !this.checksWholePaths) {
      return this.call(bytes, SYS.openat, parent, addressOf(bytes), openFlags(how), 0, 0);
    }
    const struct = addressOf(how & LIST ? this.#listHow : this.#searchHow);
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
      (how & CACHED ? AT_STATX_DONT_SYNC : 0);
    const mask = how & FRESH ? STATX_BASIC_STATS : STATX_TYPE_AND_INO;
    if (this.#lastStat?.names !== names || this.#lastStat.into !== into) {
      this.#lastStat = { names, into, namesAddress: addressOf(names), intoAddress: addressOf(into) };
    }
    const memory = this.#lastStat;
    return this.call(memory, SYS.statx, fd, memory.namesAddress + nameAt, flags, mask, memory.intoAddress + intoAt);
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

  protected override terminate(path: string): Buffer {
    return toBytes(`${path}\0`);
  }

  override close(fd: number): void {
    if (this.closeMayBlock) super.close(fd);
    else this.closeNow(fd);
  }
}
