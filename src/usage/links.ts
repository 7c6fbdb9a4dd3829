import { fromBytes, toBytes } from '../../workers/shared/names/paths.js';
import * as statx from '../../workers/shared/protocol/statx.js';
import { type Amounts, amountsOf } from '../../workers/shared/sums/amounts.js';

const CHUNK_BITS = 14;
const CHUNK_RECORDS = 1 << CHUNK_BITS;
const NAME_CHUNK_BYTES = 1 << 20;

// A record is the part of struct statx from uid to blocks, and then these.
const KEPT_FROM = statx.NLINK;
const KEPT_BYTES = statx.BLOCKS + 8 - KEPT_FROM;
const INO = statx.INO - KEPT_FROM;
const DEVICE = KEPT_BYTES;
const MODIFIED = DEVICE + 8;
const NAME_AT = MODIFIED + 8;
const PLACE = NAME_AT + 8;
const NAMES_SEEN = PLACE + 8;
const TIME = NAMES_SEEN + 4;
const TIME_BYTES = 12;
const RECORD_BYTES = TIME + TIME_BYTES;

export interface Link<Holder> {
  holder: Holder;
  name: string;
  uid: number;
  gid: number;
  modified: number;
  amounts: Amounts;
}

function hash(view: DataView, ino: number, device: number): number {
  let mixed = 0;
  for (const at of [device, device + 4, ino + 4, ino]) {
    mixed = Math.imul(mixed ^ view.getInt32(at, true), 0x9e3779b1);
    mixed ^= mixed >>> 15;
  }
  return mixed;
}

/**
 * One name for each file that has several: the first in a given order, whichever came first in time. It is a hash
 * table in typed arrays, since a Map holds no more than 2^24 keys, and the heap not that many objects.
 */
export class LinkTable<Holder> {
  size = 0;
  readonly #precedes: (a: Holder, aName: string, b: Holder, bName: string) => boolean;
  /** A record's number plus one, or zero. */
  #slots = new Uint32Array(1024);
  readonly #records: DataView[] = [];
  readonly #holders: Holder[][] = [];
  readonly #names: Buffer[] = [];
  #namesUsed = NAME_CHUNK_BYTES;

  /** `timeField` is that of struct statx which is to be kept exactly. */
  constructor(
    precedes: (a: Holder, aName: string, b: Holder, bName: string) => boolean,
    readonly timeField?: number,
  ) {
    this.#precedes = precedes;
  }

  /**
   * `name` in `holder` is a name of the file whose struct statx is at `stat`. With `isNewName`, no name is offered twice.
   * Then more names than a server's file has are those of another with the same number, as in a snapshot.
   */
  offer(view: DataView, stat: number, holder: Holder, name: string, isNewName = false): void {
    const maxNames = isNewName && statx.placeAt(view, stat) !== 0 ? view.getUint32(stat + statx.NLINK, true) : Infinity;
    const mask = this.#slots.length - 1;
    let slot = hash(view, stat + statx.INO, stat + statx.DEV_MAJOR) & mask;
    for (; this.#slots[slot] !== 0; slot = (slot + 1) & mask) {
      const index = this.#slots[slot] - 1;
      if (!this.#isSameFile(index, view, stat) || !this.#countName(index, maxNames)) continue;
      if (this.#precedes(holder, name, this.#holderOf(index), this.#nameOf(index))) this.#name(index, holder, name);
      return;
    }
    this.#slots[slot] = this.size + 1;
    this.#append(view, stat);
    this.#name(this.size++, holder, name);
    if (this.size * 2 > this.#slots.length) this.#grow();
  }

  #countName(index: number, maxNames: number): boolean {
    const records = this.#records[index >>> CHUNK_BITS];
    const at = (index % CHUNK_RECORDS) * RECORD_BYTES + NAMES_SEEN;
    const seen = records.getUint32(at);
    if (seen < maxNames) records.setUint32(at, seen + 1);
    return seen < maxNames;
  }

  #isSameFile(index: number, view: DataView, stat: number): boolean {
    const records = this.#records[index >>> CHUNK_BITS];
    const at = (index % CHUNK_RECORDS) * RECORD_BYTES;
    return (
      records.getInt32(at + INO) === view.getInt32(stat + statx.INO) &&
      records.getInt32(at + INO + 4) === view.getInt32(stat + statx.INO + 4) &&
      records.getInt32(at + DEVICE) === view.getInt32(stat + statx.DEV_MAJOR) &&
      records.getInt32(at + DEVICE + 4) === view.getInt32(stat + statx.DEV_MINOR) &&
      records.getFloat64(at + PLACE) === statx.placeAt(view, stat)
    );
  }

  #append(view: DataView, stat: number): void {
    if (this.size % CHUNK_RECORDS === 0) {
      this.#records.push(new DataView(new ArrayBuffer(CHUNK_RECORDS * RECORD_BYTES)));
      this.#holders.push([]);
    }
    const records = this.#records[this.size >>> CHUNK_BITS];
    const at = (this.size % CHUNK_RECORDS) * RECORD_BYTES;
    for (let word = 0; word < KEPT_BYTES; word += 4)
      records.setInt32(at + word, view.getInt32(stat + KEPT_FROM + word));
    records.setInt32(at + DEVICE, view.getInt32(stat + statx.DEV_MAJOR));
    records.setInt32(at + DEVICE + 4, view.getInt32(stat + statx.DEV_MINOR));
    records.setFloat64(at + PLACE, statx.placeAt(view, stat));
    records.setUint32(at + NAMES_SEEN, 1);
    for (let word = 0; this.timeField && word < TIME_BYTES; word += 4)
      records.setInt32(at + TIME + word, view.getInt32(stat + this.timeField + word));
    records.setFloat64(at + MODIFIED, statx.millisecondsAt(view, stat + statx.MTIME));
  }

