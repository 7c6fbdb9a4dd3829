import { Rules } from '../rules/rules.js';
import { Batch } from '../../sources/batch.js';
import { type Column, FIELD_OFFSETS } from '../../shared/protocol/columns.js';
import { TYPE_BITS, TYPE_NAMES } from '../../shared/protocol/kinds.js';
import { toBytes } from '../../shared/names/paths.js';
import * as statx from '../../shared/protocol/statx.js';
import type { RecordsForm } from '../../shared/protocol/plan.js';
import type { Location, Output } from '../../shared/protocol/task.js';
import { ByteSink, copyWords } from './bytes.js';
import { Cell, type Layout, layoutOf } from './layouts.js';
import { forEachSpelling } from './spellings.js';

/** No number or time is longer. */
const MAX_CELL_BYTES = 48;
/** What one byte of a path can come to in a record: as a key, and escaped in the path and in the name. */
const MAX_GROWTH = 13;
const ZERO = 0x30;
const SLACK_BYTES = 4;

/** Text, ready for `copyWords`. */
class Bytes {
  readonly view: DataView;
  readonly length: number;

  constructor(text: string) {
    const bytes = toBytes(`${text}\0\0\0\0`);
    this.view = statx.viewOf(bytes);
    this.length = bytes.length - SLACK_BYTES;
  }

  copy(to: DataView, at: number): number {
    return copyWords(this.view, 0, this.length, to, at);
  }
}

const TYPE_BYTES = Array.from({ length: TYPE_BITS + 1 }, (_, type) => new Bytes(TYPE_NAMES[type] ?? 'unknown'));

function writeWord(value: number, to: DataView, at: number): number {
  let end = at + 1;
  for (let rest = value; rest >= 10; rest = (rest / 10) >>> 0) end++;
  for (let rest = value, digit = end - 1; digit >= at; digit--) {
    const next = (rest / 10) >>> 0;
    to.setUint8(digit, ZERO + rest - next * 10);
    rest = next;
  }
  return end;
}

function writeAscii(text: string, to: DataView, at: number): number {
  for (let index = 0; index < text.length; index++) to.setUint8(at + index, text.charCodeAt(index));
  return at + text.length;
}

/** One cell of a record. It keeps the text of its last value, since neighbours often have the same. */
class Slot {
  readonly before: Bytes;
  readonly offset: number;
  readonly text = new DataView(new ArrayBuffer(MAX_CELL_BYTES + SLACK_BYTES));
  length = -1;
  readonly #words = new Int32Array(3);

  constructor(
    readonly kind: Cell,
    readonly column: Column,
    before: string,
  ) {
    this.before = new Bytes(before);
    this.offset = FIELD_OFFSETS[column] ?? 0;
  }

  /** Whether the value is that of the last call. */
  repeats(first: number, second: number, third: number): boolean {
    const words = this.#words;
    if (this.length >= 0 && words[0] === first && words[1] === second && words[2] === third) return true;
    words[0] = first;
    words[1] = second;
    words[2] = third;
    return false;
  }
}

/** A form's layout, ready for use. */
class Format {
  readonly layout: Layout;
  readonly slots: Slot[];
  readonly after: Bytes;
  readonly fixedBytes: number;

  constructor(form: RecordsForm) {
    this.layout = layoutOf(form);
    this.slots = this.layout.cells.map(({ kind, column, before }) => new Slot(kind, column, before));
    this.after = new Bytes(this.layout.after + form.terminator);
    this.fixedBytes = this.slots.reduce((sum, slot) => sum + slot.before.length + MAX_CELL_BYTES, this.after.length);
  }
}

const formats = new WeakMap<RecordsForm, Format>();

/** Writes a line of JSON, CSV or text for each entry. The usual entry is copied byte for byte, and makes no string. */
export class RecordsCollector {
  readonly #lines = new ByteSink();
  readonly #form: RecordsForm;
  readonly #format: Format;
  readonly #rules?: Rules;
  #notUtf8 = 0;

  constructor(form: RecordsForm, rules?: Rules) {
    if (!formats.has(form)) formats.set(form, new Format(form));
    this.#form = form;
    this.#format = formats.get(form)!;
    this.#rules = rules;
  }

