import { closeSync } from 'node:fs';
import {
  type Answer,
  BLOCKED_HEARTBEATS,
  type Health,
  HEARTBEAT_MS,
  type HelperOrder,
  type Report,
  type RunOrder,
  SPARE_THREADS,
  taskLimit,
} from '../shared/protocol/helper-messages.js';
import type { Plan } from '../shared/protocol/plan.js';
import { sharePlan } from '../shared/protocol/shared-plan.js';
import { homeOf } from '../shared/protocol/task.js';
import { CLOSED } from '../sources/source.js';
import { holdableRoots, procId } from '../shared/system/proc.js';
import { takeLibuvThreads, takeWorkers } from '../shared/system/thread-budget.js';
import { leastLoaded, PoolThread, ThisThread, type Thread } from '../shared/system/threads.js';
import { dieWithParent, outliveParent } from './lifetime.js';
import { ListingThread } from './listing-thread.js';
import type { SharedWalk, SlowCalls, ThreadOrder } from './thread-messages.js';
import { Semaphore } from './semaphore.js';

const MIN_LIBUV_THREADS = 2;
/** A listing thread is added when all have been busy for this share of the time, for this many heartbeats. */
const BUSY_SHARE = 0.6;
const BUSY_HEARTBEATS = 2;

function sharedWords(count: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(count * 4));
}

/** A listing thread, and what the supervisor knows of its calls. */
interface Member {
  thread: Thread<ThreadOrder>;
  pulse: Int32Array;
  lastPulse: number;
  /** The heartbeats for which one blocking call has lasted. */
  blockedFor: number;
  slowCalls?: SlowCalls;
}

interface OpenWalk {
  shared: SharedWalk;
  maxThreads: number;
  /** The threads on which the walk is open. */
  members: Set<Thread<ThreadOrder>>;
}

/** Takes the parent's orders. The helper's main thread lists by itself, and Piscina threads join it when it is busy. */
export class Supervisor {
  readonly #send: (report: Report, result: Uint8Array[]) => void;
  readonly #libuvThreads: number;
  readonly #spareThreads: number;
  readonly #counters: { threads: Int32Array; abandoned: Int32Array };
  readonly #members: Member[] = [];
  readonly #walks = new Map<string, OpenWalk>();
  readonly #serverPermits = new Map<string, Int32Array>();
  /** By task id: those that run, and those that wait for the limit on open files. */
  readonly #running = new Map<number, Thread<ThreadOrder>>();
  readonly #queued = new Map<number, RunOrder>();
  readonly #taskLimit = taskLimit();
  readonly #procId = procId('Pid');
  #limit?: string;
  #busyFor = 0;
  #unclosedWalks = 0;

