/** NFSv3, RFC 1813. */
import { ATIME, CTIME, GID, INO, MTIME, NLINK, SIZE, UID } from '../../shared/protocol/statx.js';
import { Batch } from '../batch.js';
import { Client } from './client.js';
import { failureOf } from './faults.js';
import { HYPER, type Page, PageBuilder } from './page.js';
import type { Channel, AnswerReceiver, NfsRequest } from './request.js';
import type { Call, Connection } from './rpc.js';
import { connectTo, MAX_HANDLE_BYTES, mountNearest } from './v3-setup.js';
import { type Opaque, WORD, type XdrReader, type XdrWriter } from './xdr.js';

const NFS = { number: 100_003, version: 3 };

const FSINFO = 19;
const PROCEDURES = { attributes: 1, lookUp: 3, list: 17, root: 0 };
/** NFSv3 grants nothing. Servers queue this many requests without harm. */
const MAX_IN_FLIGHT = 256;

/** The offsets in a fattr3. */
const FATTR = { mode: 4, nlink: 8, uid: 12, gid: 16, size: 20, used: 28, fsid: 44, fileid: 52, times: 60, end: 84 };
const TIME_FIELDS = [ATIME, MTIME, CTIME];
/** The sizes for reads and writes, which come before dtpref. */
const FSINFO_SIZES = 6;
const MIN_PREFERRED_BYTES = 4096;

const builder = new PageBuilder();
const unwanted = new Batch();

function readAttributes(reply: XdrReader): void {
  const { view } = reply;
  const at = reply.skip(FATTR.end);
  builder.setInode(at + FATTR.fileid);
  if (!builder.setType(view.getUint32(at), builder.volume.hasFsid(view, at + FATTR.fsid, 2))) return;
  builder.setMode(view.getInt32(at + FATTR.mode));
  builder.setHyper(INO, at + FATTR.fileid);
  if (builder.volume.attributes === 'types') return;
  builder.setWord(NLINK, view.getInt32(at + FATTR.nlink));
  builder.setWord(UID, view.getInt32(at + FATTR.uid));
  builder.setWord(GID, view.getInt32(at + FATTR.gid));
  builder.setHyper(SIZE, at + FATTR.size);
  builder.setBlocks(at + FATTR.used);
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

function readEntry(reply: XdrReader): number {
  const fileidAt = reply.skip(HYPER);
  builder.readName();
  builder.setInode(fileidAt);
  const cookieAt = reply.skip(HYPER);
  if (reply.flag()) readAttributes(reply);
  const handleLength = reply.flag() ? reply.length(MAX_HANDLE_BYTES) : 0;
  builder.commit(reply.skip(handleLength), handleLength);
  return cookieAt;
}

function readResult(reply: XdrReader, { operation, volume, from, batch = unwanted }: NfsRequest): Page {
  builder.start(reply, volume, batch);
  if (operation === 'list') {
    skipOptionalAttributes(reply);
    return builder.readListing(from, readEntry);
  }
  builder.beginUnnamed();
  const handleLength = operation === 'lookUp' ? reply.length(MAX_HANDLE_BYTES) : 0;
  const handleAt = reply.skip(handleLength);
  if (operation !== 'lookUp' || reply.flag()) readAttributes(reply);
  builder.commit(handleAt, handleLength);
  return builder.page;
}

function readPreferredBytes(reply: XdrReader): { preferredBytes: number } | number {
  const status = reply.word();
  if (status !== 0) return status;
  skipOptionalAttributes(reply);
  reply.skip(FSINFO_SIZES * WORD);
  return { preferredBytes: Math.max(MIN_PREFERRED_BYTES, reply.word()) };
}

class V3Call implements Call {
  deadline = 0;

  constructor(
    readonly request: NfsRequest,
    readonly maxBytes: number,
    readonly receiver: AnswerReceiver,
  ) {}

  encode(call: XdrWriter): void {
    const { operation, handle, name, from } = this.request;
    call.opaque(handle);
    if (operation === 'lookUp') call.opaque(name);
    if (operation === 'list') call.fixed(from.cookie).fixed(from.verifier).word(this.maxBytes).word(this.maxBytes);
  }

  onReply(reply: XdrReader): void {
    this.receiver.answer(this.request, reply.word() || readResult(reply, this.request));
  }

  onFailure(error: unknown): void {
    this.receiver.lose(this.request, error);
  }
}

export class V3Client extends Client {
  #maxReplyBytes = this.server.maxReplyBytes;
  /** Is asked for the size of reply that the server prefers, on each new connection. */
  #mountedHandle = '';

  protected async connect(): Promise<Channel> {
    const connection = await connectTo(this.server, NFS, this.counter);
    // A server that accepts connections and answers nothing is found out in the short time that setting up may take.
    const info = await connection.call(FSINFO, (call) => call.opaque(this.#mountedHandle), readPreferredBytes);
    if (typeof info === 'object') this.#maxReplyBytes = Math.min(this.#maxReplyBytes, info.preferredBytes);
    if (typeof info === 'object' || this.hasConnected) return this.#channelOn(connection);
    connection.close();
    throw failureOf('FSINFO', info);
  }

  #channelOn(connection: Connection): Channel {
    return {
      maxInFlight: MAX_IN_FLIGHT,
      get failure(): unknown {
        return connection.failure;
      },
      send: (request) => {
        const call = new V3Call(request, Math.min(request.maxBytes, this.#maxReplyBytes), this);
        connection.send(PROCEDURES[request.operation], call, this.server.replyMs);
      },
      close: () => connection.close(),
    };
  }

  async root(path: string): Promise<Opaque> {
    const [handle, names] = await mountNearest(this.server, path, this.counter);
    this.#mountedHandle = handle;
    return this.descend(handle, names);
  }
}
