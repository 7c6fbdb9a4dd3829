import fs from 'node:fs';
import { basename, isAbsolute } from 'node:path';
import { promisify } from 'node:util';
import { EINTR, EIO, ENOTDIR, errnoOf } from '../../shared/protocol/errno.js';
import * as kinds from '../../shared/protocol/kinds.js';
import { toBytes } from '../../shared/names/paths.js';
import * as statx from '../../shared/protocol/statx.js';
import { descriptorPath, linkTarget, O_PATH, whereIs } from '../../shared/system/proc.js';
import type { Batch } from '../batch.js';
import { recordBytes, writeRecord } from '../dirent.js';
import { ANY_TYPE, type Done, FOLLOW, LIST, NO_DIRECTORY, type Source, type StatDone, type Traits } from '../source.js';

type Maybe<T> = T | Promise<T>;

interface FsFunctions {
  open(path: Buffer, flags: number): Maybe<number>;
  stat(path: Buffer, follow: boolean): Maybe<fs.BigIntStats>;
  opendir(path: Buffer): Maybe<fs.Dir>;
  next(dir: fs.Dir): Maybe<fs.Dirent | null>;
  closedir(dir: fs.Dir): Maybe<void>;
}

const BIGINT = { bigint: true } as const;
/** One entry at a time: after EINTR libuv reads on, but drops the entries that it had gathered for a larger buffer. */
const AS_BYTES = { encoding: 'buffer' as BufferEncoding, bufferSize: 1 };
/** Entries are slow to get here, and a read counts as one call against a timeout and a slice of time. */
const ENTRIES_PER_READ = 2048;

const BLOCKING: FsFunctions = {
  open: fs.openSync,
  stat: (path, follow) => (follow ? fs.statSync(path, BIGINT) : fs.lstatSync(path, BIGINT)),
  opendir: (path) => fs.opendirSync(path, AS_BYTES),
  next: (dir) => dir.readSync(),
  closedir: (dir) => dir.closeSync(),
};

const ASYNC: FsFunctions = {
  open: promisify(fs.open),
  stat: (path, follow) => (follow ? fs.promises.stat(path, BIGINT) : fs.promises.lstat(path, BIGINT)),
  opendir: (path) => fs.promises.opendir(path, AS_BYTES),
  next: (dir) => dir.read(),
  closedir: (dir) => dir.close(),
};

interface Named {
  name: Buffer;
  type: number;
  inode?: bigint;
}

interface OpenDirectory {
  path: Buffer;
  /** Whether a link at the end of `path` stands for its target. */
  follows: boolean;
  dir?: fs.Dir;
  /** Read, but not yet given out. */
  next?: Named;
}

const SLASH = Buffer.from('/');

function typeOf(entry: fs.Dirent): number {
  if (entry.isFile()) return kinds.FILE;
  if (entry.isDirectory()) return kinds.DIRECTORY;
  return entry.isSymbolicLink() ? kinds.SYMLINK : kinds.UNKNOWN;
}

function toStatx(stats: fs.BigIntStats): DataView {
  // From Node's pool, which `alloc` does not use.
  const into = Buffer.allocUnsafe(statx.STATX_BYTES).fill(0);
  into.writeUInt32LE(Number(stats.nlink), statx.NLINK);
  into.writeUInt32LE(Number(stats.uid), statx.UID);
  into.writeUInt32LE(Number(stats.gid), statx.GID);
  into.writeUInt16LE(Number(stats.mode), statx.MODE);
  into.writeBigUInt64LE(BigInt.asUintN(64, stats.ino), statx.INO);
  into.writeBigUInt64LE(stats.size, statx.SIZE);
  into.writeBigUInt64LE(stats.blocks, statx.BLOCKS);
  if (stats.birthtimeNs > 0n && stats.birthtimeNs !== stats.ctimeNs) into.writeUInt32LE(statx.MASK_BTIME, statx.MASK);
  const times = [
    [statx.BTIME, stats.birthtimeNs],
    [statx.ATIME, stats.atimeNs],
    [statx.CTIME, stats.ctimeNs],
    [statx.MTIME, stats.mtimeNs],
  ] as const;
  for (const [at, time] of times) {
    const nanoseconds = ((time % 1_000_000_000n) + 1_000_000_000n) % 1_000_000_000n;
    into.writeBigInt64LE((time - nanoseconds) / 1_000_000_000n, at);
    into.writeUInt32LE(Number(nanoseconds), at + 8);
  }
  const [major, minor] = statx.unpackDevice(stats.dev);
  into.writeUInt32LE(major, statx.DEV_MAJOR);
  into.writeUInt32LE(minor, statx.DEV_MINOR);
  return statx.viewOf(into);
}

/**
 * The mounted file systems as a source, through `node:fs`, which has no openat. On Linux, `/proc/self/fd/N/name` serves
 * as one. Elsewhere a directory is only its path, so PATH_MAX applies. Even blocking calls are answered in a later tick.
 */
export class NodeSource implements Source {
  readonly traits: Traits;
  readonly #fs: FsFunctions;
  readonly #open = new Map<number, OpenDirectory>();
  #lastFd = 0;

