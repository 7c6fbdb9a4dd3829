import { fstatSync, lstatSync, writeSync } from 'node:fs';
import fs, { type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { toBytes } from '../../../workers/shared/names/paths.js';
import { descriptorPath, linkTarget, listProc } from '../../../workers/shared/system/proc.js';
import { cannotWrite } from '../../files/write-errors.js';
import { findTarget, type Target, withRealDirectory } from '../../files/target.js';
import { chunksOf, PRIVATE_FILE, WholeFile, writeAt } from '../../files/whole-file.js';
import { UsageError } from '../flags/parse-flags.js';
import { complain, isTerminal, printAll } from './standard-streams.js';
import { beforeDying, unlessDying } from '../signals.js';
import { notWritten } from './status.js';

export interface DestinationOptions {
  /** The flag that named it. */
  flag: string;
  /** The format goes back to change what it has written. */
  seeks?: boolean;
  /** An incomplete result does not replace the file. */
  ifComplete: boolean;
}

/** Node's own descriptors have no type, or are pipes of which Node also holds the reading end. */
function isNodesOwn(fd: number): boolean {
  const stats = fstatSync(fd);
  if (!stats.isFIFO()) return (stats.mode & fs.constants.S_IFMT) === 0;
  const readsThePipe = (other: number): boolean =>
    linkTarget(descriptorPath(other)) === `pipe:[${stats.ino}]` &&
    (lstatSync(descriptorPath(other)).mode & fs.constants.S_IWUSR) === 0;
  return fd > 2 && listProc('/proc/self/fd').map(Number).some(readsThePipe);
}

/** Throws unless the caller passed the descriptor, open for writing. */
function checkWritable(fd: number): void {
  if (isNodesOwn(fd)) throw new Error('no such descriptor was passed to widewalk');
  writeSync(fd, Buffer.alloc(0));
}

/** A private file without a name, which goes when it is closed. */
async function createSpool(): Promise<FileHandle> {
  const path = `${tmpdir()}/.widewalk-${crypto.randomUUID()}.tmp`;
  const spool = await fs.open(path, 'wx+', PRIVATE_FILE).catch((error) => Promise.reject(cannotWrite(path, error)));
  await fs.unlink(path);
  return spool;
}

/** A pipe, a device, a descriptor or a file that a flag names. A file appears whole, and a signal leaves nothing of it. */
export class Destination {
  fd!: number;
  isTerminal = false;
  readonly #name: string;
  readonly #ifComplete: boolean;
  #path?: string;
  #handle?: FileHandle;
  #file?: WholeFile;
  /** Holds a format that seeks until it is finished, if the destination cannot seek. */
  #spool?: FileHandle;

  private constructor(name: string, ifComplete: boolean) {
    this.#name = name;
    this.#ifComplete = ifComplete;
  }

  static async open(name: string, { flag, seeks, ifComplete }: DestinationOptions): Promise<Destination> {
    const target = await findTarget(name);
    if (ifComplete && target.kind !== 'file')
      throw new UsageError(`--if-complete needs a regular file for ${flag}; a pipe cannot take back what it was given`);
    const destination = new Destination(name, ifComplete);
    await destination.#open(target);
    if (seeks && target.kind !== 'file') destination.#spool = await createSpool();
    return destination;
  }

  async #open(target: Target): Promise<void> {
    if (target.kind === 'file') {
      const file = (this.#file = new WholeFile(target, (_, message) => complain(message)));
      this.#path = await withRealDirectory(target.path);
      beforeDying(() => file.remove());
      this.#handle = await file.create();
      this.fd = this.#handle.fd;
      return;
    }
    try {
      if (target.kind === 'descriptor') checkWritable((this.fd = target.fd));
      else this.fd = (this.#handle = await fs.open(toBytes(target.path), 'a')).fd;
    } catch (error) {
      throw cannotWrite(this.#name, error);
    }
    this.isTerminal = isTerminal(this.fd);
  }

  /** Patterns of the names that a walk must leave out, since they will not be there. */
  get hidden(): string[] {
    return this.#file ? [`${this.#file.temporaryPrefix}*.tmp`] : [];
  }

  replacesSameFileAs(other: Destination): boolean {
    return this.#path !== undefined && this.#path === other.#path;
  }

  write(parts: Uint8Array[]): Promise<void> {
    return printAll(parts, this.#spool?.fd ?? this.fd, `'${this.#name}'`);
  }

  /** Only for a destination that was opened with `seeks`. */
  writeAt(bytes: Uint8Array, position: number): Promise<void> {
    return writeAt(this.#spool ?? this.#handle!, bytes, position).catch((error) =>
      Promise.reject(cannotWrite(this.#name, error)),
    );
  }

  /** The walk has run to its end, and all is written. */
  async commit(isComplete: boolean): Promise<void> {
    await unlessDying();
    if (this.#spool)
      for await (const [bytes] of chunksOf(this.#spool)) await printAll([bytes], this.fd, `'${this.#name}'`);
    if (isComplete || !this.#ifComplete) await this.#file?.commit();
    else complain(notWritten(this.#name));
  }

  /** The walk has not run to its end. */
  abandon(): void {
    if (this.#file) complain(`'${this.#name}' was not written`);
  }

  async close(): Promise<void> {
    await this.#spool?.close();
    await (this.#file ?? this.#handle)?.close();
  }
}
