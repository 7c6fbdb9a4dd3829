import type { Rules } from '../rules/rules.js';
import type { Batch } from '../../sources/batch.js';
import { toBytes, SLASH } from '../../shared/names/paths.js';
import { viewOf } from '../../shared/protocol/statx.js';
import type { Location, Output } from '../../shared/protocol/task.js';
import { ByteSink, copyWords } from './bytes.js';
import { forEachSpelling } from './spellings.js';

const MAX_BYTES_PER_CHARACTER = 3;
const SLACK_BYTES = 8;

let prefix = Buffer.allocUnsafeSlow(4096);
let prefixView = viewOf(prefix);

/** Leaves a directory's path and a slash in `prefix`, and gives their length. */
function encodePrefix(shown: string): number {
  const room = shown.length * MAX_BYTES_PER_CHARACTER + SLACK_BYTES;
  if (room > prefix.length) prefixView = viewOf((prefix = Buffer.allocUnsafeSlow(room * 2)));
  let length = shown.isWellFormed() ? prefix.write(shown) : toBytes(shown).copy(prefix);
  if (length > 0 && prefix[length - 1] !== SLASH) prefix[length++] = SLASH;
  return length;
}

/** Writes whole paths, ready for a pipe. */
export class LinesCollector {
  readonly #lines = new ByteSink();
  readonly #terminator: number;
  readonly #rules?: Rules;

  constructor(terminator: number, rules?: Rules) {
    this.#terminator = terminator;
    this.#rules = rules;
  }

  add(batch: Batch, job: Location): number {
    return forEachSpelling(batch, job, this.#rules, (shown) => this.#write(batch, shown));
  }

  #write(batch: Batch, shown: string): number {
    const { count, marks, offsets, lengths, view } = batch;
    let entry = 0;
    while (entry < count && marks[entry] === 0) entry++;
    if (entry === count) return 0;
    const prefixLength = encodePrefix(shown);
    this.#lines.reserve(batch.byteCount + count * prefixLength);
    const lines = this.#lines.view;
    const terminator = this.#terminator;
    const directory = prefixView;
    let at = this.#lines.length;
    let reported = 0;
    for (; entry < count; entry++) {
      if (marks[entry] === 0) continue;
      at = copyWords(directory, 0, prefixLength, lines, at);
      at = copyWords(view, offsets[entry], lengths[entry], lines, at);
      lines.setUint8(at++, terminator);
      reported++;
    }
    this.#lines.length = at;
    return reported;
  }

  finish(): Output {
    return { lines: this.#lines.finish() };
  }
}