  add(batch: Batch, job: Location): number {
    return forEachSpelling(batch, job, this.#rules, (shown) => this.#write(batch, shown, job.depth + 1));
  }

  #write(batch: Batch, shown: string, depth: number): number {
    const { layout, fixedBytes } = this.#format;
    const directory = shown === '' || shown.endsWith('/') ? shown : `${shown}/`;
    let prefix: Bytes | undefined;
    let isPlainDirectory = false;
    let reported = 0;
    for (let entry = 0; entry < batch.count; entry++) {
      if (batch.marks[entry] === 0) continue;
      if (!prefix) {
        prefix = new Bytes(directory);
        isPlainDirectory = layout.path(directory) === directory;
      }
      this.#lines.reserve(fixedBytes + (prefix.length + batch.lengths[entry]) * MAX_GROWTH);
      if (this.#form.isKeyed)
        this.#lines.length = new Bytes(`${directory}${batch.name(entry)}\0`).copy(this.#lines.view, this.#lines.length);
      const name = isPlainDirectory && this.#isPlain(batch, entry) ? undefined : batch.name(entry);
      if (name !== undefined && !(directory + name).isWellFormed()) this.#notUtf8++;
      this.#writeRecord(batch, entry, prefix, depth, directory, name);
      reported++;
    }
    return reported;
  }

  #isPlain({ bytes, offsets, lengths }: Batch, entry: number): boolean {
    const { isSpecial } = this.#format.layout;
    const start = offsets[entry];
    let special = 0;
    for (let at = start + lengths[entry] - 1; at >= start; at--) special |= isSpecial[bytes[at]];
    // What matters only at the start of a cell lies below the digits, or is = or @.
    const first = bytes[start];
    return special === 0 && first >= 0x2e && first !== 0x3d && first !== 0x40;
  }

  /** `name` is given if the entry's text needs care. */
  #writeRecord(batch: Batch, entry: number, prefix: Bytes, depth: number, directory: string, name?: string): void {
    const { layout, slots, after } = this.#format;
    const { statView } = batch;
    const to = this.#lines.view;
    let at = this.#lines.length;
    for (let index = 0; index < slots.length; index++) {
      const slot = slots[index];
      const field = entry * statx.STATX_BYTES + slot.offset;
      at = slot.before.copy(to, at);
      switch (slot.kind) {
        case Cell.Path:
          if (name !== undefined) at = new Bytes(layout.path(directory + name)).copy(to, at);
          else at = copyWords(batch.view, batch.offsets[entry], batch.lengths[entry], to, prefix.copy(to, at));
          break;
        case Cell.Name:
          if (name !== undefined) at = new Bytes(layout.text(name)).copy(to, at);
          else at = copyWords(batch.view, batch.offsets[entry], batch.lengths[entry], to, at);
          break;
        case Cell.PathBytes:
          if (name !== undefined && !(directory + name).isWellFormed())
            at = writeAscii(toBytes(directory + name).toString('hex'), to, at);
          break;
        case Cell.Type:
          at = TYPE_BYTES[batch.kinds[entry] & TYPE_BITS].copy(to, at);
          break;
        case Cell.Depth:
          at = writeWord(depth, to, at);
          break;
        case Cell.Short:
          at = writeWord(statView.getUint16(field, true), to, at);
          break;
        case Cell.Word:
          at = writeWord(statView.getUint32(field, true), to, at);
          break;
        case Cell.Long:
          if (statView.getUint32(field + 4, true) === 0) at = writeWord(statView.getUint32(field, true), to, at);
          else at = writeAscii(`${statx.amountAt(statView, field, 1)}`, to, at);
          break;
        default:
          at = copyWords(slot.text, 0, this.#remember(slot, statView, field), to, at);
      }
    }
    this.#lines.length = after.copy(to, at);
  }

  /** Leaves the text of a time or a device in its slot, and gives its length. */
  #remember(slot: Slot, view: DataView, field: number): number {
    const isTime = slot.kind === Cell.Time;
    if (
      slot.repeats(
        view.getInt32(field, true),
        view.getInt32(field + 4, true),
        isTime ? view.getInt32(field + 8, true) : 0,
      )
    )
      return slot.length;
    const text = isTime
      ? this.#format.layout.time(view, field)
      : `${statx.packDevice(view.getUint32(field, true), view.getUint32(field + 4, true))}`;
    return (slot.length = writeAscii(text, slot.text, 0));
  }

  finish(): Output {
    return { lines: this.#lines.finish(), notUtf8: this.#notUtf8 };
  }
}
