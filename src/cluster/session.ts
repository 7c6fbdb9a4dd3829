import { randomUUID } from 'node:crypto';
import { realpath } from 'node:fs/promises';
import { hostname } from 'node:os';
import type { Worker } from 'bullmq';
import type PQueue from 'p-queue';
import { Rules } from '../../workers/entry/calling-thread.js';
import { fromBytes, isWithin, toBytes } from '../../workers/shared/names/paths.js';
import type { Confinement, Plan, Root } from '../../workers/shared/protocol/plan.js';
import type { Task, TaskResult } from '../../workers/shared/protocol/task.js';
import { Mounts, readMountTable } from '../../workers/shared/system/mounts.js';
import { WalkError } from '../coordinator/errors.js';
import { createThrottle } from '../coordinator/throttle.js';
import { HelperExecutor } from '../executors/helper.js';
import { version } from '../version.js';
import { openInbox, Outbox } from './channel.js';
import { recognize, statDirectories } from './fingerprint.js';
import { LEASE_MS, RESULTS_QUEUE, tasksQueue, type WalkKeys } from './keys.js';
import type { Connection } from './redis.js';
import { validateOffer, validateTask } from './validate.js';
import { encodeResult, type Offer, type Reply, type Report } from './wire.js';

/** A root that does not answer within this is refused. */
const CHECK_TIMEOUT_MS = 3000;
/** More than any walk sends, so that a flood cannot exhaust the server. */
const MAX_HELD_TASKS = 16_384;

export interface Host {
  id: string;
  connection: Connection;
  roots: string[];
  concurrency: number;
  backend: Plan['backend'];
  log(message: string): void;
}

/** The real paths of the roots that are there. */
export async function realRoots({ roots, backend, concurrency }: Host): Promise<string[]> {
  const stats = await statDirectories(roots, { backend, concurrency, timeout: CHECK_TIMEOUT_MS });
  const present = roots.filter((_, at) => !(stats[at] instanceof WalkError));
  return Promise.all(present.map(async (path) => fromBytes(await realpath(toBytes(path), 'buffer'))));
}

function sizeOf({ lines, entries, blocks = [] }: TaskResult): number {
  return (
    blocks.reduce((sum, { names }) => sum + names.length, 0) +
    (lines?.length ?? 0) +
    (entries?.names.length ?? 0) +
    (entries?.stats?.length ?? 0)
  );
}

/** One server's part in one walk. */
export class Session {
  readonly #id = randomUUID();
  readonly #host: Host;
  readonly #keys: WalkKeys;
  readonly #held = new Map<number, Task>();
  #offer!: Offer;
  #devices?: Confinement['devices'];
  #work?: { executor: HelperExecutor; queue: PQueue; inbox: Worker; outbox: Outbox<Reply> };
  #refusal?: string;
  #beat = 0;
  #mounts = '';
  #sawDeletion = false;
  #isClosed = false;

  constructor(host: Host, keys: WalkKeys) {
    this.#host = host;
    this.#keys = keys;
  }

