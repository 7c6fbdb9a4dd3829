import { emptyResult, homeOf, type Job, type Task, type TaskResult } from '../../workers/shared/protocol/task.js';
import { chooseExecutor } from '../executors/choose.js';
import type { Executor, ExecutorRequest, OpenExecutor } from '../executors/executor.js';
import type { CommonOptions } from '../plan/options.js';
import { version } from '../version.js';
import { type Fingerprint, takeFingerprint } from './fingerprint.js';
import { Posting } from './posting.js';
import { Address, Connection } from './redis.js';
import { type Peer, Roster } from './roster.js';
import { decodeResult, type Reply } from './wire.js';

const TICK_MS = 50;
const RENEW_MS = 1000;
/** A task that no server has claimed or answered for so long was lost on the way, and is sent again. */
const UNCLAIMED_MS = 8000;
const MAX_SENDS = 6;
/** How long the walk waits for Redis, for a first server, for others once one has refused, and for a new one. */
const NO_REDIS_MS = 10_000;
const NO_SERVER_MS = 4000;
const ALL_REFUSED_MS = 2000;
const SERVERS_LOST_MS = 8000;

interface Flight {
  id: number;
  task: Task;
  peer?: Peer;
  sends: number;
  claimedAt: number;
  resolve(result: TaskResult): void;
  reject(error: Error): void;
}

/**
 * Sends tasks to other hosts. Delivery is at least once, but a task has one id for each sending and only the reply to
 * its latest counts, so each entry is reported exactly once.
 */
class ClusterExecutor implements Executor {
  readonly remote = true;
  readonly isCluster = true;
  readonly #request: ExecutorRequest;
  readonly #fingerprint: Fingerprint;
  readonly #posting: Posting;
  readonly #roster: Roster;
  readonly #flights = new Map<Task, Flight>();
  readonly #byId = new Map<number, Flight>();
  /** The server that holds a job's directory open. */
  readonly #holders = new WeakMap<Job, Peer>();
  readonly #timer: NodeJS.Timeout;
  #local?: Promise<Executor>;
  #lastId = 0;
  /** Stands still while this process does not run, which says nothing about the others. */
  #now = 0;
  #tickedAt = performance.now();
  #renewedAt = -Infinity;
  #answeredAt = 0;
  #servedAt?: number;
  #isPolling = false;
  #failure?: Error;

  constructor(request: ExecutorRequest, fingerprint: Fingerprint, connection: Connection) {
    this.#request = request;
    this.#fingerprint = fingerprint;
    const { plan } = request.rules;
    const roots = plan.roots.map(({ path, shown, optional, checkOnly, identity }) => ({
      path,
      route: path,
      shown,
      optional,
      checkOnly,
      identity,
    }));
    const offer = { version: version(), plan: { ...plan, roots, mountTable: '' }, fingerprint };
    this.#posting = new Posting(connection, offer, (replies) => this.#receive(replies as Reply[]));
    this.#roster = new Roster((session) => this.#posting.openOutbox(session));
    this.#timer = setInterval(() => this.#tick(), TICK_MS);
    this.#tick();
  }

