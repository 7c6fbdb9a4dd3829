/**
 * libc's syscall(), through koffi. It is there in glibc and musl of any age, which statx() and getdents64() are not.
 * Pointers are passed as numbers, so the caller keeps their buffers alive.
 */
import { toBytes } from '../../shared/names/paths.js';
import { load } from '../../shared/system/load.js';

export type Koffi = typeof import('koffi');

const NUMBERS = {
  x64: {
    close: 3,
    fadvise: 221,
    getdents64: 217,
    getrusage: 98,
    openat: 257,
    openat2: 437,
    prctl: 157,
    statx: 332,
    nameToHandleAt: 303,
    getScheduler: 145,
    setScheduler: 144,
  },
  arm64: {
    close: 57,
    fadvise: 223,
    getdents64: 61,
    getrusage: 165,
    openat: 56,
    openat2: 437,
    prctl: 167,
    statx: 291,
    nameToHandleAt: 264,
    getScheduler: 120,
    setScheduler: 119,
  },
};

export const AT_EMPTY_PATH = 0x1000;

/** The numbers of the system calls; undefined on another architecture. */
export const SYS = NUMBERS[process.arch as keyof typeof NUMBERS];

type Arguments<Second> = [number: number, a: number, b: Second, c: number, d: number, e: number];

interface Syscall<Second> {
  (...args: Arguments<Second>): number;
  /** Makes the call on libuv's pool. */
  async(...args: [...Arguments<Second>, done: (error: unknown, result: number) => void]): void;
}

export interface Libc {
  syscall: Syscall<number>;
  /** For a call whose second argument is a path, as `pathArgument` gives it. */
  syscallWithPath: Syscall<string | Buffer>;
  /** Turns -1 into the negative errno. It is good only straight after the call, or at the start of its callback. */
  answer(result: number): number;
}

let koffi: Koffi | undefined;
let libc: Libc | undefined;

export function bindLibc({ errno, load: loadLibrary }: Koffi): Libc {
  const library = loadLibrary(null);
  // No call of ours returns more than an int, which koffi hands over without allocating.
  const bind = <Second>(second: string): Syscall<Second> =>
    library.func('syscall', 'int', ['long', 'long', second, 'long', 'long', 'long']) as unknown as Syscall<Second>;
  return { syscall: bind('long'), syscallWithPath: bind('str'), answer: (result) => (result < 0 ? -errno() : result) };
}

/** `settings` are for a process of our own. Elsewhere the application may be using koffi too. */
export function loadLibc(settings?: Record<string, number>): Libc {
  if (libc) return libc;
  koffi = load<Koffi>('koffi');
  if (settings) koffi.config(settings);
  return (libc = bindLibc(koffi));
}

/** koffi copies a string as UTF-8. A path with other bytes goes as a buffer, which the caller keeps alive. */
export function pathArgument(path: string): string | Buffer {
  return path.isWellFormed() ? path : toBytes(`${path}\0`);
}

const addresses = new WeakMap<Buffer, number>();

export function addressOf(buffer: Buffer): number {
  let address = addresses.get(buffer);
  if (address === undefined) addresses.set(buffer, (address = Number(koffi!.address(buffer))));
  return address;
}
