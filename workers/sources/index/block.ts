import { DIRECTORY, ENTERED, SYMLINK, TYPE_BITS, TYPE_NAMES, UNKNOWN } from '../../shared/protocol/kinds.js';
import { fromBytes, DOT, SLASH } from '../../shared/names/paths.js';
import { viewOf } from '../../shared/protocol/statx.js';
import { type Attributes, decodeAttributes, WORDS } from './attributes.js';
import * as format from './format.js';

const { ROW_WORDS, HAS_OWN, HAS_TARGET } = format;

const MAX_NAME_BYTES = 4095;
const MAX_ENTRIES = 65_536;
export const SLACK_BYTES = 4;

/** Fresh memory costs a page fault for each 4 KiB, and is freed only by a full collection. */
let spare: Attributes | undefined;

/** A block of entries. Whoever wrote it is not trusted, so all of it is checked before any is used. */
export class Block {
  readonly rows: Uint32Array;
  /** For each row, and one beyond: its first entry. */
  readonly firstEntries: Int32Array;
  readonly flags: Uint8Array;
  /** Entry i has its name from `starts[i]` up to `starts[i + 1]`. */
  readonly names: Buffer;
  readonly view: DataView;
  readonly starts: Int32Array;
  /** For each entry its first record, and the number of its directory if it was entered; for each row its stamp's record. */
  readonly records: Int32Array;
  readonly children: Uint32Array;
  readonly stamps: Int32Array;
  readonly childCounts: Int32Array;
  /** About how much memory it takes. */
  readonly weight: number;
  /** For the reader's cache. */
  usedAt = 0;
  readonly #recordCount: number;
  readonly #inflateAttributes: () => Buffer;
  readonly #damaged: (problem: string) => Error;
  #attributes?: Attributes;
  #rowsByNumber?: Map<number, number[]>;

  /** What `inflate` gives has SLACK_BYTES to spare after it, since names are read a word at a time. */
  constructor(inflate: (section: number) => Buffer, damaged: (problem: string) => Error) {
    const rowBytes = inflate(0);
    const plain = inflate(1);
    this.#inflateAttributes = () => inflate(2);
    this.#damaged = damaged;
    const rowCount = rowBytes.length / (ROW_WORDS * 4);
    if (!Number.isInteger(rowCount) || rowCount > MAX_ENTRIES) throw damaged('a block has a wrong number of rows');
    const rows = (this.rows = new Uint32Array(rowCount * ROW_WORDS));
    const rowView = viewOf(rowBytes);
    for (let at = 0; at < rows.length; at++) rows[at] = rowView.getUint32(at * 4, true);
    let count = 0;
    this.firstEntries = new Int32Array(rowCount + 1);
    for (let row = 0; row < rowCount; row++) this.firstEntries[row + 1] = count += rows[row * ROW_WORDS + format.COUNT];
    if (count > MAX_ENTRIES || count * 4 > plain.length) throw damaged('a block has more entries than names');
    this.flags = plain.subarray(0, count);
    this.names = plain.subarray(count * 3);
    this.view = new DataView(plain.buffer, this.names.byteOffset);
    this.starts = this.#findNames(plain, count);
    this.records = new Int32Array(count);
    this.children = new Uint32Array(count);
    this.childCounts = new Int32Array(rowCount);
    this.stamps = new Int32Array(rowCount);
    this.#recordCount = this.#number(rowCount);
    this.weight = plain.length * 2 + rowBytes.length * 4 + count * 16 + this.#recordCount * WORDS * 4;
  }

  #findNames(plain: Buffer, count: number): Int32Array {
    const { names } = this;
    const starts = new Int32Array(count + 1);
    for (let entry = 0, at = 0; entry < count; entry++) {
      const length = plain[count + entry] | (plain[2 * count + entry] << 8);
      const isDots = length <= 2 && names[at] === DOT && names[at + length - 1] === DOT;
      if (length === 0 || length > MAX_NAME_BYTES || isDots)
        throw this.#damaged("it has a name that is empty, too long, '.' or '..'");
      starts[entry + 1] = at += length;
    }
    if (starts[count] !== names.length) throw this.#damaged('the names of a block do not fill it');
    if (names.includes(SLASH) || names.includes(0)) throw this.#damaged('it has a name with a slash or a NUL');
    return starts;
  }

  #number(rowCount: number): number {
    const { rows, flags, records, children, firstEntries } = this;
    let record = 0;
    for (let row = 0; row < rowCount; row++) {
      this.stamps[row] = rows[row * ROW_WORDS + format.FLAGS] & format.STAMPED ? record++ : -1;
      let child = rows[row * ROW_WORDS + format.FIRST_CHILD];
      for (let entry = firstEntries[row]; entry < firstEntries[row + 1]; entry++) {
        const flag = flags[entry];
        const type = flag & TYPE_BITS;
        const isSound = type === SYMLINK || (!(flag & HAS_TARGET) && (type === DIRECTORY || !(flag & ENTERED)));
        if (!isSound || !(TYPE_NAMES[type] || (type === UNKNOWN && flag & HAS_OWN)))
          throw this.#damaged('an entry has a wrong type');
        records[entry] = record;
        if (flag & HAS_OWN) record++;
        if (flag & HAS_TARGET) record++;
        if (flag & ENTERED) children[entry] = child++;
      }
      this.childCounts[row] = child - rows[row * ROW_WORDS + format.FIRST_CHILD];
    }
    return record;
  }

  /** They are inflated when the first is asked for. */
  get attributes(): Attributes {
    if (this.#attributes) return this.#attributes;
    this.#attributes = decodeAttributes(this.#inflateAttributes(), this.#recordCount, spare);
    spare = undefined;
    if (!this.#attributes) throw this.#damaged('the attributes of a block do not fit its entries');
    return this.#attributes;
  }

  /** Passes the memory of its attributes on to another block. It can decode them again. */
  release(): void {
    spare = this.#attributes ?? spare;
    this.#attributes = undefined;
  }

  word(row: number, word: number): number {
    return this.rows[row * ROW_WORDS + word];
  }

  rowsOf(number: number): number[] | undefined {
    if (!this.#rowsByNumber) {
      const byNumber = (this.#rowsByNumber = new Map<number, number[]>());
      for (let row = 0; row < this.stamps.length; row++) {
        const own = this.word(row, format.NUMBER);
        if (!byNumber.get(own)?.push(row)) byNumber.set(own, [row]);
      }
    }
    return this.#rowsByNumber.get(number);
  }

  /** The row of a directory whose last piece is in this block, if that is its only one, with no failure and no child. */
  rowOfLeaf(number: number, parent: number): number | undefined {
    const rows = this.rowsOf(number);
    if (rows?.length !== 1) return undefined;
    const row = rows[0];
    const hasFailure = this.word(row, format.FLAGS) & (format.FAILED_TO_OPEN | format.FAILED_TO_READ);
    const hasEarlierPiece = this.word(row, format.PREVIOUS) || this.word(row, format.PREVIOUS + 1);
    const isLeaf = !hasFailure && !hasEarlierPiece && this.childCounts[row] === 0;
    return isLeaf && this.word(row, format.PARENT) === parent ? row : undefined;
  }

  name(entry: number): string {
    const { names, starts } = this;
    const text = names.toString('latin1', starts[entry], starts[entry + 1]);
    return /[\x80-\xff]/.test(text) ? fromBytes(names.subarray(starts[entry], starts[entry + 1])) : text;
  }
}
