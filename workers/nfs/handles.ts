import type { Opaque } from './xdr.js';

/** In place of a handle: this directory is left to the mount. */
export const LEFT_TO_MOUNT = '';

/** A handle follows a directory that is renamed, so it is trusted for as long as the kernel trusts a name by default. */
const GENERATION_MS = 30_000;
const GENERATION_BYTES = 16 << 20;
/** What V8 needs for an entry, beyond the characters. */
const ENTRY_BYTES = 100;

/** The handles of the directories that were lately listed or looked up, by path. Two generations bound size and age. */
export class Handles {
  #young = new Map<string, Opaque>();
  #old = new Map<string, Opaque>();
  #youngBytes = 0;
  #youngSince = performance.now();

  get(path: string): Opaque | undefined {
    const age = performance.now() - this.#youngSince;
    if (age > GENERATION_MS) this.#rotate();
    if (age > 2 * GENERATION_MS) this.#rotate();
    return this.#young.get(path) ?? this.#old.get(path);
  }

  set(path: string, handle: Opaque): void {
    if (this.#youngBytes > GENERATION_BYTES) this.#rotate();
    this.#youngBytes += ENTRY_BYTES + path.length + handle.length;
    this.#young.set(path, handle);
  }

  #rotate(): void {
    this.#old = this.#young;
    this.#young = new Map();
    this.#youngBytes = 0;
    this.#youngSince = performance.now();
  }
}
