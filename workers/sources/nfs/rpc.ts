/** ONC RPC over TCP, RFC 5531. */
import type { Socket } from 'node:net';
import { hostname } from 'node:os';
import { ConnectionLost, MalformedReply, Refused, Unusable } from './faults.js';
import { LAST_FRAGMENT, MessageAssembler } from './framing.js';
import { describeEndpoint, type Endpoint, openSocket } from './socket.js';
import { Table } from './table.js';
import { type Opaque, WORD, type XdrReader, XdrWriter } from './xdr.js';

const CALL = 0;
const REPLY = 1;
const RPC_VERSION = 2;
const AUTH_NONE = 0;
const AUTH_SYS = 1;
/** The credentials have room for this many further groups. */
export const MAX_GROUPS = 16;
const MAX_AUTH_BYTES = 400;
const ACCEPT_ERRORS = ['', 'PROG_UNAVAIL', 'PROG_MISMATCH', 'PROC_UNAVAIL', 'GARBAGE_ARGS', 'SYSTEM_ERR'];
const READ_BYTES = 256 * 1024;
const WATCH_MS = 100;
/** An xid stays a small integer to V8. */
const XID_LIMIT = 2 ** 30;

export interface Program {
  number: number;
  version: number;
}

export type Encode = (request: XdrWriter) => unknown;
/** Must copy what it keeps. */
export type Decode<Result> = (reply: XdrReader) => Result;

/** A call that is sent with `Connection.send`. */
export interface Call {
  /** Set by the connection, in ticks of its watch. */
  deadline: number;
  encode: Encode;
  /** If this throws, the connection ends, and `onFailure` is called. */
  onReply: Decode<void>;
  onFailure(error: unknown): void;
}

export interface CallCounter {
  calls: number;
}

/** The process's own identity, as the kernel's client would send it. Nothing can set another. */
function credentials(): Opaque {
  const groups = process.getgroups!().slice(0, MAX_GROUPS);
  const body = new XdrWriter().word(0).opaque(Buffer.from(hostname()).toString('latin1'));
  body.words(process.geteuid!(), process.getegid!(), groups.length, ...groups);
  return body.take().toString('latin1');
}

/** Reads up to a reply's results. */
function checkAccepted(reply: XdrReader): void {
  if (reply.word() !== REPLY) throw new MalformedReply('it is not marked as a reply');
  const isDenied = reply.flag();
  if (isDenied) throw new Refused('the server denied the credentials');
  reply.skip(WORD);
  reply.skip(reply.length(MAX_AUTH_BYTES));
  const status = reply.word();
  if (status !== 0) throw new Unusable(`the server answered with the RPC error ${ACCEPT_ERRORS[status] ?? status}`);
}

/** Calls to one program, any number at once. The first fault ends the connection, and fails every call on it. */
export class Connection {
  /** Why it ended. */
  failure?: unknown;
  readonly #endpoint: Endpoint;
  readonly #counter: CallCounter;
  /** What follows the xid in every call, up to the procedure; and what follows that. */
  readonly #beforeProcedure: Opaque;
  readonly #afterProcedure: Opaque;
  readonly #calls = new Table<Call>(XID_LIMIT);
  readonly #outgoing = new XdrWriter();
  readonly #assembler = new MessageAssembler((reply) => this.#onReply(reply));
  #socket!: Socket;
  #watch?: NodeJS.Timeout;
  /** Counted, and not read from the clock, so that a process that was stopped does not blame the server. */
  #ticks = 0;

  static async open(endpoint: Endpoint, program: Program, counter: CallCounter): Promise<Connection> {
    const connection = new Connection(endpoint, program, counter);
    const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
    const socket = await openSocket(endpoint, { buffer, callback: (count) => connection.#onData(buffer, count) });
    socket.on('close', () =>
      connection.close(new ConnectionLost(`${describeEndpoint(endpoint)} closed the connection`)),
    );
    connection.#socket = socket;
    connection.#watch = setInterval(() => connection.#tick(), WATCH_MS).unref();
    return connection;
  }

  private constructor(endpoint: Endpoint, { number, version }: Program, counter: CallCounter) {
    this.#counter = counter;
    this.#endpoint = endpoint;
    const writer = this.#outgoing;
    this.#beforeProcedure = writer.words(CALL, RPC_VERSION, number, version).take().toString('latin1');
    this.#afterProcedure = writer.word(AUTH_SYS).opaque(credentials()).words(AUTH_NONE, 0).take().toString('latin1');
  }

  call<Result>(
    procedure: number,
    encode: Encode,
    decode: Decode<Result>,
    limitMs = this.#endpoint.setupMs,
  ): Promise<Result> {
    return new Promise((resolve, onFailure) =>
      this.send(procedure, { deadline: 0, encode, onReply: (reply) => resolve(decode(reply)), onFailure }, limitMs),
    );
  }

  send(procedure: number, call: Call, limitMs: number): void {
    if (this.failure) return call.onFailure(this.failure);
    call.deadline = this.#ticks + Math.ceil(limitMs / WATCH_MS);
    this.#counter.calls++;
    const xid = this.#calls.add(call);
    const request = this.#outgoing;
    const start = request.length;
    // The calls of one turn leave in one write.
    if (start === 0) process.nextTick(() => this.failure || this.#socket.write(request.take()));
    call.encode(request.word(0).word(xid).fixed(this.#beforeProcedure).word(procedure).fixed(this.#afterProcedure));
    request.setWord(start, LAST_FRAGMENT | (request.length - start - WORD));
  }

  #onData(chunk: Buffer, byteCount: number): boolean {
    try {
      this.#assembler.push(chunk, byteCount);
    } catch (error) {
      this.close(error);
    }
    return true;
  }

  #onReply(reply: XdrReader): void {
    const xid = reply.word();
    const call = this.#calls.get(xid);
    // A server may answer twice. If the xid was damaged instead, the call's deadline tells.
    if (!call || this.failure) return;
    checkAccepted(reply);
    call.onReply(reply);
    this.#calls.delete(xid);
  }

  /** A dead peer sends no reset. */
  #tick(): void {
    this.#ticks++;
    for (const { deadline } of this.#calls.values()) {
      if (deadline < this.#ticks) this.close(new ConnectionLost(`${describeEndpoint(this.#endpoint)} did not answer`));
    }
  }

  close(failure: unknown = new Unusable('the connection was closed')): void {
    if (this.failure) return;
    this.failure = failure;
    clearInterval(this.#watch);
    // An orderly close would keep the port in TIME_WAIT for a minute, and the host has only a few reserved ports.
    if (!this.#socket.destroyed) this.#socket.resetAndDestroy();
    for (const call of this.#calls.values()) call.onFailure(failure);
  }
}