  async start(json: string): Promise<void> {
    try {
      const theirs = (JSON.parse(json) as Partial<Offer> | null)?.version;
      if (theirs !== version()) {
        throw new Error(`version mismatch: it runs widewalk ${version()}, and the walk ${String(theirs).slice(0, 40)}`);
      }
      this.#offer = validateOffer(JSON.parse(json));
      const rules = await this.#adopt(this.#offer);
      const queue = await createThrottle();
      if (this.#isClosed) return;
      const { connection } = this.#host;
      const fit = (): void => void (queue.concurrency = executor.slots);
      const executor = new HelperExecutor(rules, undefined, fit);
      fit();
      this.#work = {
        executor,
        queue,
        outbox: new Outbox<Reply>(connection, this.#keys, RESULTS_QUEUE, () => this.#isStillSameTree()),
        inbox: openInbox(connection, this.#keys, tasksQueue(this.#id), (requests) =>
          requests.forEach((each) => this.#take(each)),
        ),
      };
    } catch (error) {
      this.#refuse(error as Error);
    }
    await this.report();
  }

  #refuse({ message }: Error): void {
    this.#refusal = message;
    this.#host.log(`refused a walk: ${message}`);
  }

  /** The plan as this host will run it. Throws, saying why, if it will not. */
  async #adopt({ plan, fingerprint }: Offer): Promise<Rules> {
    const { id, roots, concurrency, backend } = this.#host;
    const allowed = await realRoots(this.#host);
    this.#mounts = readMountTable();
    const mounts = new Mounts(this.#mounts);
    const served = [...roots, ...allowed].flatMap((root) => [root, mounts.resolve(root)]);
    // Descriptors and routes mean nothing on this host.
    const ownRoots = plan.roots.map((root, at): Root => {
      const real = mounts.resolve(root.path);
      if (fingerprint.roots[at] && !served.some((tree) => isWithin(real, tree))) {
        throw new Error(`'${root.path}' is outside its roots (${roots.join(', ')})`);
      }
      return { ...root, route: root.path, real, isRemote: mounts.isRemote(real) };
    });
    const devices = (this.#devices = await this.#recognize());
    const points = fingerprint.mounts.map(({ point, device }): [string, string] => [point, device]);
    const confinement = { server: id, concurrency, allowed, devices, points };
    const own = {
      ...plan,
      id: this.#id,
      roots: ownRoots,
      mountTable: this.#mounts,
      pid: process.pid,
      startedAt: Date.now(),
      backend,
      concurrency: Math.min(plan.concurrency, concurrency),
      confinement,
    };
    // Compiling the patterns here keeps bad ones from the helper, which other walks share.
    return new Rules(own);
  }

  #recognize(): Promise<Confinement['devices']> {
    const { plan, fingerprint } = this.#offer;
    const { backend, concurrency } = this.#host;
    return recognize(plan.roots, fingerprint, { backend, concurrency, timeout: CHECK_TIMEOUT_MS });
  }

  #checking = Promise.resolve();

  /** An export that is unmounted during the walk looks like deleted files, so no result leaves before this. */
  async #isStillSameTree(): Promise<boolean> {
    const mounts = readMountTable();
    if (mounts !== this.#mounts || this.#sawDeletion) {
      this.#mounts = mounts;
      this.#sawDeletion = false;
      this.#checking = this.#checking
        .then(async () => {
          if (this.#refusal !== undefined || String(await this.#recognize()) === String(this.#devices)) return;
          throw new Error('the tree was mounted anew during the walk');
        })
        .catch((error: Error) => this.#refuse(error));
    }
    await this.#checking;
    return this.#refusal === undefined;
  }

  #take(request: unknown): void {
    const { executor, queue, outbox } = this.#work!;
    if (!Array.isArray(request) || !Number.isSafeInteger(request[0]) || this.#refusal !== undefined) return;
    const [id, given] = request as [number, unknown];
    const known = this.#held.get(id);
    if (given === undefined && known) {
      this.#held.delete(id);
      executor.cancel(known);
    }
    if (given === undefined || known) return;
    const fail = (error: Error): void => {
      this.#host.log(`refused a task: ${error.message}`);
      outbox.add([id, `${hostname()}: ${error.message}`]);
    };
    try {
      if (this.#held.size >= MAX_HELD_TASKS) throw new RangeError('too many tasks at once');
      this.#held.set(id, validateTask(given, this.#offer));
      // One that is at work already has its place under the cap.
      (this.#held.get(id)!.jobs[0].kind === 'await' ? this.#run(id) : queue.add(() => this.#run(id))).catch(fail);
    } catch (error) {
      fail(error as Error);
    }
  }

  async #run(id: number): Promise<void> {
    const task = this.#held.get(id);
    if (!task) return;
    const { executor, outbox } = this.#work!;
    try {
      const result = await executor.run(task);
      this.#sawDeletion ||= result.failures.some(
        (failure) => failure.vanished || failure.subtree !== undefined || failure.path === '',
      );
      if (this.#held.has(id)) outbox.add([id, encodeResult(result)], sizeOf(result));
    } finally {
      this.#held.delete(id);
    }
  }

  /** Tells the walk that this server lives, and what it has in hand. */
  async report(): Promise<void> {
    if (this.#isClosed || (!this.#work && this.#refusal === undefined)) return;
    const stuck = new Set(this.#work?.executor.stuck());
    const report: Report = {
      version: version(),
      host: hostname(),
      refusal: this.#refusal,
      beat: ++this.#beat,
      concurrency: this.#work?.executor.slots ?? 0,
      held: [...this.#held.keys()],
      stuck: [...this.#held].flatMap(([id, task]) => (stuck.has(task) ? id : [])),
    };
    const { servers } = this.#keys;
    await this.#host.connection.redis
      .multi()
      .hset(servers, this.#id, JSON.stringify(report))
      .pexpire(servers, LEASE_MS)
      .exec();
    await this.#keys.renew([RESULTS_QUEUE, tasksQueue(this.#id)]);
  }

  async close(isWalkOver: boolean): Promise<void> {
    this.#isClosed = true;
    this.#held.clear();
    if (this.#work) {
      const { executor, queue, inbox, outbox } = this.#work;
      queue.clear();
      executor.close();
      await Promise.all([inbox.close(true), outbox.close()]);
      await this.#keys.removeQueue(tasksQueue(this.#id));
      if (isWalkOver) await this.#keys.removeQueue(RESULTS_QUEUE);
    }
    await this.#host.connection.redis.hdel(this.#keys.servers, this.#id);
  }
}
