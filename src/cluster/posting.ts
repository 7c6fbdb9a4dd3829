import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Worker } from 'bullmq';
import { openInbox, Outbox } from './channel.js';
import { LEASE_MS, RESULTS_QUEUE, tasksQueue, WalkKeys, WALKS_KEY } from './keys.js';
import { type Connection, within } from './redis.js';
import type { Offer, Report, Request } from './wire.js';

/** How long to wait for servers to let go of a walk that is over, and for the whole of the tidying up. */
const FAREWELL_MS = 600;
const TIDY_MS = 900;
const FAREWELL_POLL_MS = 20;

/** One walk's presence in Redis: its offer, and its queues. */
export class Posting {
  readonly connection: Connection;
  readonly #keys: WalkKeys;
  readonly #offer: string;
  readonly #inbox: Worker;
  readonly #outboxes: Outbox<Request>[] = [];
  readonly #queues = new Set([RESULTS_QUEUE]);

  constructor(connection: Connection, offer: Offer, receive: (replies: unknown[]) => void) {
    this.connection = connection;
    this.#keys = new WalkKeys(connection.redis, randomUUID());
    this.#offer = JSON.stringify(offer);
    this.#inbox = openInbox(connection, this.#keys, RESULTS_QUEUE, receive);
  }

  /** Renews the lease, and posts the offer if it is not there: at the start, or after Redis lost its data. */
  async renew(): Promise<void> {
    const { redis } = this.connection;
    const keys = this.#keys;
    if (!(await redis.pexpire(keys.offer, LEASE_MS))) await redis.set(keys.offer, this.#offer, 'PX', LEASE_MS);
    // It outlives the offer, so that a server finds out about a walk that has died.
    await redis
      .multi()
      .sadd(WALKS_KEY, keys.walk)
      .pexpire(WALKS_KEY, 2 * LEASE_MS)
      .exec();
    await keys.renew([...this.#queues]);
  }

  async reports(): Promise<Map<string, Report>> {
    const reports = Object.entries(await this.connection.redis.hgetall(this.#keys.servers));
    return new Map(reports.map(([session, json]) => [session, JSON.parse(json) as Report]));
  }

  openOutbox(session: string): Outbox<Request> {
    this.#queues.add(tasksQueue(session));
    const outbox = new Outbox<Request>(this.connection, this.#keys, tasksQueue(session));
    this.#outboxes.push(outbox);
    return outbox;
  }

  /** If Redis does not answer, the keys are left to expire. */
  async close(sessions: string[]): Promise<void> {
    await within(TIDY_MS, this.#tidy(sessions), () => new Error('no answer')).catch(this.connection.note);
    this.connection.close();
  }

  async #tidy(sessions: string[]): Promise<void> {
    const { redis } = this.connection;
    const keys = this.#keys;
    const closing = Promise.all([this.#inbox.close(true), ...this.#outboxes.map((outbox) => outbox.close())]);
    await Promise.all([closing, redis.multi().srem(WALKS_KEY, keys.walk).unlink(keys.offer).exec()]);
    // A server that is still at work would make keys again.
    for (const end = performance.now() + FAREWELL_MS; performance.now() < end; await sleep(FAREWELL_POLL_MS)) {
      if (!(await redis.hkeys(keys.servers)).some((session) => sessions.includes(session))) break;
    }
    await Promise.all([...[...this.#queues].map((queue) => keys.removeQueue(queue)), redis.unlink(keys.servers)]);
  }
}
