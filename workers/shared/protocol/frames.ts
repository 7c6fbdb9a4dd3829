/**
 * Messages on a stream of bytes. Node's own channel copies each message twice more, into memory that only a late
 * collection frees; here each part arrives in a buffer of its own, which its reader can discard.
 *
 *   frame = the number of parts | the length of each | the parts          (numbers have 32 bits)
 */
import { deserialize, serialize } from 'node:v8';
import { discard } from '../system/discard.js';
import { bulkOf, type TaskResult } from './task.js';

const WORD = 4;
const NOTHING = new Uint8Array(0);

/** What goes before these parts. */
export function frameHead(parts: Uint8Array[]): Uint8Array {
  return new Uint8Array(Uint32Array.from([parts.length, ...parts.map(({ length }) => length)]).buffer);
}

export class FrameReader {
  readonly #onFrame: (parts: Uint8Array[]) => void;
  /** The count, the lengths, and the parts that have come; the last is being filled. */
  #pieces: Buffer[] = [Buffer.alloc(WORD)];
  #filled = 0;

  constructor(onFrame: (parts: Uint8Array[]) => void) {
    this.#onFrame = onFrame;
  }

  /** It takes the chunk over. */
  push(chunk: Buffer): void {
    for (let at = 0; ; this.#proceed()) {
      const piece = this.#pieces.at(-1)!;
      const copied = chunk.copy(piece, this.#filled, at);
      at += copied;
      if ((this.#filled += copied) < piece.length) return discard(chunk);
    }
  }

  #proceed(): void {
    const [count, lengths, ...parts] = this.#pieces;
    const total = new Uint32Array(count.buffer)[0];
    this.#filled = 0;
    if (lengths && parts.length === total) {
      this.#pieces = [count];
      this.#onFrame(parts);
    } else {
      this.#pieces.push(Buffer.allocUnsafeSlow(lengths ? new Uint32Array(lengths.buffer)[parts.length] : total * WORD));
    }
  }
}

/** A result as parts, so that the thread which passes it on need not look into it. */
export function packResult(result: TaskResult): Uint8Array[] {
  const { lines, entries } = result;
  const rest = {
    ...result,
    lines: lines && NOTHING,
    entries: entries && { ...entries, names: NOTHING, kinds: NOTHING, stats: entries.stats && NOTHING },
  };
  return [serialize(rest), ...bulkOf(result).filter((bytes) => bytes !== undefined)];
}

export function unpackResult(parts: Uint8Array[]): TaskResult {
  const result = deserialize(parts.shift()!) as TaskResult;
  const { entries } = result;
  result.lines &&= parts.shift();
  if (entries) {
    entries.names = parts.shift()!;
    entries.kinds = parts.shift()!;
    entries.stats &&= parts.shift();
  }
  return result;
}
