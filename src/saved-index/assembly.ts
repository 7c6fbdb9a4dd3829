import { inflateRawSync } from 'node:zlib';
import {
  hasTotals,
  type IndexScope,
  type IndexSummary,
  PACKED_PIECE_WIDTH,
  type PackedBlock,
} from '../../workers/shared/protocol/index-summary.js';
import type { TaskResult } from '../../workers/shared/protocol/task.js';
import { indexCode } from '../../workers/entry/index-loader.js';
import { type TotalsState, TotalsTable } from './fold-totals.js';

/** A directory's number in the index, and its parent's. */
export type Numbers = [own: number, parent: number];

/** All that it takes to go on with an assembly. */
export interface AssemblyState {
  length: number;
  numbered: number;
  /** The offset of each page of the table that has been written, and zero for the others, which are here, deflated. */
  pages: number[];
  openPages: [index: number, page: Uint8Array][];
  totals?: TotalsState;
}

const TWO_TO_32 = 2 ** 32;

/** Numbers the directories, and lays the workers' blocks and the table out as the bytes of an index. */
export class Assembly {
  /** Bytes that are yet to be written, and where the file ends with them. */
  readonly unwritten: Buffer[] = [];
  length = 0;
  numbered: number;
  readonly #format = indexCode().format;
  readonly #pages: number[];
  readonly #openPages = new Map<number, Buffer>();
  readonly #totals?: TotalsTable;

  constructor({ length, numbered, pages, openPages, totals }: AssemblyState) {
    this.length = length;
    this.numbered = numbered;
    this.#pages = [...pages];
    for (const [index, page] of openPages) this.#openPages.set(index, inflateRawSync(page));
    this.#totals = totals && new TotalsTable(totals);
  }

  static begin(scope: IndexScope): Assembly {
    const numbered = scope.maxDepth === 0 ? 0 : 1;
    const totals = hasTotals(scope) ? { pages: [], openPages: [] } : undefined;
    const assembly = new Assembly({ length: 0, numbered, pages: [], openPages: [], totals });
    assembly.#append(assembly.#format.createHeader());
    if (numbered > 0) assembly.#totals?.begin(0, 0);
    return assembly;
  }

  /** The state with no way to the rows that an unfinished directory has so far. */
  static withoutRows(state: AssemblyState, directory: number): AssemblyState {
    const assembly = new Assembly(state);
    // What those rows have added to its total cannot be taken out again.
    assembly.#totals?.markIrregular(directory);
    const { PAGE_DIRECTORIES } = assembly.#format;
    assembly
      .#openPage(Math.floor(directory / PAGE_DIRECTORIES))
      .writeBigUInt64LE(0n, (directory % PAGE_DIRECTORIES) * 8);
    return assembly.#state();
  }

