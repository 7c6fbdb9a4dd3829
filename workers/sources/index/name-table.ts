/** No file can be prepared so that its names collide. */
const SEED = Math.floor(Math.random() * 2 ** 32);

function hashOf(bytes: Uint8Array, from: number, to: number): number {
  let hash = SEED;
  for (let at = from; at < to; at++) {
    hash = Math.imul(hash ^ bytes[at], 0x85ebca6b);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** A hash table from the names of a directory to their positions in it. It keeps no name: twelve bytes for each entry. */
export class NameTable {
  readonly #hashes: Int32Array;
  /** Each bucket is a chain of positions, which ends with -1. */
  readonly #firstInBucket: Int32Array;
  readonly #nextInBucket: Int32Array;

  constructor(count: number) {
    this.#hashes = new Int32Array(count);
    this.#firstInBucket = new Int32Array(count + 1).fill(-1);
    this.#nextInBucket = new Int32Array(count);
  }

  add(position: number, names: Uint8Array, from: number, to: number): void {
    const hash = (this.#hashes[position] = hashOf(names, from, to));
    const bucket = (hash >>> 0) % this.#firstInBucket.length;
    this.#nextInBucket[position] = this.#firstInBucket[bucket];
    this.#firstInBucket[bucket] = position;
  }

  /** The positions that may have this name. */
  *candidates(name: Uint8Array): Generator<number, void> {
    const hash = hashOf(name, 0, name.length);
    const bucket = (hash >>> 0) % this.#firstInBucket.length;
    for (let position = this.#firstInBucket[bucket]; position >= 0; position = this.#nextInBucket[position])
      if (this.#hashes[position] === hash) yield position;
  }
}
