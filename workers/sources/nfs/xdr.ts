/** XDR, RFC 4506: big-endian words, and bytes padded to a whole word. */
import { viewOf } from '../../shared/protocol/statx.js';
import { MalformedReply } from './faults.js';

export const WORD = 4;

/** Handles, cookies and ids, which are never looked into: one Latin-1 character for each byte. */
export type Opaque = string;

export function padded(length: number): number {
  return length + (-length & (WORD - 1));
}

export class XdrWriter {
  length = 0;
  #bytes = Buffer.allocUnsafeSlow(4096);
  #view = viewOf(this.#bytes);

  #reserve(byteCount: number): number {
    const at = this.length;
    this.length += byteCount;
    if (this.length > this.#bytes.length)
      this.#view = viewOf((this.#bytes = Buffer.concat([this.#bytes], this.length * 2)));
    return at;
  }

  word(value: number): this {
    return this.setWord(this.#reserve(WORD), value);
  }

  words(...values: number[]): this {
    for (const value of values) this.word(value);
    return this;
  }

  setWord(at: number, value: number): this {
    this.#view.setInt32(at, value);
    return this;
  }

  /** Bytes whose length the protocol fixes. */
  fixed(value: Opaque): this {
    const at = this.#reserve(padded(value.length));
    const bytes = this.#bytes;
    // For a few bytes, a loop is quicker than a call to Buffer.write.
    for (let index = 0; index < value.length; index++) bytes[at + index] = value.charCodeAt(index);
    for (let end = at + value.length; end < this.length; end++) bytes[end] = 0;
    return this;
  }

  opaque(value: Opaque): this {
    return this.word(value.length).fixed(value);
  }

  /** A copy of what was written. The writer is then empty. */
  take(): Buffer {
    const copy = Buffer.from(this.#bytes.subarray(0, this.length));
    this.length = 0;
    return copy;
  }
}

/** Reads one message. Nothing is read past its end, and no length in it is believed before it is checked. */
export class XdrReader {
  readonly bytes: Buffer;
  readonly view: DataView;
  at = 0;
  end: number;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
    this.view = viewOf(bytes);
    this.end = bytes.length;
  }

  /** Passes over bytes and their padding, and gives where they start. */
  skip(byteCount: number): number {
    const start = this.at;
    if ((this.at = start + padded(byteCount)) > this.end) throw new MalformedReply('it ends too soon');
    return start;
  }

  word(): number {
    if ((this.at += WORD) > this.end) throw new MalformedReply('it ends too soon');
    return this.view.getUint32(this.at - WORD);
  }

  flag(): boolean {
    const value = this.word();
    if (value > 1) throw new MalformedReply(`${value} stands for a boolean`);
    return value === 1;
  }

  length(limit: number): number {
    const length = this.word();
    if (length > limit) throw new MalformedReply(`a length of ${length} is over its limit of ${limit}`);
    return length;
  }

  textAt(start: number, length: number): Opaque {
    return this.bytes.toString('latin1', start, start + length);
  }

  fixed(length: number): Opaque {
    return this.textAt(this.skip(length), length);
  }

  opaque(limit: number): Opaque {
    return this.fixed(this.length(limit));
  }
}