  #openPage(index: number): Buffer {
    let page = this.#openPages.get(index);
    if (!page) this.#openPages.set(index, (page = Buffer.alloc(this.#format.PAGE_DIRECTORIES * 8)));
    return page;
  }

  #append(bytes: Buffer): number {
    this.unwritten.push(bytes);
    this.length += bytes.length;
    return this.length - bytes.length;
  }

  #appendBlock(kind: number, ...sections: { bytes: Uint8Array; length: number }[]): number {
    return this.#append(this.#format.createBlock(kind, this.length, sections));
  }

  /** Adds a row to the next block, and makes that the last block of its directory. */
  #addRow(
    rows: number[],
    [own, parent]: Numbers,
    firstChild: number,
    count: number,
    flags: number,
    failure = 0,
    levelsUp = 0,
  ): void {
    const { PAGE_DIRECTORIES } = this.#format;
    const page = this.#openPage(Math.floor(own / PAGE_DIRECTORIES));
    const at = (own % PAGE_DIRECTORIES) * 8;
    rows.push(
      own,
      parent,
      firstChild,
      count,
      flags,
      failure,
      levelsUp,
      page.readUInt32LE(at),
      page.readUInt32LE(at + 4),
    );
    page.writeUInt32LE(this.length % TWO_TO_32, at);
    page.writeUInt32LE(Math.floor(this.length / TWO_TO_32), at + 4);
  }

  #appendEntries(rows: number[], block?: PackedBlock): void {
    const { deflate, ENTRIES } = this.#format;
    const plain = Buffer.allocUnsafe(rows.length * 4);
    rows.forEach((word, at) => plain.writeUInt32LE(word, at * 4));
    const sections = block
      ? [
          { bytes: block.names, length: block.namesLength },
          { bytes: block.attributes, length: block.attributesLength },
        ]
      : [];
    this.#appendBlock(ENTRIES, deflate(plain), ...sections);
  }

  /** Takes a task's result, given the numbers of its jobs. Gives those of each id. */
  add({ blocks = [], failures }: TaskResult, jobs: Numbers[]): Numbers[] {
    const byId = [...jobs];
    for (const block of blocks) {
      const rows: number[] = [];
      for (let at = 0; at < block.pieces.length; at += PACKED_PIECE_WIDTH) {
        const [id, count, children, flags] = block.pieces.slice(at, at + PACKED_PIECE_WIDTH);
        if (this.numbered + children >= TWO_TO_32) throw new RangeError('an index holds fewer than 2^32 directories');
        this.#addRow(rows, byId[id], children > 0 ? this.numbered : 0, count, flags);
        const [own] = byId[id];
        this.#totals?.addPiece(own, count, block.totals, at / PACKED_PIECE_WIDTH);
        for (let child = 0; child < children; child++) {
          this.#totals?.begin(this.numbered, own);
          byId.push([this.numbered++, own]);
        }
      }
      this.#appendEntries(rows, block);
    }
    // That of one entry is with the entry.
    for (const { id, answer, scope, syscall, levelsUp } of failures.filter(
      (each) => each.scope !== 'entry' || each.subtree !== undefined,
    )) {
      const rows: number[] = [];
      const flags =
        scope === 'unopened' && syscall === 'open' ? this.#format.FAILED_TO_OPEN : this.#format.FAILED_TO_READ;
      this.#addRow(rows, byId[id], 0, 0, flags, -answer, levelsUp === undefined ? 0 : levelsUp + 1);
      this.#totals?.markIrregular(byId[id][0]);
      this.#appendEntries(rows);
    }
    return byId;
  }

  /** Writes the pages of the table and of the totals that no job can change any more. */
  #closePages(unfinished: Numbers[], isLast: boolean): void {
    const { deflate, PAGE_DIRECTORIES, TABLE_PAGE, TOTALS_PAGE } = this.#format;
    const numbers = unfinished.map(([own]) => own);
    this.#totals?.fold(numbers, this.numbered, (page) => this.#appendBlock(TOTALS_PAGE, deflate(page)));
    const busy = new Set(numbers.map((own) => Math.floor(own / PAGE_DIRECTORIES)));
    for (const [index, page] of this.#openPages) {
      const count = Math.min(PAGE_DIRECTORIES, this.numbered - index * PAGE_DIRECTORIES);
      if (busy.has(index) || (count < PAGE_DIRECTORIES && !isLast)) continue;
      while (this.#pages.length < index) this.#pages.push(0);
      this.#pages[index] = this.#appendBlock(TABLE_PAGE, deflate(page.subarray(0, count * 8)));
      this.#openPages.delete(index);
    }
  }

  snapshot(unfinished: Numbers[]): AssemblyState {
    this.#closePages(unfinished, false);
    return this.#state();
  }

  #state(): AssemblyState {
    const openPages = Array.from(this.#openPages, ([index, page]): [number, Uint8Array] => [
      index,
      this.#format.deflate(page).bytes,
    ]);
    return {
      length: this.length,
      numbered: this.numbered,
      pages: [...this.#pages],
      openPages,
      totals: this.#totals?.state,
    };
  }

  finish(known: Omit<IndexSummary, 'numbered' | 'pages' | 'totals'>): IndexSummary {
    const { createTrailer, deflate, PAGE_DIRECTORIES, SUMMARY } = this.#format;
    // A page has had no row if all its directories were dropped from a checkpoint.
    for (let index = 0; index * PAGE_DIRECTORIES < this.numbered; index++)
      if (!this.#pages[index]) this.#openPage(index);
    this.#closePages([], true);
    const summary = { ...known, numbered: this.numbered, pages: this.#pages, totals: this.#totals?.pages };
    const json = Buffer.from(JSON.stringify(summary));
    this.#append(createTrailer(this.#appendBlock(SUMMARY, deflate(json))));
    return summary;
  }
}
