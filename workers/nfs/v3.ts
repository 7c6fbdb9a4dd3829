/** NFSv3, RFC 1813. */
import { ATIME, CTIME, GID, INO, MTIME, NLINK, SIZE, UID } from '../protocol/statx.js';
import { type Answer, Client, wireName } from './client.js';
import { failureOf } from './faults.js';
import { HYPER, type Page, type PageBuilder, type Position } from './page.js';
import type { Volume } from './volume.js';
import type { Connection, Decode, Encode } from './rpc.js';
import { connectTo, MAX_HANDLE_BYTES, mountNearest } from './v3-setup.js';
import { type Opaque, WORD, type XdrReader } from './xdr.js';

const NFS = { number: 100_003, version: 3 };
const NULL = 0;
const GETATTR = 1;
const LOOKUP = 3;
const READDIRPLUS = 17;
const FSINFO = 19;

/** The offsets in a fattr3. */
const FATTR = { mode: 4, nlink: 8, uid: 12, gid: 16, size: 20, used: 28, fsid: 44, fileid: 52, times: 60, end: 84 };
const TIME_FIELDS = [ATIME, MTIME, CTIME];
/** The sizes for reads and writes, which come before dtpref. */
const FSINFO_SIZES = 6;
const MIN_PREFERRED_BYTES = 4096;

function readAttributes(reply: XdrReader, builder: PageBuilder): void {
  const { view } = reply;
  const at = reply.skip(FATTR.end);
  builder.setType(view.getUint32(at), view.getInt32(at + FATTR.mode), builder.volume.hasFsid(view, at + FATTR.fsid, 2));
  builder.setWord(NLINK, view.getInt32(at + FATTR.nlink));
  builder.setWord(UID, view.getInt32(at + FATTR.uid));
  builder.setWord(GID, view.getInt32(at + FATTR.gid));
  builder.setHyper(SIZE, at + FATTR.size);
  builder.setBlocks(at + FATTR.used);
  builder.setHyper(INO, at + FATTR.fileid);
  for (let index = 0; index < TIME_FIELDS.length; index++) {
    const time = at + FATTR.times + index * HYPER;
    // The seconds are unsigned, so their upper word stays zero.
    builder.setWord(TIME_FIELDS[index], view.getInt32(time));
    builder.setWord(TIME_FIELDS[index] + HYPER, view.getInt32(time + WORD));
  }
}

function skipOptionalAttributes(reply: XdrReader): void {
  if (reply.flag()) reply.skip(FATTR.end);
}

function readEntry(reply: XdrReader, builder: PageBuilder): number {
  builder.setListedInode(reply.skip(HYPER));
  builder.readName();
  const cookieAt = reply.skip(HYPER);
  builder.setCookie(cookieAt);
  if (reply.flag()) readAttributes(reply, builder);
  const handleLength = reply.flag() ? reply.length(MAX_HANDLE_BYTES) : 0;
  builder.commit(reply.skip(handleLength), handleLength);
  return cookieAt;
}

function readPreferredBytes(reply: XdrReader): { preferredBytes: number } {
  skipOptionalAttributes(reply);
  reply.skip(FSINFO_SIZES * WORD);
  return { preferredBytes: Math.max(MIN_PREFERRED_BYTES, reply.word()) };
}

export class V3Client extends Client<Connection> {
  #maxReplyBytes = this.server.maxReplyBytes;

  protected async connect(): Promise<Connection> {
    const connection = await connectTo(this.server, NFS);
    // A server that accepts connections and answers nothing is found out in the short time that setting up may take.
    await connection.call(
      NULL,
      () => {},
      () => {},
    );
    return connection;
  }

  #call<Result>(procedure: number, encode: Encode, decode: Decode<Result>): Promise<Result | number> {
    const decodeIfOk = (reply: XdrReader): Result | number => reply.word() || decode(reply);
    return this.ask((connection) => connection.call(procedure, encode, decodeIfOk, this.server.replyMs));
  }

  async root(path: string): Promise<Opaque> {
    const [handle, names] = await mountNearest(this.server, path);
    const info = await this.#call(FSINFO, (call) => call.opaque(handle), readPreferredBytes);
    if (typeof info === 'number') throw failureOf('FSINFO', info);
    this.#maxReplyBytes = Math.min(this.#maxReplyBytes, info.preferredBytes);
    return this.descend(handle, names);
  }

  #readOne(reply: XdrReader, volume: Volume, isLookup: boolean): Page {
    const builder = this.builder.start(reply, volume);
    builder.begin();
    const handleLength = isLookup ? reply.length(MAX_HANDLE_BYTES) : 0;
    const handleAt = reply.skip(handleLength);
    if (!isLookup || reply.flag()) readAttributes(reply, builder);
    builder.commit(handleAt, handleLength);
    return builder.finish();
  }

  attributes(volume: Volume, handle: Opaque): Answer {
    return this.#call(
      GETATTR,
      (call) => call.opaque(handle),
      (reply) => this.#readOne(reply, volume, false),
    );
  }

  lookUp(volume: Volume, directory: Opaque, name: string): Answer {
    return this.#call(
      LOOKUP,
      (call) => call.opaque(directory).opaque(wireName(name)),
      (reply) => this.#readOne(reply, volume, true),
    );
  }

  list(volume: Volume, directory: Opaque, from: Position, maxBytes: number): Answer {
    const byteCount = Math.min(maxBytes, this.#maxReplyBytes);
    return this.#call(
      READDIRPLUS,
      (call) => call.opaque(directory).fixed(from.cookie).fixed(from.verifier).word(byteCount).word(byteCount),
      (reply) => {
        skipOptionalAttributes(reply);
        return this.builder.start(reply, volume).readListing(from, readEntry);
      },
    );
  }
}
