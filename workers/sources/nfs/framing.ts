/** Record marking, RFC 5531 section 11: a message is a run of fragments, each after a word that gives its length. */
import { MalformedReply } from './faults.js';
import { WORD, XdrReader } from './xdr.js';

export const LAST_FRAGMENT = 0x80000000;
/** No request asks for more than a mebibyte. The rest is room for headers. */
export const MAX_MESSAGE_BYTES = (1 << 20) + 65_536;

/** Joins what a socket gives, however it is split, into messages. */
export class MessageAssembler {
  readonly #onMessage: (message: XdrReader) => void;
  readonly #message = new XdrReader(Buffer.allocUnsafeSlow(MAX_MESSAGE_BYTES));
  #length = 0;
  #header = 0;
  #headerBytes = 0;
  #fragmentLeft = 0;

  /** The message's bytes are used again once `onMessage` returns. */
  constructor(onMessage: (message: XdrReader) => void) {
    this.#onMessage = onMessage;
  }

  push(chunk: Buffer, byteCount: number): void {
    for (let at = 0; at < byteCount;) {
      if (this.#headerBytes < WORD) {
        this.#header = (this.#header << 8) | chunk[at++];
        if (++this.#headerBytes < WORD) continue;
        this.#fragmentLeft = this.#header & ~LAST_FRAGMENT;
        if (this.#length + this.#fragmentLeft > MAX_MESSAGE_BYTES) {
          throw new MalformedReply(`it is longer than ${MAX_MESSAGE_BYTES} bytes`);
        }
      }
      const copied = chunk.copy(this.#message.bytes, this.#length, at, Math.min(byteCount, at + this.#fragmentLeft));
      at += copied;
      this.#length += copied;
      this.#fragmentLeft -= copied;
      if (this.#fragmentLeft === 0) this.#endFragment();
    }
  }

  #endFragment(): void {
    this.#headerBytes = 0;
    if (!(this.#header & LAST_FRAGMENT)) return;
    this.#message.at = 0;
    this.#message.end = this.#length;
    this.#length = 0;
    this.#onMessage(this.#message);
  }
}
