import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { fromBytes, joinPath, toBytes } from '../../workers/names/paths.js';
import { linkTarget } from '../../workers/system/proc.js';

/** Where a link stands at `path`, its target is what gets replaced. Gives the mode of what is there. */
export function targetOf(path: string): { target: string; mode?: number } {
  const existing = fs.statSync(toBytes(path), { throwIfNoEntry: false });
  if (existing && !existing.isFile()) throw new Error('it is not a regular file');
  if (existing)
    return { target: fromBytes(fs.realpathSync.native(toBytes(path), 'buffer')), mode: existing.mode & 0o7777 };
  const dangling = linkTarget(path);
  if (dangling !== undefined) return targetOf(dangling.startsWith('/') ? dangling : joinPath(dirname(path), dangling));
  if (path.endsWith('/')) throw new Error('it is not the name of a file');
  return { target: path };
}

/** Says which file an error of `node:fs` is about, rather than naming one that the user has never heard of. */
export function cannotWrite(path: string, error: unknown): Error {
  const { code, message } = error as NodeJS.ErrnoException;
  const reason = code ? message.split(',')[0] : message;
  return Object.assign(new Error(`cannot write '${path}': ${reason}`, { cause: error }), { code });
}

/** A file that is written beside its target, and takes the target's place only when it is whole. */
export class WholeFile {
  readonly fd: number;
  /** No other file has this name, so a walk can leave it out. */
  readonly temporaryName = `.widewalk-${process.pid}-${Math.random().toString(36).slice(2)}.tmp`;
  readonly #path: string;
  readonly #target: Buffer;
  readonly #temporary: Buffer;
  #isOpen = true;

  constructor(path: string) {
    this.#path = path;
    try {
      const { target, mode } = targetOf(path);
      this.#target = toBytes(target);
      this.#temporary = toBytes(joinPath(dirname(target), this.temporaryName));
      this.fd = fs.openSync(this.#temporary, 'wx', mode);
      if (mode !== undefined) fs.fchmodSync(this.fd, mode);
    } catch (error) {
      throw cannotWrite(path, error);
    }
  }

  #attempt(action: () => void): void {
    try {
      action();
    } catch (error) {
      throw cannotWrite(this.#path, error);
    }
  }

  write(bytes: Uint8Array, position: number): void {
    this.#attempt(() => {
      for (let done = 0; done < bytes.length;)
        done += fs.writeSync(this.fd, bytes, done, bytes.length - done, position + done);
    });
  }

  commit(): void {
    this.#attempt(() => {
      fs.fsyncSync(this.fd);
      fs.renameSync(this.#temporary, this.#target);
    });
  }

  /** Without `commit`, nothing is left behind. */
  close(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    fs.rmSync(this.#temporary, { force: true });
    fs.closeSync(this.fd);
  }
}
