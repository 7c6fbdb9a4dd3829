import { createHash } from 'node:crypto';
import { isIP } from 'node:net';
import type { Redis } from 'ioredis';
import { load } from '../../workers/shared/system/load.js';

export type BullMq = typeof import('bullmq');

const CONNECT_MS = 5000;
const RECONNECT_MS = 250;
const TRIAL_SCRIPT = 'return 1';

/** A Redis URL whose password can be kept out of every message. */
export class Address {
  readonly #url: URL;

  /** The error does not repeat the URL. */
  constructor(url: unknown) {
    if (
      typeof url !== 'string' ||
      !/^rediss?:\/\/./.test(url) ||
      !URL.canParse(url) ||
      /@/.test(url.replace(/^\w+:\/\/[^/?#]*/, ''))
    ) {
      throw new TypeError(
        'redis must be a URL such as redis://host:6379 or rediss://:PASSWORD@host, with / ? # @ in a password percent-encoded',
      );
    }
    this.#url = new URL(url);
  }

  get href(): string {
    return this.#url.href;
  }

  /** Node sends no server name by itself, and a proxy may route by it. */
  get tls(): { tls?: { servername: string } } {
    const { protocol, hostname } = this.#url;
    return protocol === 'rediss:' && !isIP(hostname.replace(/^\[|\]$/g, '')) ? { tls: { servername: hostname } } : {};
  }

  get shown(): string {
    return `${this.#url.protocol}//${this.#url.host}`;
  }

  /** A message from Redis, which may quote a command's arguments. */
  scrub(message: string): string {
    const { password, searchParams } = this.#url;
    const decoded = new URLSearchParams(`p=${password.replaceAll('+', '%2B')}`).get('p');
    const secrets = [password, decoded, searchParams.get('password')];
    return secrets.reduce<string>((text, secret) => (secret ? text.replaceAll(secret, '***') : text), message);
  }
}

/** Rejects with `error()` unless `pending` settles in time. */
export function within<Value>(milliseconds: number, pending: Promise<Value>, error: () => Error): Promise<Value> {
  let timer: NodeJS.Timeout;
  const late = new Promise<never>((_, reject) => (timer = setTimeout(() => reject(error()), milliseconds)));
  return Promise.race([pending, late]).finally(() => clearTimeout(timer));
}

function loadOptional<Module>(name: string): Module {
  try {
    return load<Module>(name);
  } catch (error) {
    if (((error as Error).cause as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error;
    throw new Error(
      'Walking on several hosts needs two more packages. Install them beside widewalk: npm install bullmq@6 ioredis@6',
    );
  }
}

/** A connection that reconnects for as long as it is open. Its errors carry only a scrubbed message. */
export class Connection {
  readonly bullmq: BullMq;
  readonly redis: Redis;
  readonly address: Address;
  /** What last went wrong, for the message if we give up. */
  trouble = 'it does not answer';
  /** BullMQ's workers make their own from ours. */
  readonly #sockets = new Set<Redis>();
  #isClosed = false;

  static async open(address: Address): Promise<Connection> {
    const connection = new Connection(address);
    try {
      await within(
        CONNECT_MS,
        connection.redis.connect().then(() => connection.#check()),
        () => new Error(connection.trouble),
      );
      return connection;
    } catch (error) {
      const reason = /^Connection is closed/.test((error as Error).message)
        ? connection.trouble
        : (error as Error).message;
      connection.close();
      throw new Error(`Cannot reach Redis at ${address.shown}: ${address.scrub(reason)}`);
    }
  }

  /** Keys of two slots in one command show a cluster, without the right to ask about it. */
  async #check(): Promise<void> {
    try {
      await this.redis.exists('widewalk:a', 'widewalk:b');
    } catch (error) {
      if (!/^(CROSSSLOT|CLUSTERDOWN|MOVED)/.test((error as Error).message)) throw error;
      throw new Error('it is a Redis Cluster, which is not supported; use a single Redis');
    }
    // BullMQ runs scripts in both ways. Without the right to, every job would be lost as if the network had dropped it.
    await this.redis.eval(TRIAL_SCRIPT, 0);
    await this.redis.evalsha(createHash('sha1').update(TRIAL_SCRIPT).digest('hex'), 0);
  }

  private constructor(address: Address) {
    this.address = address;
    this.bullmq = loadOptional('bullmq');
    const { Redis } = loadOptional<typeof import('ioredis')>('ioredis');
    this.redis = new Redis(address.href, {
      ...address.tls,
      lazyConnect: true,
      // That check needs INFO.
      enableReadyCheck: false,
      maxRetriesPerRequest: null,
      retryStrategy: () => (this.#isClosed ? null : RECONNECT_MS),
      disconnectTimeout: 0,
    });
    this.redis.on('error', this.note);
    const duplicate = this.redis.duplicate.bind(this.redis) as (...args: unknown[]) => Redis;
    Object.assign(this.redis, {
      duplicate: (...args: unknown[]): Redis => {
        const socket = duplicate(...args);
        this.#sockets.add(socket);
        socket.on('error', this.note).on('end', () => this.#sockets.delete(socket));
        // BullMQ connects a socket again when a blocking call has gone quiet.
        socket.on('connecting', () => (this.#isClosed ? socket.disconnect() : this.#sockets.add(socket)));
        return socket;
      },
    });
    // Each of BullMQ's queues listens to it.
    this.redis.setMaxListeners(0);
  }

  readonly note = (error: unknown): void => {
    const { message, code } = error as NodeJS.ErrnoException;
    this.trouble = this.address.scrub(message || code || 'unknown error');
  };

  close(): void {
    this.#isClosed = true;
    for (const socket of [this.redis, ...this.#sockets]) socket.disconnect();
  }
}
