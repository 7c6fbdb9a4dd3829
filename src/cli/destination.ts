import { fstatSync, writeSync } from 'node:fs';
import fs, { type FileHandle } from 'node:fs/promises';
import { toBytes } from '../../workers/names/paths.js';
import { cannotWrite } from '../files/errors.js';
import { findFile, findTarget, type Target, withRealDirectory } from '../files/target.js';
import { WholeFile, writeAt } from '../files/whole-file.js';
import { UsageError } from './flags.js';
import { complain, isTerminal, printAll } from './output.js';
import { beforeDying, unlessDying } from './signals.js';
import { notWritten } from './status.js';

export interface DestinationOptions {
  /** The flag that named it. */
  flag: string;
  /** The format goes back to change what it has written. */
  seeks?: boolean;
  /** An incomplete result does not replace the file. */
  ifComplete: boolean;
}

/** Throws unless the descriptor is open for writing. */
function checkWritable(fd: number): void {
  // A descriptor without a type is one of Node's own, and not one that the caller passed.
  if ((fstatSync(fd).mode & fs.constants.S_IFMT) === 0) throw new Error('no such descriptor was passed to widewalk');
  writeSync(fd, Buffer.alloc(0));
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

  private constructor(name: string, ifComplete: boolean) {
    this.#name = name;
    this.#ifComplete = ifComplete;
  }

  static async open(name: string, { flag, seeks, ifComplete }: DestinationOptions): Promise<Destination> {
    const target = await (seeks ? findFile(name) : findTarget(name));
    if (ifComplete && target.kind !== 'file')
      throw new UsageError(`--if-complete needs a regular file for ${flag}; a pipe cannot take back what it was given`);
    const destination = new Destination(name, ifComplete);
    await destination.#open(target);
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
    return printAll(parts, this.fd, `'${this.#name}'`);
  }

  /** Only for a destination that was opened with `seeks`. */
  writeAt(bytes: Uint8Array, position: number): Promise<void> {
    return writeAt(this.#handle!, bytes, position).catch((error) => Promise.reject(cannotWrite(this.#name, error)));
  }

  /** The walk has run to its end, and all is written. */
  async commit(isComplete: boolean): Promise<void> {
    await unlessDying();
    if (isComplete || !this.#ifComplete) await this.#file?.commit();
    else complain(notWritten(this.#name));
  }

  /** The walk has not run to its end. */
  abandon(): void {
    if (this.#file) complain(`'${this.#name}' was not written`);
  }

  async close(): Promise<void> {
    await (this.#file ?? this.#handle)?.close();
  }
}