  constructor(concurrency: number, send: (report: Report, result: Uint8Array[]) => void) {
    const { count, limit } = takeLibuvThreads(concurrency + SPARE_THREADS);
    const threads = (this.#libuvThreads = Math.max(MIN_LIBUV_THREADS, count));
    // libuv reads this at the first async call.
    process.env.UV_THREADPOOL_SIZE = String(threads);
    this.#spareThreads = Math.min(SPARE_THREADS, Math.max(threads - concurrency, Math.ceil(threads / 5)));
    this.#counters = { threads: Semaphore.createCells(threads), abandoned: sharedWords(1) };
    this.#limit = limit;
    this.#send = send;
    const listing = new ListingThread((calls) => (main.slowCalls = calls));
    const main = this.#add(new ThisThread((order) => listing.obey(order)));
    setInterval(() => this.#beat(), HEARTBEAT_MS);
  }

  #add(thread: Thread<ThreadOrder>): Member {
    return this.#members[this.#members.push({ thread, pulse: sharedWords(1), lastPulse: 0, blockedFor: 0 }) - 1];
  }

  #grow(size: number): void {
    const { count, limit } = takeWorkers(size - this.#members.length);
    this.#limit ??= limit;
    for (let added = 0; added < count; added++) {
      // Visits go on between tasks, so an idle thread must serve its event loop.
      const thread = new PoolThread('widewalk-helper-thread.cjs', { atomics: 'disabled' }, (calls) => {
        if (calls) member.slowCalls = calls as SlowCalls;
        // The helper can do without a thread that never started.
        if (thread.failure && thread.id !== undefined) throw thread.failure;
      });
      const member = this.#add(thread);
    }
  }

  obey(order: HelperOrder): void {
    switch (order.kind) {
      case 'open':
        if (!this.#walks.has(order.plan.id)) this.#open(order.plan);
        this.#walks.get(order.plan.id)!.maxThreads = order.threads;
        if (order.startsAll) this.#grow(order.threads);
        return;
      case 'run':
        this.#queued.set(order.id, order);
        return this.#dispatch();
      case 'cancel':
        // A task that has not begun still has its descriptors to close.
        if (this.#queued.has(order.id)) this.#queued.get(order.id)!.task.maxDirectories = 0;
        return void this.#running.get(order.id)?.run(order);
      case 'close':
        return void this.#close(order.walk);
    }
  }

  #open(plan: Plan): void {
    const { confinement } = plan;
    if (confinement && !this.#serverPermits.has(confinement.server)) {
      this.#serverPermits.set(confinement.server, Semaphore.createCells(confinement.concurrency));
    }
    const shared = {
      plan: sharePlan(plan),
      permits: Semaphore.createCells(plan.concurrency),
      serverPermits: confinement && this.#serverPermits.get(confinement.server),
      roots: sharedWords(holdableRoots(plan.roots.length)).fill(CLOSED),
    };
    this.#walks.set(plan.id, { shared, maxThreads: 1, members: new Set() });
    this.#unclosedWalks++;
    if (plan.backend === 'getdents') dieWithParent();
    // From the first report on, the parent takes silence for a blocking call that hangs.
    this.#report({ kind: 'heartbeat' });
  }

  async #close(id: string): Promise<void> {
    const walk = this.#walks.get(id);
    if (!walk) return;
    this.#walks.delete(id);
    await Promise.all([...walk.members].map((thread) => thread.run({ kind: 'close', walk: id })));
    for (const fd of walk.shared.roots) if (fd !== CLOSED) closeSync(fd);
    if (--this.#unclosedWalks === 0) outliveParent();
    this.#report({ kind: 'closed', walk: id });
  }

  /** The parent has gone. */
  async end(): Promise<void> {
    await Promise.all(this.#members.map(({ thread }) => thread.isReady && thread.run({ kind: 'end' })));
  }

  #dispatch(): void {
    for (const order of this.#queued.values()) {
      if (this.#running.size >= this.#taskLimit) return;
      this.#queued.delete(order.id);
      const walk = this.#walks.get(order.walk);
      if (walk) void this.#run(walk, order);
    }
  }

  /** The thread that holds the job's directory open, or else the least loaded. The main thread has other work too. */
  #choose({ maxThreads }: OpenWalk, { task }: RunOrder): Member {
    const home = homeOf(task.jobs[0]);
    const ready = this.#members.filter(({ thread }) => thread.isReady);
    const tied = home?.pid === process.pid ? ready.find(({ thread }) => thread.id === home.thread) : undefined;
    return tied ?? leastLoaded(ready.slice(0, maxThreads).reverse(), ({ thread }) => thread.load);
  }

  async #run(walk: OpenWalk, order: RunOrder): Promise<void> {
    const { id } = order;
    const { thread, pulse } = this.#choose(walk, order);
    const counters = { ...this.#counters, pulse };
    const opening =
      walk.members.has(thread) || thread.run({ kind: 'open', walk: order.walk, shared: walk.shared, counters });
    walk.members.add(thread);
    this.#running.set(id, thread);
    try {
      const [, result] = await Promise.all([opening, thread.run<Uint8Array[]>(order)]);
      this.#report({ kind: 'result', id }, result);
    } catch (error) {
      this.#report({ kind: 'fault', id, message: (error as Error).message });
    }
    this.#running.delete(id);
    this.#dispatch();
  }

  #beat(): void {
    if (this.#walks.size === 0) return;
    for (const member of this.#members) {
      const pulse = Atomics.load(member.pulse, 0);
      member.blockedFor = pulse & 1 && pulse === member.lastPulse ? member.blockedFor + 1 : 0;
      member.lastPulse = pulse;
    }
    const size = this.#members.length;
    const leastShare = Math.min(...this.#members.map(({ thread }) => thread.busyShare()));
    this.#busyFor = leastShare > BUSY_SHARE && this.#running.size > size ? this.#busyFor + 1 : 0;
    const isWanted = [...this.#walks.values()].some(({ maxThreads }) => maxThreads > size);
    if (isWanted && this.#busyFor === BUSY_HEARTBEATS) this.#grow(size + 1);
    this.#report({ kind: 'heartbeat' });
  }

  #health(): Health {
    const members = this.#members;
    const abandoned = Atomics.load(this.#counters.abandoned, 0);
    const slow = members.reduce((sum, { slowCalls }) => sum + (slowCalls?.count ?? 0), 0);
    let state: Health['state'] = 'healthy';
    if (abandoned + slow >= this.#spareThreads) state = 'slow';
    if (abandoned >= this.#spareThreads) state = 'exhausted';
    if (members.some(({ blockedFor }) => blockedFor >= BLOCKED_HEARTBEATS)) state = 'blocked';
    return {
      procId: this.#procId,
      threads: members.filter(({ thread }) => thread.isReady).length,
      calls: this.#libuvThreads - this.#spareThreads,
      limit: this.#limit,
      stuck: members.flatMap(({ slowCalls }) => slowCalls?.stuck ?? []),
      abandoned,
      state,
    };
  }

  #report(answer: Answer, result: Uint8Array[] = []): void {
    this.#send({ ...answer, health: this.#health() }, result);
  }
}