  constructor(isAsync: boolean, throughProc = process.platform === 'linux' && linkTarget('/proc/self') !== undefined) {
    this.traits = { isAsync, isImmutable: false, checksWholePaths: false, takesDescriptors: throughProc };
    this.#fs = isAsync ? ASYNC : BLOCKING;
  }

  #locate(parent: number, name: Buffer): Buffer {
    if (parent === NO_DIRECTORY || isAbsolute(name.toString('latin1'))) return name;
    return Buffer.concat([this.#open.get(parent)?.path ?? Buffer.from(descriptorPath(parent)), SLASH, name]);
  }

  open(parent: number, path: string, callFlags: number, done: Done): void {
    // NFS does not check its cache for `.`, but it does for a path through /proc.
    const isThroughProc = path === '' && callFlags & LIST && this.traits.takesDescriptors;
    if (isThroughProc) this.open(NO_DIRECTORY, descriptorPath(parent), callFlags | FOLLOW, done);
    else void this.#openPath(parent, path || '.', callFlags).then(done);
  }

  async #openPath(parent: number, name: string, callFlags: number): Promise<number> {
    let path = this.#locate(parent, toBytes(name));
    let fd: number;
    try {
      if (this.traits.takesDescriptors) {
        const { O_DIRECTORY, O_NOFOLLOW } = fs.constants;
        fd = await this.#fs.open(
          path,
          O_PATH | (callFlags & ANY_TYPE ? 0 : O_DIRECTORY) | (callFlags & FOLLOW ? 0 : O_NOFOLLOW),
        );
        path = Buffer.from(descriptorPath(fd));
      } else {
        const stats = await this.#fs.stat(path, (callFlags & FOLLOW) !== 0);
        if (!stats.isDirectory() && !(callFlags & ANY_TYPE)) return ENOTDIR;
        fd = ++this.#lastFd;
      }
    } catch (error) {
      return errnoOf(error);
    }
    this.#open.set(fd, { path, follows: this.traits.takesDescriptors || (callFlags & FOLLOW) !== 0 });
    return fd;
  }

  read(fd: number, batch: Batch, size: number, done: Done): void {
    void this.#writeRecords(fd, batch.bytes, batch.byteCount, size).then((byteCount) => {
      if (byteCount > 0) batch.append(byteCount);
      done(byteCount);
    });
  }

  async #writeRecords(fd: number, into: Buffer, at: number, size: number): Promise<number> {
    const directory = this.#open.get(fd)!;
    let used = 0;
    try {
      directory.dir ??= await this.#fs.opendir(directory.path);
      for (let count = 0; count < ENTRIES_PER_READ; count++) {
        const entry = (directory.next ??= await this.#next(directory.dir));
        if (!entry || used + recordBytes(entry.name.length) > size) break;
        entry.inode ??= entry.type === kinds.DIRECTORY ? await this.#inodeOf(fd, entry.name) : 0n;
        used += writeRecord(into, at + used, entry.name, entry.type, entry.inode);
        directory.next = undefined;
      }
      return used;
    } catch (error) {
      // What was read before the error is lost, so the caller must not read on, as it would after EINTR.
      const answer = errnoOf(error);
      return answer === EINTR ? EIO : answer;
    }
  }

  /** Node's listings have no inode numbers, and a directory's is needed to find it after a rename. */
  async #inodeOf(fd: number, name: Buffer): Promise<bigint> {
    try {
      return (await this.#fs.stat(this.#locate(fd, name), false)).ino;
    } catch {
      // Opening it will tell what is wrong.
      return 0n;
    }
  }

  async #next(dir: fs.Dir): Promise<Named | undefined> {
    try {
      const entry = await this.#fs.next(dir);
      return entry ? { name: entry.name as unknown as Buffer, type: typeOf(entry) } : undefined;
    } catch (error) {
      // Node looks an untyped entry up by itself. If that fails, it is a matter of that entry, not of the listing.
      const { syscall, path = '' } = error as NodeJS.ErrnoException;
      const name = basename(path);
      if (syscall !== 'lstat' || name.includes('\ufffd')) throw error;
      return { name: Buffer.from(name), type: kinds.UNKNOWN };
    }
  }

  stat(fd: number, name: string, callFlags: number, done: StatDone): void {
    void this.#statName(fd, name, callFlags).then(toStatx).catch(errnoOf).then(done);
  }

  async #statName(fd: number, name: string, callFlags: number): Promise<fs.BigIntStats> {
    if (name !== '') return this.#fs.stat(this.#locate(fd, toBytes(name)), (callFlags & FOLLOW) !== 0);
    const { path, follows } = this.#open.get(fd) ?? { path: Buffer.from(descriptorPath(fd)), follows: true };
    return this.#fs.stat(path, follows);
  }

  statNow(): number {
    return 0;
  }

  pathOf(fd: number): string | undefined {
    return this.traits.takesDescriptors ? whereIs(fd) : undefined;
  }

  isTiedToThread(): boolean {
    return true;
  }

  close(fd: number): void {
    const { dir } = this.#open.get(fd)!;
    this.#open.delete(fd);
    if (dir) void this.#fs.closedir(dir);
    if (this.traits.takesDescriptors) fs.closeSync(fd);
  }
}
