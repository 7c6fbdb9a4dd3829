/** Packs the requests that wait into as few COMPOUNDs as the session allows. */
import { Batch } from '../batch.js';
import { OK, Unusable } from './faults.js';
import { FIRST_PAGE_BYTES, type Page } from './page.js';
import type { Channel, AnswerReceiver, NfsRequest } from './request.js';
import type { ServerSettings } from './server-settings.js';
import * as operations from './v4-operations.js';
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
/** The replies to this many first pages can take 32 MiB. */
const MAX_IN_FLIGHT = 1024;

const discarded = new Batch();

interface QueuedRequest {
  request: NfsRequest;
  /** It was in an overdue COMPOUND, and may have been the cause. */
  goesAlone: boolean;
  isQueued: boolean;
  isSettled: boolean;
}

/**
 * A server works through a COMPOUND in order, and stops at the first error. So the requests after a failed one are sent
 * again, and those of an overdue COMPOUND are each sent again alone. The first answer to a request counts.
 */
export class Batcher implements Channel {
  readonly #session: Session;
  readonly #server: ServerSettings;
  readonly #receiver: AnswerReceiver;
  /** The most that one request can get in reply. */
  readonly #pageBytes: number;
  #queue: QueuedRequest[] = [];
  #isScheduled = false;
  #usualMs = 0;
  #inFlight = 0;
  #lingering?: NodeJS.Timeout;

  constructor(session: Session, server: ServerSettings, receiver: AnswerReceiver) {
    this.#session = session;
    this.#server = server;
    this.#receiver = receiver;
    const { replyBytes } = session.limits;
    this.#pageBytes = Math.min(server.maxReplyBytes, replyBytes - HEADER_BYTES - operations.LISTING_OVERHEAD_BYTES);
  }

  get failure(): unknown {
    return this.#session.connection.failure;
  }

  get maxInFlight(): number {
    const { limits } = this.#session;
    const bySize = limits.replyBytes / Math.min(FIRST_PAGE_BYTES, this.#pageBytes);
    return Math.min(MAX_IN_FLIGHT, limits.slots * Math.floor(Math.min((limits.operations - 1) / 2, bySize)));
  }

  send(request: NfsRequest): void {
    this.#queue.push({ request, goesAlone: false, isQueued: true, isSettled: false });
    this.#schedule();
  }

  #settle(waiting: QueuedRequest, answer: Page | number): void {
    if (waiting.isSettled) return;
    waiting.isSettled = true;
    this.#receiver.answer(waiting.request, answer);
  }

  #lose(compound: QueuedRequest[], error: unknown): void {
    for (const waiting of compound) {
      if (!waiting.isSettled) this.#receiver.lose(waiting.request, error);
      waiting.isSettled = true;
    }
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
    if (this.failure) this.#lose(queue.splice(0), this.failure);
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
    let operationCount = 1;
    let requestBytes = HEADER_BYTES;
    let replyBytes = HEADER_BYTES;
    let count = 0;
    for (const waiting of this.#queue) {
      operationCount += operations.operationCount(waiting.request);
      requestBytes += operations.requestBytes(waiting.request);
      replyBytes += operations.replyBytes(waiting.request, this.#pageBytes);
      const fits = operationCount <= limits.operations && requestBytes <= limits.requestBytes;
      if (count > 0 && (waiting.goesAlone || !fits || replyBytes > limits.replyBytes)) break;
      count++;
      if (waiting.goesAlone) break;
    }
    return count;
  }

  #requeue(compound: QueuedRequest[]): void {
    const unanswered = compound.filter((waiting) => !waiting.isSettled && !waiting.isQueued);
    for (const waiting of unanswered) waiting.isQueued = true;
    this.#queue.unshift(...unanswered);
    this.#schedule();
  }

  #split(compound: QueuedRequest[]): void {
    for (const waiting of compound) waiting.goesAlone = true;
    this.#requeue(compound);
  }

  /** Gives the status that ended the COMPOUND. A request is not to blame for one that a smaller COMPOUND may avoid. */
  #decode(compound: QueuedRequest[], reply: XdrReader): number {
    for (const waiting of compound) {
      const result = operations.decode(reply, waiting.request, !waiting.isSettled, discarded);
      const status = typeof result === 'number' ? result : OK;
      if (compound.length === 1 || !TOO_LARGE.has(status)) this.#settle(waiting, result);
      if (status !== OK) return status;
    }
    return OK;
  }

  async #run(compound: QueuedRequest[]): Promise<void> {
    const { replyMs, timeoutMs } = this.#server;
    const operationCount = compound.reduce((sum, { request }) => sum + operations.operationCount(request), 0);
    const overdueMs = Math.min(Math.max(OVERDUE_MS, this.#usualMs * OVERDUE_FACTOR), timeoutMs / OVERDUE_FACTOR);
    const timer = compound.length > 1 ? setTimeout(() => this.#split(compound), overdueMs) : undefined;
    const start = performance.now();
    for (const waiting of compound) waiting.isQueued = false;
    this.#inFlight++;
    try {
      let ending = OK;
      const refusal = await this.#session.send(
        operationCount,
        (call) => compound.forEach(({ request }) => operations.encode(call, request, this.#pageBytes)),
        (reply) => (ending = this.#decode(compound, reply)),
        replyMs,
      );
      this.#usualMs += (performance.now() - start - this.#usualMs) * LATEST_WEIGHT;
      if (TOO_LARGE.has(refusal || ending)) this.#shrink(compound, operationCount);
      else if (refusal) for (const waiting of compound) this.#settle(waiting, refusal);
      this.#requeue(compound);
    } catch (error) {
      this.#lose(compound, error);
      this.#schedule();
    } finally {
      this.#inFlight--;
      clearTimeout(timer);
    }
    // The server gets its next requests while the further replies are still being read.
    if (this.#inFlight > 0) this.#dispatch(true);
  }

  /** Some servers grant more operations than they accept. */
  #shrink(compound: QueuedRequest[], operationCount: number): void {
    const { limits } = this.#session;
    if (compound.length > 1) limits.operations = Math.min(limits.operations, Math.ceil(operationCount / 2));
    else if (!compound[0].isSettled) throw new Unusable('the server finds even the smallest request too large');
  }

  close(): Promise<void> {
    return this.#session.close();
  }
}