  /** With no server, a task is taken all the same, and fails if none comes. */
  get slots(): number {
    return Math.max(1, this.#roster.capacity);
  }

  async run(task: Task): Promise<TaskResult> {
    // A root that this host cannot open is a matter for this host.
    if (!this.#fingerprint.roots[task.jobs[0].root])
      return (await (this.#local ??= chooseExecutor(this.#request))).run(task);
    if (this.#failure) throw this.#failure;
    return new Promise((resolve, reject) => {
      const flight = { id: 0, task, sends: 0, claimedAt: 0, resolve, reject };
      this.#flights.set(task, flight);
      this.#send(flight);
    });
  }

  #send(flight: Flight): void {
    const holder = this.#holders.get(flight.task.jobs[0]);
    // Another server reads the directory again, and checks what it skips against the digest.
    const peer = holder && this.#roster.peers.get(holder.session) === holder ? holder : this.#roster.leastLoaded();
    if (!peer) return;
    if (++flight.sends > MAX_SENDS) return this.#fail(`A task was sent ${MAX_SENDS} times and never answered`);
    Object.assign(flight, { id: ++this.#lastId, peer, claimedAt: this.#now });
    this.#byId.set(flight.id, flight);
    peer.load++;
    peer.outbox.add([flight.id, flight.task]);
  }

  #recall(flight: Flight): void {
    if (flight.peer) flight.peer.load--;
    flight.peer = undefined;
    this.#byId.delete(flight.id);
  }

  #receive(replies: Reply[]): void {
    for (const [id, answer] of replies) {
      const flight = this.#byId.get(id);
      if (!flight) continue;
      if (typeof answer === 'string') return this.#fail(`A server could not run a task: ${answer}`);
      const result = decodeResult(answer);
      for (const job of result.leftovers) if (homeOf(job)) this.#holders.set(job, flight.peer!);
      this.#recall(flight);
      this.#flights.delete(flight.task);
      flight.resolve(result);
    }
  }

  #tick(): void {
    const { connection } = this.#posting;
    this.#now += Math.min(performance.now() - this.#tickedAt, 10 * TICK_MS);
    this.#tickedAt = performance.now();
    if (this.#now - this.#answeredAt > NO_REDIS_MS)
      this.#fail(`Lost Redis at ${connection.address.shown}: ${connection.trouble}`);
    if (this.#isPolling || this.#failure) return;
    this.#isPolling = true;
    void this.#poll()
      .catch(connection.note)
      .finally(() => (this.#isPolling = false));
  }

  async #poll(): Promise<void> {
    const roster = this.#roster;
    if (this.#now - this.#renewedAt >= RENEW_MS) {
      await this.#posting.renew();
      this.#renewedAt = this.#now;
    }
    const reports = await this.#posting.reports();
    if (this.#failure) return;
    const now = (this.#answeredAt = this.#now);
    const { capacity } = roster;
    for (const [session, report] of reports) {
      if (!roster.hear(session, report, now)) continue;
      for (const id of report.held) if (this.#byId.has(id)) this.#byId.get(id)!.claimedAt = now;
    }
    const lost = new Set(roster.removeLost(new Set(reports.keys()), now));
    for (const flight of this.#flights.values()) {
      if (flight.peer && !lost.has(flight.peer) && now - flight.claimedAt < UNCLAIMED_MS) continue;
      this.#recall(flight);
      this.#send(flight);
    }
    if (roster.capacity > capacity) this.#request.onRoom();
    this.#checkServers(now);
  }

  #checkServers(now: number): void {
    const { peers, refusals } = this.#roster;
    if (peers.size > 0) this.#servedAt = now;
    const patience = this.#servedAt !== undefined ? SERVERS_LOST_MS : refusals.size > 0 ? ALL_REFUSED_MS : NO_SERVER_MS;
    if (now - (this.#servedAt ?? 0) < patience) return;
    const problem = this.#servedAt === undefined ? 'No server takes this walk' : 'No server is left for this walk';
    const detail =
      [...new Set(refusals.values())].join('; ') || "start 'widewalk serve' on a host that mounts the tree";
    this.#fail(`${problem} at ${this.#posting.connection.address.shown}: ${detail}`);
  }

  #fail(message: string): void {
    this.#failure ??= new Error(message);
    for (const flight of this.#flights.values()) flight.reject(this.#failure);
    this.#flights.clear();
    this.#byId.clear();
  }

  cancel(task: Task): void {
    const flight = this.#flights.get(task);
    if (!flight) return;
    flight.peer?.outbox.add([flight.id]);
    this.#recall(flight);
    this.#flights.delete(task);
    flight.resolve(emptyResult());
  }

  stuck(): Task[] {
    return [...this.#roster.peers.values()].flatMap((peer) =>
      peer.stuck.flatMap((id) => this.#byId.get(id)?.task ?? []),
    );
  }

  async close(): Promise<void> {
    const { peers, refusals } = this.#roster;
    // If the walk failed for want of servers, its error has the refusals.
    for (const refusal of this.#failure ? [] : new Set(refusals.values()))
      process.emitWarning(refusal, { code: 'WIDEWALK_REFUSED' });
    clearInterval(this.#timer);
    this.#fail('The walk is over');
    await Promise.all([this.#posting.close([...peers.keys()]), this.#local?.then((local) => local.close())]);
  }
}

/** Throws a TypeError for a bad URL. It does no I/O until a walk starts. */
export function clusterExecutor(url: unknown, options: CommonOptions): OpenExecutor {
  const address = new Address(url);
  if (options.direct) throw new TypeError('direct cannot be used with redis: the hosts of a cluster walk their mounts');
  return async (request) => {
    const connection = await Connection.open(address);
    try {
      return new ClusterExecutor(request, await takeFingerprint(request.rules.plan.roots, options), connection);
    } catch (error) {
      connection.close();
      throw error;
    }
  };
}
