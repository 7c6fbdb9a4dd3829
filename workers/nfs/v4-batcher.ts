/** Packs the requests that wait into as few COMPOUNDs as the session allows. */
import type { Channel } from './client.js';
import { OK, Unusable } from './faults.js';
import type { Decode, Encode } from './rpc.js';
import type { Server } from './server.js';
import { type Session, TOO_LARGE } from './v4-session.js';
import type { XdrReader } from './xdr.js';

/** Room for the headers of RPC and COMPOUND, and for SEQUENCE. */
const HEADER_BYTES = 1024;
/** A COMPOUND is overdue after this long, and after this many times as long as is usual. */
const OVERDUE_MS = 1000;
const OVERDUE_FACTOR = 4;
/** The weight of the latest COMPOUND in the moving average of their times. */
const LATEST_WEIGHT = 0.25;
/** While other COMPOUNDs are in flight, one that has room waits for more requests, up to this share of the usual time. */
const LINGER_SHARE = 0.5;
const MAX_LINGER_MS = 200;

/** A few operations that stand or fall together. */
export interface Request<Result> {
  operations: number;
  /** Upper bounds. */
  requestBytes: number;
  replyBytes: number;
  encode: Encode;
  /** Gives a number for the status of an operation that failed. */
  decode: Decode<Result | number>;
}

interface Waiting {
  request: Request<unknown>;
  /** It was in an overdue COMPOUND, and may have been the cause. */
  goesAlone: boolean;
  isQueued: boolean;
  isSettled: boolean;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/**
 * A server works through a COMPOUND in order, and stops at the first error. So the requests after a failed one are sent
 * again, and those of an overdue COMPOUND are each sent again alone. The first answer to a request counts.
 */
export class Batcher implements Channel {
  readonly #session: Session;
  readonly #server: Server;
  #queue: Waiting[] = [];
  #isScheduled = false;
  #usualMs = 0;
  #inFlight = 0;
  #lingering?: NodeJS.Timeout;

  constructor(session: Session, server: Server) {
    this.#session = session;
    this.#server = server;
  }

  get failure(): unknown {
    return this.#session.connection.failure;
  }

  /** The most that one request can get in reply. */
  get maxReplyBytes(): number {
    return this.#session.limits.replyBytes - HEADER_BYTES;
  }

  send<Result>(request: Request<Result>): Promise<Result | number> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ request, goesAlone: false, isQueued: true, isSettled: false, resolve, reject });
      this.#schedule();
    });
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setImmediate(() => {
      this.#isScheduled = false;
      this.#dispatch(true);
    });
  }

  #dispatch(mayLinger: boolean): void {
    const queue = (this.#queue = this.#queue.filter((waiting) => !waiting.isSettled));
    if (this.failure) for (const waiting of queue.splice(0)) waiting.reject(this.failure);
    while (queue.length > 0 && this.#session.hasFreeSlot) {
      const count = this.#countFitting();
      if (mayLinger && count === queue.length && this.#inFlight > 0 && !queue[0].goesAlone) return this.#linger();
      clearTimeout(this.#lingering);
      this.#lingering = undefined;
      void this.#run(queue.splice(0, count));
    }
  }

  /** Waits briefly for more directories to fill a COMPOUND, but never for a noticeable part of the walk's timeout. */
  #linger(): void {
    this.#lingering ??= setTimeout(
      () => {
        this.#lingering = undefined;
        this.#dispatch(false);
      },
      Math.min(this.#usualMs * LINGER_SHARE, MAX_LINGER_MS, this.#server.timeoutMs / OVERDUE_FACTOR ** 2),
    );
  }

  /** How many requests at the head of the queue go into one COMPOUND. */
  #countFitting(): number {
    const { limits } = this.#session;
    let operations = 1;
    let requestBytes = HEADER_BYTES;
    let replyBytes = HEADER_BYTES;
    let count = 0;
    for (const waiting of this.#queue) {
      operations += waiting.request.operations;
      requestBytes += waiting.request.requestBytes;
      replyBytes += waiting.request.replyBytes;
      const fits = operations <= limits.operations && requestBytes <= limits.requestBytes;
      if (count > 0 && (waiting.goesAlone || !fits || replyBytes > limits.replyBytes)) break;
      count++;
      if (waiting.goesAlone) break;
    }
    return count;
  }

  #requeue(batch: Waiting[]): void {
    const unanswered = batch.filter((waiting) => !waiting.isSettled && !waiting.isQueued);
    for (const waiting of unanswered) waiting.isQueued = true;
    this.#queue.unshift(...unanswered);
    this.#schedule();
  }

  #split(batch: Waiting[]): void {
    for (const waiting of batch) waiting.goesAlone = true;
    this.#requeue(batch);
  }

  /** Gives the status that ended the COMPOUND. A request is not to blame for one that a smaller COMPOUND may avoid. */
  #decode(batch: Waiting[], reply: XdrReader): number {
    for (const waiting of batch) {
      const result = waiting.request.decode(reply);
      const status = typeof result === 'number' ? result : OK;
      if (batch.length === 1 || !TOO_LARGE.has(status)) settle(waiting, result);
      if (status !== OK) return status;
    }
    return OK;
  }

  async #run(batch: Waiting[]): Promise<void> {
    const { replyMs, timeoutMs } = this.#server;
    const operations = batch.reduce((sum, { request }) => sum + request.operations, 0);
    const overdueMs = Math.min(Math.max(OVERDUE_MS, this.#usualMs * OVERDUE_FACTOR), timeoutMs / OVERDUE_FACTOR);
    const timer = batch.length > 1 ? setTimeout(() => this.#split(batch), overdueMs) : undefined;
    const start = performance.now();
    for (const waiting of batch) waiting.isQueued = false;
    this.#inFlight++;
    try {
      let ending = OK;
      const refusal = await this.#session.send(
        operations,
        (call) => batch.forEach(({ request }) => request.encode(call)),
        (reply) => (ending = this.#decode(batch, reply)),
        replyMs,
      );
      this.#usualMs += (performance.now() - start - this.#usualMs) * LATEST_WEIGHT;
      if (TOO_LARGE.has(refusal || ending)) this.#shrink(batch, operations);
      else if (refusal) for (const waiting of batch) settle(waiting, refusal);
      this.#requeue(batch);
    } catch (error) {
      for (const waiting of batch) waiting.reject(error);
      this.#schedule();
    } finally {
      this.#inFlight--;
      clearTimeout(timer);
    }
  }

  /** Some servers grant more operations than they accept. */
  #shrink(batch: Waiting[], operations: number): void {
    const { limits } = this.#session;
    if (batch.length > 1) limits.operations = Math.min(limits.operations, Math.ceil(operations / 2));
    else if (!batch[0].isSettled) throw new Unusable('the server finds even the smallest request too large');
  }

  close(): Promise<void> {
    return this.#session.close();
  }
}

function settle(waiting: Waiting, result: unknown): void {
  waiting.isSettled = true;
  waiting.resolve(result);
}
