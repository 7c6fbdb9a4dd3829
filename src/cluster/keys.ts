/**
 * What a walk keeps in Redis. Every key has a time to live, which is renewed while the walk is.
 *
 *   widewalk:walks                     set of the walks on offer
 *   widewalk:WALK:offer                the plan, and how to know the tree
 *   widewalk:WALK:servers              hash: each server's latest report
 *   widewalk:WALK:tasks-SESSION:*      BullMQ queue to one server
 *   widewalk:WALK:results:*            BullMQ queue back
 */
import type { Redis } from 'ioredis';

export const WALKS_KEY = 'widewalk:walks';
export const RESULTS_QUEUE = 'results';
export const LEASE_MS = 20_000;

/** Those of a BullMQ queue without delays, priorities or kept jobs. */
const QUEUE_KEYS = ['meta', 'id', 'wait', 'active', 'marker', 'events'];

export function tasksQueue(session: string): string {
  return `tasks-${session}`;
}

export class WalkKeys {
  readonly prefix: string;
  readonly offer: string;
  readonly servers: string;
  readonly #redis: Redis;

  constructor(
    redis: Redis,
    readonly walk: string,
  ) {
    this.#redis = redis;
    this.prefix = `widewalk:${walk}`;
    this.offer = `${this.prefix}:offer`;
    this.servers = `${this.prefix}:servers`;
  }

  #of(queue: string, names: string[]): string[] {
    return names.map((name) => `${this.prefix}:${queue}:${name}`);
  }

  async renew(queues: string[], job?: string): Promise<void> {
    const pipeline = this.#redis.pipeline();
    const names = job === undefined ? QUEUE_KEYS : [...QUEUE_KEYS, job];
    for (const key of [this.servers, ...queues.flatMap((queue) => this.#of(queue, names))])
      pipeline.pexpire(key, LEASE_MS);
    await pipeline.exec();
  }

  async removeQueue(queue: string): Promise<void> {
    const lists = await Promise.all(this.#of(queue, ['wait', 'active']).map((list) => this.#redis.lrange(list, 0, -1)));
    const jobs = lists.flat().flatMap((job) => [job, `${job}:lock`]);
    await this.#redis.unlink(this.#of(queue, [...QUEUE_KEYS, ...jobs]));
  }

  /** For a walk whose host has died, and may have left a key between making it and giving it a time to live. */
  async sweep(): Promise<void> {
    for await (const keys of this.#redis.scanStream({ match: `${this.prefix}:*`, count: 1000 })) {
      if (keys.length > 0) await this.#redis.unlink(keys as string[]);
    }
  }
}
