/** NFSv4.1, RFC 8881. */
import { randomUUID } from 'node:crypto';
import { type Answer, Client, namesIn, wireName } from './client.js';
import { failureOf } from './faults.js';
import { HYPER, type Page, type PageBuilder, type Position } from './page.js';
import type { Volume } from './volume.js';
import { MAX_HANDLE_BYTES, readAttributes, writeBitmap } from './v4-attributes.js';
import { Batcher } from './v4-batcher.js';
import { readStatus, Session } from './v4-session.js';
import type { Opaque, XdrReader } from './xdr.js';

const GETATTR = 9;
const GETFH = 10;
const LOOKUP = 15;
const PUTFH = 22;
const PUTROOTFH = 24;
const READDIR = 26;

/** Upper bounds: on a request without its handle and name, and on a reply without a listing. */
const REQUEST_BYTES = 64;
const REPLY_BYTES = 4096;
const LISTING_OVERHEAD_BYTES = 64;

function readEntry(reply: XdrReader, builder: PageBuilder): number {
  const cookieAt = reply.skip(HYPER);
  builder.setCookie(cookieAt);
  builder.readName();
  readAttributes(reply, builder);
  return cookieAt;
}

export class V4Client extends Client<Batcher> {
  readonly #owner = `widewalk ${randomUUID()}`;

  protected async connect(): Promise<Batcher> {
    return new Batcher(await Session.open(this.server, this.#owner), this.server);
  }

  async root(path: string): Promise<Opaque> {
    const handle = await this.ask((batcher) =>
      batcher.send({
        operations: 2,
        requestBytes: REQUEST_BYTES,
        replyBytes: REPLY_BYTES,
        encode: (call) => call.words(PUTROOTFH, GETFH),
        decode: (reply) => readStatus(reply, PUTROOTFH) || readStatus(reply, GETFH) || reply.opaque(MAX_HANDLE_BYTES),
      }),
    );
    if (typeof handle === 'number') throw failureOf('PUTROOTFH', handle);
    return this.descend(handle, namesIn(path));
  }

  #readOne(reply: XdrReader, volume: Volume): Page {
    const builder = this.builder.start(reply, volume);
    builder.begin();
    readAttributes(reply, builder);
    return builder.finish();
  }

  attributes(volume: Volume, handle: Opaque): Answer {
    return this.ask((batcher) =>
      batcher.send({
        operations: 2,
        requestBytes: REQUEST_BYTES + handle.length,
        replyBytes: REPLY_BYTES,
        encode: (call) => writeBitmap(call.word(PUTFH).opaque(handle).word(GETATTR), false),
        decode: (reply) => readStatus(reply, PUTFH) || readStatus(reply, GETATTR) || this.#readOne(reply, volume),
      }),
    );
  }

  lookUp(volume: Volume, directory: Opaque, name: string): Answer {
    const bytes = wireName(name);
    return this.ask((batcher) =>
      batcher.send({
        operations: 3,
        requestBytes: REQUEST_BYTES + directory.length + bytes.length,
        replyBytes: REPLY_BYTES,
        encode: (call) =>
          writeBitmap(call.word(PUTFH).opaque(directory).word(LOOKUP).opaque(bytes).word(GETATTR), false),
        decode: (reply) =>
          readStatus(reply, PUTFH) ||
          readStatus(reply, LOOKUP) ||
          readStatus(reply, GETATTR) ||
          this.#readOne(reply, volume),
      }),
    );
  }

  list(volume: Volume, directory: Opaque, from: Position, maxBytes: number): Answer {
    return this.ask((batcher) => {
      const byteCount = Math.min(maxBytes, this.server.maxReplyBytes, batcher.maxReplyBytes - LISTING_OVERHEAD_BYTES);
      return batcher.send({
        operations: 2,
        requestBytes: REQUEST_BYTES + directory.length,
        replyBytes: byteCount + LISTING_OVERHEAD_BYTES,
        encode(call) {
          call.word(PUTFH).opaque(directory);
          call.word(READDIR).fixed(from.cookie).fixed(from.verifier).word(byteCount).word(byteCount);
          writeBitmap(call, true);
        },
        decode: (reply) =>
          readStatus(reply, PUTFH) ||
          readStatus(reply, READDIR) ||
          this.builder.start(reply, volume).readListing(from, readEntry),
      });
    });
  }
}
