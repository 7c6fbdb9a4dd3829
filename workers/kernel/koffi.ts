import { createRequire } from 'node:module';
import { load } from '../system/load.js';

type Koffi = typeof import('koffi');
type Arguments = [number: number, a: number, b: number, c: number, d: number, e: number];

export type Callback = (error: unknown, result: number) => void;

/**
 * libc's syscall(). It is there in glibc and musl of any age, which statx() and getdents64() are not. Pointers are
 * passed as numbers, so the caller keeps their buffers alive.
 */
export interface Syscall {
  (...args: Arguments): number;
  async(...args: [...Arguments, done: Callback]): void;
}

export interface Libc {
  syscall: Syscall;
  /** Good only on the line after a call that returned -1, or at the start of its callback. */
  errno(): number;
  /** Async calls. */
  inFlight: number;
}

/** koffi keeps memory ready for at most so many async calls. Each one beyond maps its own, at twice the cost. */
const RESIDENT_CALLS = 32;

let koffi: Koffi | undefined;
let libc: Libc | undefined;

/** No call of ours returns more than an int, which koffi hands over without allocating. */
function bind(instance: Koffi): Libc {
  const syscall = instance.load(null).func('syscall', 'int', Array<string>(6).fill('long'));
  return { syscall: syscall as unknown as Syscall, errno: instance.errno, inFlight: 0 };
}

/** Leaves koffi's settings alone: the host may be using it too. */
export function loadLibc(): Libc {
  koffi ??= load<Koffi>('koffi');
  return (libc ??= bind(koffi));
}

const addresses = new WeakMap<Buffer, number>();

export function addressOf(buffer: Buffer): number {
  let address = addresses.get(buffer);
  if (address === undefined) addresses.set(buffer, (address = Number(koffi!.address(buffer))));
  return address;
}

/** Another instance of the addon, with resident memory of its own, as a worker thread would get. */
function loadInstance(): Libc {
  const addon = Object.keys(createRequire(import.meta.url).cache).find((path) => path.endsWith('koffi.node'));
  if (addon === undefined) throw new Error("widewalk cannot find koffi's addon");
  const module = { exports: {} as Koffi };
  process.dlopen(module, addon);
  module.exports.config({ resident_async_pools: RESIDENT_CALLS });
  return bind(module.exports);
}

/** Makes a call on libuv's pool. `pinned` is kept alive until it returns. */
export function callAsync(libc: Libc, pinned: unknown, ...args: Arguments): Promise<number> {
  const call = { libc, pinned };
  libc.inFlight++;
  return new Promise((resolve, reject) => {
    libc.syscall.async(...args, (error, result) => {
      const answer = result < 0 ? -call.libc.errno() : result;
      libc.inFlight--;
      if (error) reject(error);
      else resolve(answer);
    });
  });
}

const instances: Libc[] = [];

/** An instance that has resident memory for one more async call. */
export function idleLibc(): Libc {
  let idle = instances.find(({ inFlight }) => inFlight < RESIDENT_CALLS);
  if (!idle) instances.push((idle = loadInstance()));
  return idle;
}
