import { viewOf } from '../../shared/protocol/statx.js';

const WORD = 4;
const FIRST_BYTES = 1024;
/** A larger buffer is not kept for the next task. */
const MAX_SPARE_BYTES = 8 * 1024 * 1024;

const spares: DataView[] = [];

/** Bytes gathered in memory that is used again, and handed out as an exact copy that can be transferred. */
export class ByteSink {
  view = spares.pop() ?? viewOf(new Uint8Array(FIRST_BYTES));
  length = 0;

  /** Makes room for this many more bytes, and a word to spare. */
  reserve(count: number): void {
    const needed = this.length + count + WORD;
    if (needed <= this.view.byteLength) return;
    const larger = Buffer.allocUnsafeSlow(Math.max(needed, this.view.byteLength * 2));
    larger.set(this.peek());
    this.view = viewOf(larger);
  }

  /** Good until the next write. */
  peek(): Uint8Array {
    return new Uint8Array(this.view.buffer, 0, this.length);
  }

  finish(): Uint8Array {
    const bytes = Buffer.allocUnsafeSlow(this.length);
    bytes.set(this.peek());
    if (this.view.byteLength <= MAX_SPARE_BYTES) spares.push(this.view);
    return bytes;
  }
}

/**
 * Copies a word at a time, which for a name is several times as fast as a call to Buffer.copy. It may read and write
 * up to three bytes too many. Gives the end in `to`.
 */
export function copyWords(from: DataView, start: number, length: number, to: DataView, at: number): number {
  for (let done = 0; done < length; done += WORD) to.setInt32(at + done, from.getInt32(start + done, true), true);
  return at + length;
}
