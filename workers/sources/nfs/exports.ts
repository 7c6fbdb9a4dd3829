import type { DirectReport } from '../../shared/protocol/task.js';
import type { Rules } from '../../engine/rules/rules.js';
import type { Mount } from '../../shared/system/mounts.js';
import { SharedClient } from './clients.js';
import { Export, type OnFallback } from './export.js';
import { Refused, Unusable } from './faults.js';
import { MAX_GROUPS } from './rpc.js';
import { serverOf } from './server-settings.js';

function describeCause(error: unknown): string {
  if (!(error instanceof Unusable)) return `the direct client failed with ${String(error)}`;
  if (!(error instanceof Refused) || process.geteuid!() === 0) return error.message;
  const orGroups =
    process.getgroups!().length > MAX_GROUPS ? `; or it needs more than your first ${MAX_GROUPS} groups` : '';
  return `${error.message}. It may accept only reserved ports, which take root${orGroups}`;
}

/** The mounts that one walk has met on one thread. */
export class Exports {
  readonly #rules: Rules;
  /** By the mount's id. Undefined for a mount that cannot be asked directly. */
  readonly #byId = new Map<string, Export | undefined>();
  /** The clients in use, each with its count of calls at the last report. */
  readonly #clients = new Map<SharedClient, number>();
  #fallback: DirectReport['fallback'];
  #isClosed = false;

  constructor(rules: Rules) {
    this.#rules = rules;
  }

  /** The export of a mount that has been met, whatever its state. */
  withId(id: string): Export | undefined {
    return this.#byId.get(id);
  }

  #join(mount: Mount): SharedClient {
    const shared = SharedClient.join(serverOf(mount), this, this.#rules.plan.timeout);
    if (!this.#clients.has(shared)) this.#clients.set(shared, shared.client.counter.calls);
    return shared;
  }

  /** Begins to connect to a mount's server. Whatever goes wrong is met again when the mount is used. */
  prepare(mount: Mount): void {
    try {
      this.#join(mount)
        .rootOf(mount)
        .catch(() => {});
    } catch (error) {
      if (!(error instanceof Unusable)) throw error;
    }
  }

  /** The export to ask, unless the mount is left to the kernel. An automounter's own directories need no asking. */
  of(mount: Mount | undefined): Export | undefined {
    if (!mount || !this.#rules.mounts.isNetwork(mount) || mount.type === 'autofs' || this.#isClosed) return undefined;
    if (!this.#byId.has(mount.id)) {
      const onFallback: OnFallback = (error, extent) => this.#noteFallback(mount, error, extent);
      this.#byId.set(mount.id, undefined);
      try {
        this.#byId.set(mount.id, new Export(mount, this.#join(mount), this.#rules, onFallback));
      } catch (error) {
        onFallback(error, 'walk');
      }
    }
    const served = this.#byId.get(mount.id);
    return served?.state === 'givenUp' ? undefined : served;
  }

  #noteFallback(mount: Mount, ...[error, given]: Parameters<OnFallback>): void {
    const { plan, mounts } = this.#rules;
    const holdsAll = plan.roots.every((_, at) => mounts.holding(mounts.realPath(at)) === mount);
    const extent = given === 'walk' && !holdsAll ? 'mount' : given;
    if (!mount.type.startsWith('nfs') && plan.direct!.mode === 'default') return;
    if (!this.#fallback || this.#fallback.extent === 'directory') {
      this.#fallback = { point: mount.point, cause: describeCause(error), extent };
    }
  }

  get maxInFlight(): number {
    let maxInFlight = 0;
    for (const { client } of this.#clients.keys()) maxInFlight = Math.max(maxInFlight, client.maxInFlight);
    return maxInFlight;
  }

  /** Walks that share a server at the same time count each other's requests. */
  takeReport(): DirectReport {
    let requests = 0;
    for (const [shared, reported] of this.#clients) {
      requests += shared.client.counter.calls - reported;
      this.#clients.set(shared, shared.client.counter.calls);
    }
    return { requests, fallback: this.#fallback };
  }

  close(): void {
    this.#isClosed = true;
    for (const shared of this.#clients.keys()) shared.leave(this);
  }
}