  #name(index: number, holder: Holder, name: string): void {
    if (this.#namesUsed + name.length * 3 + 1 > NAME_CHUNK_BYTES) {
      this.#names.push(Buffer.alloc(NAME_CHUNK_BYTES));
      this.#namesUsed = 0;
    }
    const chunk = this.#names.length - 1;
    const start = this.#namesUsed;
    const length = name.isWellFormed()
      ? this.#names[chunk].write(name, start)
      : toBytes(name).copy(this.#names[chunk], start);
    this.#namesUsed += length + 1;
    const at = (index % CHUNK_RECORDS) * RECORD_BYTES;
    this.#records[index >>> CHUNK_BITS].setFloat64(at + NAME_AT, chunk * NAME_CHUNK_BYTES + start);
    this.#holders[index >>> CHUNK_BITS][index % CHUNK_RECORDS] = holder;
  }

  #holderOf(index: number): Holder {
    return this.#holders[index >>> CHUNK_BITS][index % CHUNK_RECORDS];
  }

  #nameOf(index: number): string {
    const position = this.#records[index >>> CHUNK_BITS].getFloat64((index % CHUNK_RECORDS) * RECORD_BYTES + NAME_AT);
    const chunk = this.#names[Math.floor(position / NAME_CHUNK_BYTES)];
    const start = position % NAME_CHUNK_BYTES;
    return fromBytes(chunk.subarray(start, chunk.indexOf(0, start)));
  }

  #grow(): void {
    const slots = (this.#slots = new Uint32Array(this.#slots.length * 2));
    const mask = slots.length - 1;
    for (let index = 0; index < this.size; index++) {
      const at = (index % CHUNK_RECORDS) * RECORD_BYTES;
      let slot = hash(this.#records[index >>> CHUNK_BITS], at + INO, at + DEVICE) & mask;
      while (slots[slot] !== 0) slot = (slot + 1) & mask;
      slots[slot] = index + 1;
    }
  }

  /** Each file once, under the name that won. */
  *[Symbol.iterator](): Generator<Link<Holder>, void> {
    for (let index = 0; index < this.size; index++) {
      const records = this.#records[index >>> CHUNK_BITS];
      const at = (index % CHUNK_RECORDS) * RECORD_BYTES;
      yield {
        holder: this.#holderOf(index),
        name: this.#nameOf(index),
        uid: records.getUint32(at + statx.UID - KEPT_FROM, true),
        gid: records.getUint32(at + statx.GID - KEPT_FROM, true),
        modified: records.getFloat64(at + MODIFIED),
        amounts: {
          ...amountsOf(records, at - KEPT_FROM),
          latest: this.timeField ? statx.nanosecondsAt(records, at + TIME) : undefined,
        },
      };
    }
  }
}
