import type { Queue, Worker } from 'bullmq';
import type { WalkKeys } from './keys.js';
import type { Connection } from './redis.js';
import { pack, unpack } from './wire.js';

/** A job costs milliseconds at each end, so in a busy walk items are gathered for so long. */
const GATHER_MS = 60;
const MIN_GATHER_MS = 3;
const MS_PER_ITEM = 6;
/** A job is sent early when it holds about this many bytes. */
const FULL_BYTES = 2 * 1024 * 1024;
/** Jobs that one queue's reader may have in hand, so that the round trips to Redis overlap. */
const JOBS_AT_ONCE = 8;

/** BullMQ's check of the version needs INFO, which a user with `-@dangerous` lacks, and it then tries for ever. */
const WITHOUT_INFO = { skipVersionCheck: true };

/** Sends items through a BullMQ queue, many to a job. What gets lost is not its concern. */
export class Outbox<Item> {
  readonly #connection: Connection;
  readonly #keys: WalkKeys;
  readonly #queue: Queue;
  readonly #approve?: (items: Item[]) => Promise<boolean>;
  readonly #sending = new Set<Promise<void>>();
  #items: Item[] = [];
  #bytes = 0;
  #dueAt = 0;
  #timer?: NodeJS.Timeout;
  #isClosed = false;

  /** `approve` may hold a job back for good. */
  constructor(connection: Connection, keys: WalkKeys, name: string, approve?: (items: Item[]) => Promise<boolean>) {
    this.#connection = connection;
    this.#keys = keys;
    this.#approve = approve;
    this.#queue = new connection.bullmq.Queue(name, {
      connection: connection.redis,
      prefix: keys.prefix,
      ...WITHOUT_INFO,
      streams: { events: { maxLen: 1 } },
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
    });
    this.#queue.on('error', connection.note);
  }

  add(item: Item, bytes = 0): void {
    if (this.#isClosed) return;
    this.#items.push(item);
    this.#bytes += bytes;
    if (this.#bytes >= FULL_BYTES) return this.#flush();
    this.#timer ??= setTimeout(() => this.#flush(), Math.max(MIN_GATHER_MS, this.#dueAt - performance.now()));
  }

  #flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#bytes = 0;
    // A few items are a walk that waits for them, as in a deep and narrow tree.
    this.#dueAt = performance.now() + Math.min(GATHER_MS, this.#items.length * MS_PER_ITEM);
    const sending: Promise<void> = this.#send(this.#items.splice(0))
      .catch(this.#connection.note)
      .finally(() => this.#sending.delete(sending));
    this.#sending.add(sending);
  }

  async #send(items: Item[]): Promise<void> {
    if ((this.#approve && !(await this.#approve(items))) || this.#isClosed) return;
    const job = await this.#queue.add('items', pack(items));
    await this.#keys.renew([this.#queue.name], job.id);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    await Promise.all(this.#sending);
    await this.#queue.close();
  }
}

/** Reads what an Outbox sent. `receive` must not trust it. */
export function openInbox(
  connection: Connection,
  keys: WalkKeys,
  name: string,
  receive: (items: unknown[]) => void,
): Worker {
  const read = async ({ data }: { data: unknown }): Promise<void> => receive(unpack(data));
  const worker = new connection.bullmq.Worker(name, read, {
    connection: connection.redis,
    prefix: keys.prefix,
    ...WITHOUT_INFO,
    concurrency: JOBS_AT_ONCE,
    // A job is done as soon as it is read. The walk itself sees to tasks that stay unanswered.
    skipStalledCheck: true,
    skipLockRenewal: true,
    runRetryDelay: 250,
  });
  return worker.on('error', connection.note);
}
