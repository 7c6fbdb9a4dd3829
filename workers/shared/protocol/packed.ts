/** Reading packed entries without making an object or a string for each. */
import { asBuffer, toBytes } from '../names/paths.js';
import { viewOf } from './statx.js';
import type { PackedEntries } from './task.js';

/** Steps through the entries of a pack. Its texts have a character for each byte, so they compare as the bytes do. */
export class PackCursor {
  /** The entry's number in the pack, and that of its piece. */
  index = -1;
  piece = -1;
  /** The entries' attributes, at `index * STAT_BYTES`, if the pack has any. */
  readonly view: DataView;
  readonly #names: Buffer;
  #pieceEnd = 0;
  #nameStart = 0;
  #nameEnd = -1;
  #prefix: string | undefined;

  constructor(readonly pack: PackedEntries) {
    this.#names = asBuffer(pack.names);
    this.view = viewOf(pack.stats ?? pack.kinds);
  }

  /** Goes to the next entry. Returns false if there is none. */
  next(): boolean {
    if (++this.index >= this.pack.kinds.length) return false;
    for (; this.index === this.#pieceEnd; this.#prefix = undefined) this.#pieceEnd += this.pack.counts[++this.piece];
    let end = (this.#nameStart = this.#nameEnd + 1);
    while (this.#names[end] !== 0) end++;
    this.#nameEnd = end;
    return true;
  }

  get name(): string {
    return this.#names.toString('latin1', this.#nameStart, this.#nameEnd);
  }

  /** What goes before the name in the path. */
  get prefix(): string {
    const directory = this.pack.paths[this.piece];
    return (this.#prefix ??= toBytes(directory).toString('latin1') + (/^$|\/$/.test(directory) ? '' : '/'));
  }

  get depth(): number {
    return this.pack.depths[this.piece] + 1;
  }
}
