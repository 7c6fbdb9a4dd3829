/**
 * This thread's clients: one for each server, which all roots and walks share. A connection for each walk would use up
 * the host's few reserved ports, which the kernel's own client needs too.
 */
import type { Mount } from '../../shared/system/mounts.js';
import type { Client } from './client.js';
import { limitsFor, type ServerSettings } from './server-settings.js';
import { V3Client } from './v3.js';
import { V4Client } from './v4.js';
import type { Opaque } from './xdr.js';

/** Shorter than the time for which an idle helper lives, so that the session is ended and not just dropped. */
const IDLE_MS = 3000;
/** A script may make many walks. They need not each wait for a server that does not answer. */
const REMEMBER_FAILURE_MS = 30_000;

const clients = new Map<string, SharedClient>();

export class SharedClient {
  readonly client: Client;
  readonly #key: string;
  /** The walks that use the client, and their timeouts. */
  readonly #users = new Map<object, number>();
  readonly #roots = new Map<string, Promise<Opaque>>();
  readonly #createdAt = Date.now();
  #idleTimer?: NodeJS.Timeout;

  /** The caller must `leave` the client. */
  static join(server: ServerSettings, user: object, timeoutMs = Infinity): SharedClient {
    const key = JSON.stringify(server);
    let shared = clients.get(key);
    if (!shared || shared.#isSpent) clients.set(key, (shared = new SharedClient(server, key)));
    clearTimeout(shared.#idleTimer);
    shared.#users.set(user, timeoutMs);
    Object.assign(shared.client.server, limitsFor(Math.min(...shared.#users.values())));
    return shared;
  }

  private constructor(server: ServerSettings, key: string) {
    this.client = new (server.version === 3 ? V3Client : V4Client)(server);
    this.#key = key;
  }

  /** A new client may do better. */
  get #isSpent(): boolean {
    const { failure, hasConnected } = this.client;
    return failure !== undefined && (hasConnected || Date.now() - this.#createdAt > REMEMBER_FAILURE_MS);
  }

  /** The handle of the directory that a mount shows. */
  rootOf({ device, top }: Mount): Promise<Opaque> {
    const key = `${device} ${top}`;
    if (!this.#roots.has(key)) this.#roots.set(key, this.client.root(top));
    return this.#roots.get(key)!;
  }

  /** The next walk asks for the mount's root anew. */
  forgetRoot({ device, top }: Mount): void {
    this.#roots.delete(`${device} ${top}`);
  }

  leave(user: object): void {
    if (!this.#users.delete(user) || this.#users.size > 0) return;
    const isRemembered = this.client.failure !== undefined && !this.#isSpent;
    this.#idleTimer = setTimeout(() => void this.close(), isRemembered ? REMEMBER_FAILURE_MS : IDLE_MS);
  }

  close(): Promise<void> {
    if (clients.get(this.#key) === this) clients.delete(this.#key);
    return this.client.close();
  }
}

export async function closeClients(): Promise<void> {
  await Promise.all([...clients.values()].map((shared) => shared.close()));
}
