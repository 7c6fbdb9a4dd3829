import { constants } from 'node:fs';
import { ENOENT } from '../../shared/protocol/errno.js';
import { MASK_BTIME } from '../../shared/protocol/statx.js';
import { ANY_TYPE, CACHED, type Done, FOLLOW, FORCED, FRESH, LIST, NO_DIRECTORY } from '../source.js';
import { O_PATH } from '../../shared/system/proc.js';
import { chooseLane, type Lane } from './async-calls.js';
import { addressOf, type Libc, loadLibc, pathArgument, SYS, AT_EMPTY_PATH } from './libc.js';

// O_DIRECTORY and O_NOFOLLOW differ between the architectures; these do not.
const O_CLOEXEC = 0x80000;
const RESOLVE_NO_SYMLINKS = 4;
const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_NO_AUTOMOUNT = 0x800;
const AT_STATX_FORCE_SYNC = 0x2000;
const AT_STATX_DONT_SYNC = 0x4000;
const STATX_TYPE_AND_INO = 0x101;
const STATX_BASIC_STATS = 0x7ff;
const POSIX_FADV_DONTNEED = 4;

const OPEN_HOW_BYTES = 24; // struct open_how, openat2(2)
const OPEN_HOW_RESOLVE = 16;

function openFlags(callFlags: number): number {
  return (
    (callFlags & ANY_TYPE ? 0 : constants.O_DIRECTORY) |
    O_CLOEXEC |
    (callFlags & LIST ? 0 : O_PATH) |
    (callFlags & FOLLOW ? 0 : constants.O_NOFOLLOW)
  );
}

function openHow(callFlags: number): Buffer {
  const struct = Buffer.alloc(OPEN_HOW_BYTES);
  struct.writeUInt32LE(openFlags(callFlags));
  struct.writeUInt32LE(RESOLVE_NO_SYMLINKS, OPEN_HOW_RESOLVE);
  return struct;
}

/** By the LIST flag. */
const OPEN_HOWS = [openHow(0), openHow(LIST)];

function statFlags(callFlags: number): number {
  return (
    AT_NO_AUTOMOUNT |
    AT_EMPTY_PATH |
    (callFlags & FOLLOW ? 0 : AT_SYMLINK_NOFOLLOW) |
    (callFlags & FORCED ? AT_STATX_FORCE_SYNC : callFlags & CACHED ? AT_STATX_DONT_SYNC : 0)
  );
}

function statMask(callFlags: number): number {
  return callFlags & FORCED
    ? STATX_BASIC_STATS | MASK_BTIME
    : callFlags & FRESH
      ? STATX_BASIC_STATS
      : STATX_TYPE_AND_INO;
}

/** The callback for an async call on a lane. It keeps `buffer` from being collected until the call has returned. */
function callbackOn(lane: Lane, done: Done, buffer?: Buffer): (error: unknown, result: number) => void {
  const call = { lane, buffer };
  lane.inFlight++;
  return (error, result) => {
    const answer = call.lane.libc.answer(result);
    if (error) throw error;
    done(answer);
    // koffi takes the call's memory back only after the callback.
    call.lane.inFlight--;
  };
}

/**
 * Linux's own calls, with the flags of source.ts. Each answers with a descriptor, a count of bytes or zero, or else with a
 * negative errno. Those whose names end in `Async` run on libuv's pool, and the others block.
 */
export class SystemCalls {
  /** The kernel has openat2, so without FOLLOW `open` refuses a link anywhere in the path. */
  readonly checksWholePaths: boolean;
  readonly #libc: Libc;
  readonly #openHows: number[];
  readonly #pulse: Int32Array;
  /** A batch's stats all use the same two buffers, so their addresses are looked up once. */
  #lastStat?: { names: Buffer; into: Buffer; namesAddress: number; intoAddress: number };

