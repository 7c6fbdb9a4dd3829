/** An NFSv4.1 session and its slots, RFC 8881 section 2.10. */
import { closeSync, openSync, readSync } from 'node:fs';
import { ConnectionLost, DELAY, describeStatus, failureOf, MalformedReply, NotYet, OK } from './faults.js';
import { HYPER } from './page.js';
import { type CallCounter, Connection, type Decode, type Encode } from './rpc.js';
import type { ServerSettings } from './server-settings.js';
import { type Opaque, WORD, type XdrReader } from './xdr.js';

const NFS = { number: 100_003, version: 4 };
const COMPOUND = 1;
const MINOR_VERSION = 1;
const MAX_TAG_BYTES = 1024;

const EXCHANGE_ID = 42;
const CREATE_SESSION = 43;
const DESTROY_SESSION = 44;
const SEQUENCE = 53;
const DESTROY_CLIENTID = 57;
const RECLAIM_COMPLETE = 58;

const USE_NON_PNFS = 0x10000;
const SESSION_ID_BYTES = 16;
const CALLBACK_PROGRAM = 0x40000000;
/** RESOURCE, REQ_TOO_BIG, REP_TOO_BIG and TOO_MANY_OPS. */
export const TOO_LARGE = new Set([10_018, 10_065, 10_066, 10_070]);

/** What one request and its reply may hold, and how many may be in flight. */
export interface Limits {
  requestBytes: number;
  replyBytes: number;
  operations: number;
  slots: number;
}

const WANTED: Limits = { requestBytes: 65_536, replyBytes: 1 << 20, operations: 200, slots: 64 };
/** The protocol wants limits for a back channel, though none is set up. */
const UNUSED: Limits = { requestBytes: 4096, replyBytes: 4096, operations: 2, slots: 1 };
/** No reply is to be cached, and servers give more slots for a small cache. */
const CACHED_REPLY_BYTES = 1024;

/** Loading node:crypto would take as long as a small walk. */
export function randomOpaque(length: number): Opaque {
  const bytes = Buffer.alloc(length);
  const fd = openSync('/dev/urandom', 'r');
  readSync(fd, bytes);
  closeSync(fd);
  return bytes.toString('latin1');
}

/** Reads the head of the next result, and gives its status. */
export function readStatus(reply: XdrReader, operation: number): number {
  const answered = reply.word();
  if (answered !== operation) throw new MalformedReply(`it answers operation ${answered} in place of ${operation}`);
  return reply.word();
}

/** Gives the status if there is no result to decode, or the first is an error. */
function compound<Result>(
  connection: Connection,
  operations: number,
  first: number,
  encode: Encode,
  decode: Decode<Result>,
  limitMs?: number,
): Promise<Result | number> {
  const decodeFirst = (reply: XdrReader): Result | number => {
    const status = reply.word();
    reply.skip(reply.length(MAX_TAG_BYTES));
    if (reply.word() > 0) return readStatus(reply, first) || decode(reply);
    if (status === OK) throw new MalformedReply('it has no results');
    return status;
  };
  const encodeAll: Encode = (call) => encode(call.opaque('').word(MINOR_VERSION).word(operations).word(first));
  return connection.call(COMPOUND, encodeAll, decodeFirst, limitMs);
}

function channelWords({ requestBytes, replyBytes, operations, slots }: Limits): number[] {
  return [0, requestBytes, replyBytes, CACHED_REPLY_BYTES, operations, slots, 0];
}

function readSession(reply: XdrReader): { id: Opaque; limits: Limits } {
  const id = reply.fixed(SESSION_ID_BYTES);
  reply.skip(3 * WORD); // The sequence number, the flags and the padding of headers.
  const requestBytes = Math.min(reply.word(), WANTED.requestBytes);
  const replyBytes = Math.min(reply.word(), WANTED.replyBytes);
  reply.skip(WORD); // The size of a cached reply.
  const operations = Math.min(reply.word(), WANTED.operations);
  const slots = Math.min(reply.word(), WANTED.slots);
  if (slots === 0) throw new MalformedReply('the session has no slots');
  return { id, limits: { requestBytes, replyBytes, operations, slots } };
}

function setupFailure(request: string, status: number): Error {
  const failure = failureOf(request, status);
  return status === DELAY ? new NotYet(failure.message) : failure;
}

