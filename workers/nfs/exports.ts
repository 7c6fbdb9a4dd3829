import { now } from '../system/clock.js';
import type { Mount, Mounts } from '../system/mounts.js';
import type { Client } from './client.js';
import { Export } from './export.js';
import { Refused, Unusable } from './faults.js';
import { serverOf } from './server.js';
import { V3Client } from './v3.js';
import { V4Client } from './v4.js';

/** RPC's credentials have room for this many further groups. */
const MAX_GROUPS = 16;
/** A command may make one walk for each of many operands. They need not each wait for a server that does not answer. */
const REMEMBER_FAILURE_MS = 30_000;

/** By server: why a recent walk on this thread could not begin there. */
const recentFailures = new Map<string, { error: unknown; until: number }>();

function hintFor(error: unknown): string {
  if (!(error instanceof Refused) || process.geteuid!() === 0) return '';
  const orGroups =
    process.getgroups!().length > MAX_GROUPS ? `; or it needs more than your first ${MAX_GROUPS} groups` : '';
  return `. It may accept only reserved ports, which take root${orGroups}`;
}

/** The mounts that one walk has met on one thread. Those of one server share a connection. */
export class Exports {
  /** Names the first mount that was left to the kernel, and the cause. */
  warning?: string;
  readonly #mounts: Mounts;
  /** Undefined for a mount that is left to the kernel. */
  readonly #byMount = new Map<Mount, Export | undefined>();
  readonly #clients = new Map<string, Client>();
  readonly #timeoutMs: number | undefined;
  #hasEnded = false;

  constructor(mounts: Mounts, timeoutMs: number | undefined) {
    this.#timeoutMs = timeoutMs;
    this.#mounts = mounts;
  }

  of(mount: Mount | undefined): Export | undefined {
    if (!mount || !this.#mounts.isNetwork(mount) || this.#hasEnded) return undefined;
    if (this.#byMount.has(mount)) return this.#byMount.get(mount);
    try {
      const server = serverOf(mount, this.#timeoutMs);
      const key = JSON.stringify(server);
      const recent = recentFailures.get(key);
      if (recent && now() < recent.until) throw recent.error;
      const client = this.#clients.get(key) ?? new (server.version === 3 ? V3Client : V4Client)(server);
      this.#clients.set(key, client);
      this.#byMount.set(mount, new Export(mount, client));
    } catch (error) {
      this.giveUp(mount, error);
    }
    return this.#byMount.get(mount);
  }

  /** Leaves the rest of the mount to the kernel. */
  giveUp(mount: Mount, error: unknown): void {
    const client = this.#byMount.get(mount)?.client;
    this.#byMount.set(mount, undefined);
    if (this.#hasEnded) return;
    for (const [key, each] of this.#clients) {
      if (each === client && client.failure && !client.hasConnected)
        recentFailures.set(key, { error, until: now() + REMEMBER_FAILURE_MS });
    }
    const cause = error instanceof Unusable ? error.message : `the direct client failed with ${String(error)}`;
    this.warning ??= `Walking '${mount.point}' through the mount, because ${cause}${hintFor(error)}`;
  }

  end(): Promise<unknown> {
    this.#hasEnded = true;
    return Promise.all(Array.from(this.#clients.values(), (client) => client.close()));
  }
}
