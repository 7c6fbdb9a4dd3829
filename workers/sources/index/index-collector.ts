import { ByteSink, copyWords } from '../../engine/collect/bytes.js';
import type { Rules } from '../../engine/rules/rules.js';
import type { Batch, Note } from '../batch.js';
import { hasTotals, PACKED_PIECE_WIDTH, type PackedBlock } from '../../shared/protocol/index-summary.js';
import { DIRECTORY, ENTERED, FOREIGN, SYMLINK, TYPE_BITS } from '../../shared/protocol/kinds.js';
import type { IndexForm } from '../../shared/protocol/plan.js';
import { DEV_MAJOR, DEV_MINOR, inodeIdentityOf, isLinkedFile, STATX_BYTES } from '../../shared/protocol/statx.js';
import type { Location, Output } from '../../shared/protocol/task.js';
import { AttributeWriter, IDENTITY_WORDS, MAX_RECORD_BYTES, STAMP_WORDS, WORDS } from './attributes.js';
import * as format from './format.js';
import * as totals from './totals.js';

/** A block is small enough that a question about a few directories inflates little else. */
const BLOCK_ENTRIES = 2048;
const BLOCK_PIECES = 2048;
const [ID, COUNT, CHILDREN, FLAGS] = [0, 1, 2, 3];

/** Turns examined batches into the compressed blocks of an index. */
export class IndexCollector {
  readonly #rules: Rules;
  readonly #form: IndexForm;
  readonly #words: number;
  readonly #hasTotals: boolean;
  readonly #blocks: PackedBlock[] = [];
  /** The entries' flags, and the low and the high bytes of their names' lengths. */
  readonly #columns = [0, 1, 2].map(() => new Uint8Array(BLOCK_ENTRIES));
  readonly #names = new ByteSink();
  readonly #attributes = new ByteSink();
  #writer = new AttributeWriter();
  #pieces: number[] = [];
  #totals: number[] = [];
  #count = 0;

  constructor(form: IndexForm, rules: Rules) {
    this.#rules = rules;
    this.#form = form;
    this.#words = form.stat ? WORDS : IDENTITY_WORDS;
    this.#hasTotals = hasTotals({ stat: form.stat, followSymlinks: rules.plan.followSymlinks });
  }

