import { endianness } from 'node:os';
import { inflateRawSync } from 'node:zlib';
import { indexCode } from '../../workers/entry/index-loader.js';

/** The offset of each page that has been written, and zero for the others, which are here, deflated. */
export interface TotalsState {
  pages: number[];
  openPages: [index: number, page: Uint8Array][];
}

/** A flag that is never in the file: the total has yet to be added to its parent's. */
const PENDING = 0x100;

/**
 * Folds the totals of an index while it is written. Only pages with a pending total are in memory, so neither they nor
 * a checkpoint grow with the tree.
 */
export class TotalsTable {
  readonly pages: number[];
  readonly #code = indexCode().totals;
  readonly #openPages = new Map<number, Float64Array>();

  constructor(state: TotalsState) {
    this.pages = [...state.pages];
    for (const [index, page] of state.openPages)
      this.#openPages.set(index, new Float64Array(new Uint8Array(inflateRawSync(page)).buffer));
  }

  #find(number: number): [page: Float64Array, at: number] {
    const { PAGE_TOTALS, WIDTH } = this.#code;
    const index = Math.floor(number / PAGE_TOTALS);
    let page = this.#openPages.get(index);
    if (!page) this.#openPages.set(index, (page = new Float64Array(PAGE_TOTALS * WIDTH)));
    return [page, (number % PAGE_TOTALS) * WIDTH];
  }

  /** A directory has got its number. */
  begin(number: number, parent: number): void {
    const [page, at] = this.#find(number);
    page[at + this.#code.FLAGS] = PENDING;
    page[at + this.#code.PARENT] = parent;
  }

  /** Adds `count` entries of the directory, which a worker has summed up as the total number `piece` of `totals`. */
  addPiece(number: number, count: number, totals: number[], piece: number): void {
    const { addTotal, ENTRIES, WIDTH } = this.#code;
    const [page, at] = this.#find(number);
    page[at + ENTRIES] += count;
    addTotal(page, at, totals, piece * WIDTH);
  }

  /** Queries have to look into this directory, and into those above it. */
  markIrregular(number: number): void {
    const [page, at] = this.#find(number);
    page[at + this.#code.FLAGS] |= this.#code.IRREGULAR;
  }

  /**
   * Adds each finished subtree to its parent, and passes the pages that are final then to `write`, which gives their
   * offsets. A child's number is above its parent's, so one pass from the highest number down does it.
   */
  fold(unfinished: number[], numbered: number, write: (page: Buffer) => number): void {
    const { FLAGS, PAGE_TOTALS, PARENT, WIDTH } = this.#code;
    const busy = new Set(unfinished);
    for (const [index, page] of [...this.#openPages].sort(([a], [b]) => b - a)) {
      const count = Math.min(PAGE_TOTALS, numbered - index * PAGE_TOTALS);
      let isImmutable = count === PAGE_TOTALS || unfinished.length === 0;
      for (let row = count - 1; row >= 0; row--) {
        const [number, at] = [index * PAGE_TOTALS + row, row * WIDTH];
        if (busy.has(number)) {
          busy.add(page[at + PARENT]);
          isImmutable = false;
        } else if (page[at + FLAGS] & PENDING) {
          this.#finish(number, page, at);
        }
      }
      if (!isImmutable) continue;
      const bytes = Buffer.from(page.buffer, 0, count * WIDTH * 8);
      while (this.pages.length < index) this.pages.push(0);
      this.pages[index] = write(endianness() === 'LE' ? bytes : bytes.swap64());
      this.#openPages.delete(index);
    }
  }

  #finish(number: number, page: Float64Array, at: number): void {
    const { addTotal, BYTES, ENTRIES, FLAGS, LARGEST_SUBTREE, MOST_ENTRIES, PARENT } = this.#code;
    page[at + FLAGS] &= ~PENDING;
    page[at + MOST_ENTRIES] = Math.max(page[at + MOST_ENTRIES], page[at + ENTRIES]);
    if (number === 0) return;
    const [above, parent] = this.#find(page[at + PARENT]);
    addTotal(above, parent, page, at);
    above[parent + LARGEST_SUBTREE] = Math.max(above[parent + LARGEST_SUBTREE], page[at + BYTES]);
  }

  get state(): TotalsState {
    const { deflate } = indexCode().format;
    return {
      pages: [...this.pages],
      openPages: Array.from(this.#openPages, ([index, page]) => [index, deflate(new Uint8Array(page.buffer)).bytes]),
    };
  }
}
