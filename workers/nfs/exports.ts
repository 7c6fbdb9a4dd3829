import type { Mount } from '../system/mounts.js';
import type { Client } from './client.js';
import { Export } from './export.js';
import { Refused, Unusable } from './faults.js';
import { isNfs, serverOf } from './server.js';
import { V3Client } from './v3.js';
import { V4Client } from './v4.js';

/** The mounts that one walk has met on one thread. Those of one server share a connection. */
export class Exports {
  /** Undefined for a mount that is left to the kernel. */
  readonly #byMount = new Map<Mount, Export | undefined>();
  readonly #clients = new Map<string, Client>();
  readonly #timeoutMs: number | undefined;
  readonly #onFallback: (message: string) => void;
  #hasEnded = false;

  constructor(timeoutMs: number | undefined, onFallback: (message: string) => void) {
    this.#timeoutMs = timeoutMs;
    this.#onFallback = onFallback;
  }

  of(mount: Mount | undefined): Export | undefined {
    if (!mount || !isNfs(mount) || this.#hasEnded) return undefined;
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
    this.#onFallback(`Walking '${mount.point}' through the mount, because ${cause}${hint}`);
  }

  end(): Promise<unknown> {
    this.#hasEnded = true;
    return Promise.all(Array.from(this.#clients.values(), (client) => client.close()));
  }
}