  /** A directory has been opened. `stamp` is given if its listing may be used again while that stays the same. */
  begin(id: number, stamp?: DataView, hasExcluded = false): void {
    if (this.#pieces.length >= BLOCK_PIECES * PACKED_PIECE_WIDTH) this.#closeBlock();
    this.#pieces.push(id, 0, 0, (stamp ? format.STAMPED : 0) | (hasExcluded ? format.HAS_EXCLUDED : 0));
    for (let field = 0; this.#hasTotals && field < totals.WIDTH; field++) this.#totals.push(0);
    if (stamp) this.#record(stamp, 0, STAMP_WORDS);
  }

  add(batch: Batch, job: Location, id: number): number {
    const { count, marks, notes } = batch;
    let added = 0;
    for (let entry = 0; entry < count; entry++) {
      if (this.#count === BLOCK_ENTRIES) this.#closeBlock();
      if (this.#pieces[this.#pieces.length - PACKED_PIECE_WIDTH + ID] !== id) this.begin(id);
      const piece = this.#pieces.length - PACKED_PIECE_WIDTH;
      const note = notes?.get(entry);
      if (marks[entry] === 0 && !note) {
        this.#pieces[piece + FLAGS] |= format.HAS_EXCLUDED;
        continue;
      }
      if (this.#hasTotals) this.#addToTotal(batch, entry, note, job);
      this.#addEntry(batch, entry, note);
      this.#pieces[piece + COUNT]++;
      if (batch.kinds[entry] & ENTERED) this.#pieces[piece + CHILDREN]++;
      added++;
    }
    return added;
  }

  #addToTotal({ kinds, statView }: Batch, entry: number, note: Note | undefined, { ancestors }: Location): void {
    const at = this.#totals.length - totals.WIDTH;
    if (note?.failure) return void (this.#totals[at + totals.FLAGS] |= totals.IRREGULAR);
    // The batch has the attributes of a link's target.
    const view = note?.link ?? statView;
    const stat = note?.link ? 0 : entry * STATX_BYTES;
    totals.addEntry(this.#totals, at, view, stat);
    let flags = this.#isOnRootDevice(view, stat) ? 0 : totals.HAS_OTHER_DEVICE;
    if ((kinds[entry] & TYPE_BITS) === DIRECTORY) {
      // An index enters a bind mount of an ancestor, and a sum does not.
      if (!(kinds[entry] & ENTERED) || ancestors!.includes(` ${inodeIdentityOf(view, stat)}@`))
        flags |= totals.IRREGULAR;
      if (this.#rules.mounts.isAutomount(view, stat)) flags |= totals.HAS_OTHER_DEVICE;
    }
    this.#totals[at + totals.FLAGS] |= flags;
  }

  #isOnRootDevice(view: DataView, stat: number): boolean {
    const { device } = this.#form;
    return view.getUint32(stat + DEV_MINOR, true) === device[1] && view.getUint32(stat + DEV_MAJOR, true) === device[0];
  }

  #addEntry(batch: Batch, entry: number, note: Note | undefined): void {
    const kind = batch.kinds[entry];
    const length = batch.lengths[entry];
    const stat = entry * STATX_BYTES;
    let flags = kind & (TYPE_BITS | ENTERED | FOREIGN);
    if (note?.target !== undefined && !note.failure) {
      flags = (flags & ~TYPE_BITS) | SYMLINK | format.HAS_TARGET;
      if (this.#words === WORDS) {
        flags |= format.HAS_OWN;
        this.#record(note.link!, 0, WORDS);
      }
      if (note.target < 0) this.#failure(note.target);
      else this.#record(batch.statView, stat, this.#words);
    } else if (note?.failure) {
      flags |= format.HAS_OWN;
      this.#failure(note.failure);
    } else if (this.#words === WORDS || (kind & TYPE_BITS) === DIRECTORY) {
      flags |= format.HAS_OWN;
      this.#record(batch.statView, stat, this.#words);
    }
    const at = this.#count++;
    this.#columns[0][at] = flags;
    this.#columns[1][at] = length;
    this.#columns[2][at] = length >> 8;
    const names = this.#names;
    names.reserve(length);
    names.length = copyWords(batch.view, batch.offsets[entry], length, names.view, names.length);
  }

  #record(view: DataView, stat: number, words: number): void {
    const sink = this.#attributes;
    if (words === WORDS && isLinkedFile(view, stat)) this.#rules.mounts.setPlaceOfLinkedFile(view, stat);
    const { savedDevice } = this.#form;
    if (this.#isOnRootDevice(view, stat)) {
      view.setUint32(stat + DEV_MAJOR, savedDevice[0], true);
      view.setUint32(stat + DEV_MINOR, savedDevice[1], true);
    }
    sink.reserve(MAX_RECORD_BYTES);
    sink.length = this.#writer.write(view, stat, words, sink.view, sink.length);
  }

  #failure(answer: number): void {
    const sink = this.#attributes;
    sink.reserve(MAX_RECORD_BYTES);
    sink.length = this.#writer.writeFailure(answer, sink.view, sink.length);
  }

  #closeBlock(): void {
    if (this.#pieces.length === 0) return;
    const names = format.deflate(
      Buffer.concat([...this.#columns.map((column) => column.subarray(0, this.#count)), this.#names.peek()]),
    );
    const attributes = format.deflate(this.#attributes.peek());
    this.#blocks.push({
      pieces: this.#pieces,
      totals: this.#totals,
      names: names.bytes,
      namesLength: names.length,
      attributes: attributes.bytes,
      attributesLength: attributes.length,
    });
    this.#pieces = [];
    this.#totals = [];
    this.#count = this.#names.length = this.#attributes.length = 0;
    this.#writer = new AttributeWriter();
  }

  finish(): Output {
    this.#closeBlock();
    this.#names.finish();
    this.#attributes.finish();
    return { blocks: this.#blocks };
  }
}
