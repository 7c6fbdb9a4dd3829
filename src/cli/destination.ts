import { openSync, statSync } from 'node:fs';
import { toBytes } from '../../workers/names/paths.js';
import { WholeFile } from '../files/whole-file.js';
import { UsageError } from './flags.js';
import { complain, isTerminal, printAll, STDOUT } from './output.js';
import { beforeDying } from './signals.js';

/** A file that appears whole, and leaves nothing behind if a signal comes first. */
export function createFile(flag: string, path: string): WholeFile {
  if (path === '' || path === '-') throw new UsageError(`${flag} needs the name of a file`);
  const file = new WholeFile(path);
  beforeDying(() => file.close());
  return file;
}

/** Where results go: standard output, or the file of `-o`. */
export class Destination {
  readonly isTerminal: boolean;
  readonly #fd: number;
  readonly #name: string;
  readonly #file?: WholeFile;

  constructor(path: string | undefined) {
    this.#name = path === undefined || path === '-' ? 'the output' : `'${path}'`;
    if (path === undefined || path === '-' || path === '/dev/stdout') {
      this.#fd = STDOUT;
    } else {
      // A pipe or a device cannot be replaced.
      const existing = path === '' ? undefined : statSync(toBytes(path), { throwIfNoEntry: false });
      const isStream = existing?.isFIFO() || existing?.isCharacterDevice();
      this.#fd = isStream ? openSync(toBytes(path), 'w') : (this.#file = createFile('--output', path)).fd;
    }
    this.isTerminal = isTerminal(this.#fd);
  }

  /** The names that a walk must leave out, since they will not be there. */
  get hidden(): string[] {
    return this.#file ? [this.#file.temporaryName] : [];
  }

  write(parts: Uint8Array[]): Promise<void> {
    return printAll(parts, this.#fd, this.#name);
  }

  /** `isWhole` says that the walk has run to its end. */
  close(isWhole: boolean): void {
    try {
      if (isWhole) this.#file?.commit();
      else if (this.#file) complain(`${this.#name} was not written`);
    } finally {
      this.#file?.close();
    }
  }
}
