import { randomUUID } from 'node:crypto';
import { type Backend, chooseBackend } from '../plan/backend.js';
import * as is from '../plan/checks.js';
import { COMMON_CHECKS, DEFAULT_CONCURRENCY, toArray } from '../plan/options.js';
import { absolutePath, type PathLike, toPath } from '../plan/roots.js';
import { WalkKeys, WALKS_KEY } from './keys.js';
import { Address, Connection, within } from './redis.js';
import { type Host, realRoots, Session } from './session.js';

const POLL_MS = 50;
const REPORT_MS = 1000;
const CLOSE_MS = 800;
const WALK_ID = /^[0-9a-f-]{36}$/;

export interface ServeOptions {
  /** `redis://host:6379`, or `rediss://` for TLS. */
  redis: string;
  /** The trees that other hosts may walk. */
  roots: PathLike | readonly PathLike[];
  /** Hard cap on calls in flight, for all walks together. Default: 128. */
  concurrency?: number;
  /** Default: `auto`. */
  backend?: Backend;
  /** Is called with each line of the server's log. */
  onLog?: (message: string) => void;
}

export interface Server {
  /** Its tasks move to other servers. */
  close(): Promise<void>;
}

const CHECKS: Record<keyof ServeOptions, is.Check> = {
  redis: () => {},
  roots: is.oneOrMany(toPath),
  concurrency: COMMON_CHECKS.concurrency,
  backend: COMMON_CHECKS.backend,
  onLog: is.callback,
};

/** Watches the walks on offer, and keeps a session for each. */
class Watcher implements Server {
  readonly #host: Host;
  readonly #sessions = new Map<string, Session>();
  readonly #timer: NodeJS.Timeout;
  #isPolling = false;
  #isClosed = false;
  #reportedAt = 0;

  constructor(host: Host) {
    this.#host = host;
    const { connection, log } = host;
    this.#timer = setInterval(() => {
      if (this.#isPolling) return;
      this.#isPolling = true;
      void this.#poll()
        .catch(connection.note)
        .finally(() => (this.#isPolling = false));
    }, POLL_MS);
    let isLost = false;
    connection.redis.on('reconnecting', () => {
      if (!isLost) log(`lost Redis at ${connection.address.shown}; trying again`);
      isLost = true;
    });
    connection.redis.on('ready', () => {
      if (isLost) log('Redis is back');
      isLost = false;
    });
  }

  async #poll(): Promise<void> {
    const { redis, note } = this.#host.connection;
    const walks = new Set((await redis.smembers(WALKS_KEY)).filter((walk) => WALK_ID.test(walk)));
    const isReportDue = performance.now() - this.#reportedAt >= REPORT_MS;
    if (isReportDue) this.#reportedAt = performance.now();
    for (const [walk, session] of this.#sessions) {
      if (walks.has(walk)) continue;
      this.#sessions.delete(walk);
      session.close(true).catch(note);
    }
    for (const walk of walks) await this.#attend(new WalkKeys(redis, walk), isReportDue).catch(note);
  }

  async #attend(keys: WalkKeys, isReportDue: boolean): Promise<void> {
    const { redis, note } = this.#host.connection;
    const known = this.#sessions.get(keys.walk);
    if (known && !isReportDue) return;
    if (known && (await redis.exists(keys.offer))) return known.report();
    const offer = known ? null : await redis.get(keys.offer);
    if (this.#isClosed) return;
    if (offer === null) {
      // Its lease has run out.
      this.#sessions.delete(keys.walk);
      await known?.close(true);
      if (await redis.srem(WALKS_KEY, keys.walk)) keys.sweep().catch(note);
      return;
    }
    const session = new Session(this.#host, keys);
    this.#sessions.set(keys.walk, session);
    session.start(offer).catch(note);
  }

  async close(): Promise<void> {
    const { connection } = this.#host;
    this.#isClosed = true;
    clearInterval(this.#timer);
    const closing = Promise.all([...this.#sessions.values()].map((session) => session.close(false)));
    this.#sessions.clear();
    await within(CLOSE_MS, closing, () => new Error('no answer')).catch(connection.note);
    connection.close();
  }
}

async function start(address: Address, settings: Omit<Host, 'connection'>): Promise<Server> {
  const host = { ...settings, connection: await Connection.open(address) };
  for (const root of host.roots) {
    const isThere = (await realRoots({ ...host, roots: [root] })).length > 0;
    if (!isThere) host.log(`the root '${root}' is missing; walks of it are refused until it is there`);
  }
  host.log(`serving ${host.roots.join(', ')} for ${address.shown}`);
  return new Watcher(host);
}

/** Works for the walks of other hosts until it is closed. Bad options throw at once. */
export function serve(options: ServeOptions): Promise<Server> {
  is.checkOptions(options, CHECKS, 'serve');
  const address = new Address(options.redis);
  const roots = toArray(options.roots as PathLike[]).map((root) => absolutePath(toPath(root, 'roots')));
  if (roots.length === 0) throw new TypeError('roots must name at least one directory');
  if (process.platform !== 'linux') throw new Error('A server needs Linux, to keep walks within its roots');
  const { concurrency = DEFAULT_CONCURRENCY, onLog = () => {} } = options;
  return start(address, {
    id: randomUUID(),
    roots,
    concurrency,
    backend: chooseBackend(options.backend ?? 'auto'),
    log: onLog,
  });
}