  /**
   * Throws, saying why, where this backend cannot run. `pulse` grows before and after each blocking call, so that
   * another thread can see a call that is stuck.
   */
  constructor(pulse: Int32Array = new Int32Array(1)) {
    if (process.platform !== 'linux' || !SYS) {
      throw new Error(`it needs Linux on x64 or arm64, not ${process.platform} on ${process.arch}`);
    }
    const { answer, syscallWithPath } = (this.#libc = loadLibc());
    this.#openHows = OPEN_HOWS.map(addressOf);
    this.#pulse = pulse;
    // An empty path touches no mount, and gives ENOENT unless the call is missing or filtered out.
    if (answer(syscallWithPath(SYS.statx, NO_DIRECTORY, '', 0, 0, 0)) !== ENOENT) {
      throw new Error('the kernel, or a seccomp filter, refuses statx');
    }
    this.checksWholePaths =
      answer(syscallWithPath(SYS.openat2, NO_DIRECTORY, '', this.#openHows[0], OPEN_HOW_BYTES, 0)) === ENOENT;
  }

  #call(number: number, a: number, b: number, c: number, d: number, e: number): number {
    this.#pulse[0]++;
    const answer = this.#libc.answer(this.#libc.syscall(number, a, b, c, d, e));
    this.#pulse[0]++;
    return answer;
  }

  #usesOpenat2(callFlags: number): boolean {
    return this.checksWholePaths && !(callFlags & (FOLLOW | ANY_TYPE));
  }

  open(parent: number, path: string, callFlags: number): number {
    const { answer, syscallWithPath } = this.#libc;
    this.#pulse[0]++;
    const fd = answer(
      this.#usesOpenat2(callFlags)
        ? syscallWithPath(SYS.openat2, parent, pathArgument(path), this.#openHows[callFlags & LIST], OPEN_HOW_BYTES, 0)
        : syscallWithPath(SYS.openat, parent, pathArgument(path), openFlags(callFlags), 0, 0),
    );
    this.#pulse[0]++;
    return fd;
  }

  openAsync(parent: number, path: string, callFlags: number, done: Done): void {
    const lane = chooseLane();
    const { syscallWithPath } = lane.libc;
    const argument = pathArgument(path);
    const callback = callbackOn(lane, done, typeof argument === 'string' ? undefined : argument);
    if (this.#usesOpenat2(callFlags)) {
      syscallWithPath.async(
        SYS.openat2,
        parent,
        argument,
        this.#openHows[callFlags & LIST],
        OPEN_HOW_BYTES,
        0,
        callback,
      );
    } else {
      syscallWithPath.async(SYS.openat, parent, argument, openFlags(callFlags), 0, 0, callback);
    }
  }

  read(fd: number, into: Buffer, at: number, size: number): number {
    return this.#call(SYS.getdents64, fd, addressOf(into) + at, Math.min(size, into.length - at), 0, 0);
  }

  readAsync(fd: number, into: Buffer, at: number, size: number, done: Done): void {
    const room = Math.min(size, into.length - at);
    const lane = chooseLane();
    lane.libc.syscall.async(SYS.getdents64, fd, addressOf(into) + at, room, 0, 0, callbackOn(lane, done, into));
  }

  /** Writes a struct statx for the NUL-terminated name at `nameAt`, or for `fd` itself if that name is empty. */
  stat(fd: number, names: Buffer, nameAt: number, callFlags: number, into: Buffer, intoAt: number): number {
    if (this.#lastStat?.names !== names || this.#lastStat.into !== into) {
      this.#lastStat = { names, into, namesAddress: addressOf(names), intoAddress: addressOf(into) };
    }
    const { namesAddress, intoAddress } = this.#lastStat;
    return this.#call(
      SYS.statx,
      fd,
      namesAddress + nameAt,
      statFlags(callFlags),
      statMask(callFlags),
      intoAddress + intoAt,
    );
  }

  /** `buffer` has room for the struct statx at its start, and the name at `nameAt`. */
  statAsync(fd: number, buffer: Buffer, nameAt: number, callFlags: number, done: Done): void {
    const address = addressOf(buffer);
    const lane = chooseLane();
    const callback = callbackOn(lane, done, buffer);
    lane.libc.syscall.async(
      SYS.statx,
      fd,
      address + nameAt,
      statFlags(callFlags),
      statMask(callFlags),
      address,
      callback,
    );
  }

  /** Drops what the system has cached of a directory's listing. */
  forget(fd: number): void {
    this.#call(SYS.fadvise, fd, 0, 0, POSIX_FADV_DONTNEED, 0);
  }

  close(fd: number): void {
    this.#call(SYS.close, fd, 0, 0, 0, 0);
  }

  closeAsync(fd: number): void {
    const lane = chooseLane();
    lane.libc.syscall.async(
      SYS.close,
      fd,
      0,
      0,
      0,
      0,
      callbackOn(lane, () => {}),
    );
  }
}
