import type { Mount, Mounts } from '../system/mounts.js';
import type { Client } from './client.js';
import { Export } from './export.js';
import { Refused, Unusable } from './faults.js';
import { serverOf } from './server.js';
import { V3Client } from './v3.js';
import { V4Client } from './v4.js';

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
    this.#byMount.set(mount, undefined);
    if (this.#hasEnded) return;
    const cause = error instanceof Unusable ? error.message : `the direct client failed with ${String(error)}`;
    const mayLackPort = error instanceof Refused && process.geteuid!() !== 0;
    const hint = mayLackPort ? '. It may accept only reserved ports, which take root' : '';
    this.warning ??= `Walking '${mount.point}' through the mount, because ${cause}${hint}`;
  }

  end(): Promise<unknown> {
    this.#hasEnded = true;
    return Promise.all(Array.from(this.#clients.values(), (client) => client.close()));
  }
}