/**
 * A session lasts as long as its one connection. The client holds no state on the server, so after any trouble, an
 * expired lease included, it starts another. The same owner with a new verifier makes the server drop the old one.
 */
export class Session {
  readonly limits: Limits;
  readonly connection: Connection;
  readonly #clientId: Opaque;
  readonly #id: Opaque;
  /** By slot: the sequence number that the server last accepted, and whether a request is in flight. */
  readonly #sequences: Uint32Array;
  readonly #isBusy: boolean[];
  /** The server may lower this in any reply. */
  #highestSlot: number;

  /** `owner` must be no other client's, or that one loses its locks. */
  static async open(server: ServerSettings, owner: Opaque, counter: CallCounter): Promise<Session> {
    const connection = await Connection.open(server, NFS, counter);
    try {
      const client = await compound(
        connection,
        1,
        EXCHANGE_ID,
        (call) => call.fixed(randomOpaque(HYPER)).opaque(owner).words(USE_NON_PNFS, 0, 0),
        (reply) => ({ id: reply.fixed(HYPER), sequence: reply.word() }),
      );
      if (typeof client === 'number') throw setupFailure('EXCHANGE_ID', client);
      // No flags, the two channels, and one way to authenticate callbacks: AUTH_NONE.
      const words = [client.sequence, 0, ...channelWords(WANTED), ...channelWords(UNUSED), CALLBACK_PROGRAM, 1, 0];
      const encode: Encode = (call) => call.fixed(client.id).words(...words);
      const created = await compound(connection, 1, CREATE_SESSION, encode, readSession);
      if (typeof created === 'number') throw setupFailure('CREATE_SESSION', created);
      const session = new Session(connection, client.id, created.id, created.limits);
      // Only locks depend on this, so its status does not matter.
      await session.send(
        1,
        (call) => call.words(RECLAIM_COMPLETE, 0),
        () => {},
      );
      return session;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  private constructor(connection: Connection, clientId: Opaque, id: Opaque, limits: Limits) {
    this.connection = connection;
    this.limits = limits;
    this.#clientId = clientId;
    this.#id = id;
    this.#sequences = new Uint32Array(limits.slots);
    this.#isBusy = Array.from(this.#sequences, () => false);
    this.#highestSlot = limits.slots - 1;
  }

  get hasFreeSlot(): boolean {
    const slot = this.#isBusy.indexOf(false);
    return slot >= 0 && slot <= this.#highestSlot;
  }

  /** Sends operations after a SEQUENCE, on a free slot. Gives OK once they are decoded, DELAY, or one of TOO_LARGE. */
  async send(operations: number, encode: Encode, decode: Decode<void>, limitMs?: number): Promise<number> {
    const slot = this.#isBusy.indexOf(false);
    const sequence = (this.#sequences[slot] + 1) >>> 0;
    this.#isBusy[slot] = true;
    const status = await compound(
      this.connection,
      operations + 1,
      SEQUENCE,
      (call) => encode(call.fixed(this.#id).words(sequence, slot, this.#isBusy.lastIndexOf(true), 0)),
      (reply) => {
        if (reply.fixed(SESSION_ID_BYTES) !== this.#id || reply.word() !== sequence || reply.word() !== slot) {
          throw new MalformedReply('it is for another session or slot');
        }
        this.#sequences[slot] = sequence;
        this.#highestSlot = Math.min(reply.word(), reply.word());
        reply.skip(WORD); // Flags about callbacks and locks.
        decode(reply);
        return OK;
      },
      limitMs,
    );
    this.#isBusy[slot] = false;
    if (status === OK || status === DELAY || TOO_LARGE.has(status)) return status;
    const lost = new ConnectionLost(`the server ended the session with ${describeStatus(status)}`);
    this.connection.close(lost);
    throw lost;
  }

  /** If the server does not take this in, it forgets the client when the lease runs out. */
  async close(): Promise<void> {
    const destroy = (operation: number, id: Opaque): Promise<unknown> =>
      compound(
        this.connection,
        1,
        operation,
        (call) => call.fixed(id),
        () => {},
      );
    await destroy(DESTROY_SESSION, this.#id)
      .then(() => destroy(DESTROY_CLIENTID, this.#clientId))
      .catch(() => {});
    this.connection.close();
  }
}
