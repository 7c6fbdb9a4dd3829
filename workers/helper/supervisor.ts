import { closeSync } from 'node:fs';
import { CLOSED } from '../source/source.js';
import { type Health, type HelperOrder, type Report, SPARE_THREADS, taskLimit } from '../protocol/helper.js';
import type { Plan } from '../protocol/plan.js';
import { homeOf } from '../protocol/task.js';
import { now } from '../system/clock.js';
import { Pool, PoolThread, sharePlan } from '../system/pool.js';
import { holdableRoots } from '../system/proc.js';
import { type Allowance, defaultWorkers } from './allowance.js';
import { Governor } from './governor.js';
import { Load } from './load.js';
import { Semaphore } from './semaphore.js';
import type { Hosting, ThreadOrder, Counters, Waits } from './messages.js';

const TICK_MS = 50;
/** A blocking call that is seen on so many ticks in a row is taken for hung. */
const JAMMED_TICKS = 16;
/** A thread is added when those at work have been so busy for so many ticks, if the processor has room. */
const BUSY = 0.5;
const BUSY_TICKS = 2;
/** Async calls keep the first thread busy while its code is being compiled, which a second would have to repeat. */
const WARM_UP_MS = 1000;
/** A call may wait for a parked thread for two ticks, which must be little beside its timeout. */
const MIN_TIMEOUT_TO_PARK = 1000;
const THREAD_OPTIONS = {
  // A run may go on between tasks, so an idle thread must serve its event loop.
  atomics: 'disabled',
  resourceLimits: { maxYoungGenerationSizeMb: 12, codeRangeSizeMb: 32 },
} as const;

function sharedWords(count: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(count * 4));
}

type Send = (report: Report, results: Uint8Array[]) => void;

interface Hosted {
  hosting: Omit<Hosting, 'counters'>;
  workers: number;
  allowsParking: boolean;
  /** The threads that have heard of it. */
  threads: Set<PoolThread>;
}

interface Watch {
  counters: Counters;
  lastPulse: number;
  sameTicks: number;
  waits?: Waits;
}

/** The helper's main thread. It passes tasks to the listing threads, and makes no call that could hang. */
export class Supervisor {
  readonly #allowance: Allowance;
  readonly #spare: number;
  readonly #pool: Pool;
  readonly #libuvThreads: Int32Array;
  readonly #abandoned = sharedWords(1);
  readonly #ended = sharedWords(1);
  readonly #load = new Load();
  readonly #governor: Governor;
  readonly #walks = new Map<string, Hosted>();
  readonly #serverPermits = new Map<string, Int32Array>();
  readonly #watches = new Map<PoolThread, Watch>();
  readonly #threadOf = new Map<number, PoolThread>();
  /** Orders to run that wait for descriptors. */
  readonly #queue = new Map<number, HelperOrder & { kind: 'run' }>();
  readonly #taskLimit = taskLimit();
  readonly #send: Send;
  readonly #ids: number[] = [];
  readonly #results: Uint8Array[] = [];
  readonly #faults: Report['faults'] = [];
  readonly #closed: string[] = [];
  #toldHealth = '';
  #isFlushDue = false;
  #busyTicks = 0;

  constructor(allowance: Allowance, concurrency: number, send: Send) {
    this.#allowance = allowance;
    this.#spare = Math.min(
      SPARE_THREADS,
      Math.max(1, allowance.threads - concurrency, Math.ceil(allowance.threads / 5)),
    );
    this.#libuvThreads = Semaphore.createCells(allowance.threads);
    this.#governor = new Governor(allowance.threads);
    this.#send = send;
    this.#pool = new Pool('widewalk-helper-thread.cjs', THREAD_OPTIONS, (from, waits) => {
      if (waits) this.#watch(from).waits = waits as Waits;
      // A thread that could not start is done without, unless it is the first.
      if (from.failure && (from.load > 0 || from.isReady || from === this.#pool.threads[0])) throw from.failure;
    });
    this.#pool.grow(1);
    setInterval(() => this.#tick(), TICK_MS).unref();
  }

  #watch(thread: PoolThread): Watch {
    let watch = this.#watches.get(thread);
    const counters = { threads: this.#libuvThreads, abandoned: this.#abandoned, ended: this.#ended };
    if (!watch)
      this.#watches.set(
        thread,
        (watch = { counters: { ...counters, pulse: sharedWords(1) }, lastPulse: 0, sameTicks: 0 }),
      );
    return watch;
  }

  obey(order: HelperOrder): void {
    switch (order.kind) {
      case 'open':
        return this.#open(order.plan, order.workers);
      case 'run':
        this.#queue.set(order.id, order);
        return this.#dispatch();
      case 'cancel':
        // One that has not begun still has its handles to give up.
        if (this.#queue.has(order.id)) this.#queue.get(order.id)!.task.maxDirectories = 0;
        return void this.#threadOf.get(order.id)?.run(order satisfies ThreadOrder);
      case 'close':
        return void this.#close(order.walk);
    }
  }

  #open(plan: Plan, workers: number | undefined): void {
    const { guest } = plan;
    if (guest && !this.#serverPermits.has(guest.server))
      this.#serverPermits.set(guest.server, Semaphore.createCells(guest.concurrency));
    const hosting = {
      plan: sharePlan(plan),
      permits: Semaphore.createCells(plan.concurrency),
      serverPermits: guest && this.#serverPermits.get(guest.server),
      roots: sharedWords(holdableRoots(plan.roots.length)).fill(CLOSED),
    };
    const most = Math.min(Math.max(workers ?? defaultWorkers(), 1), this.#allowance.workers);
    const allowsParking = plan.backend === 'getdents' && (plan.timeout ?? Infinity) >= MIN_TIMEOUT_TO_PARK;
    if (!allowsParking) this.#governor.wakeAll();
    const known = this.#walks.get(plan.id);
    if (known) known.workers = most;
    else this.#walks.set(plan.id, { hosting, workers: most, allowsParking, threads: new Set() });
    if (workers) this.#pool.grow(most);
  }

  async #close(id: string): Promise<void> {
    const walk = this.#walks.get(id);
    if (!walk) return;
    this.#walks.delete(id);
    await Promise.all([...walk.threads].map((thread) => thread.run({ kind: 'close', walk: id } satisfies ThreadOrder)));
    for (const fd of walk.hosting.roots) if (fd !== CLOSED) closeSync(fd);
    this.#closed.push(id);
    this.#flushSoon();
  }

  #dispatch(): void {
    for (const order of this.#queue.values()) {
      if (this.#threadOf.size >= this.#taskLimit) return;
      this.#queue.delete(order.id);
      const walk = this.#walks.get(order.walk);
      if (walk) void this.#run(walk, order);
    }
  }

  async #run(walk: Hosted, order: HelperOrder & { kind: 'run' }): Promise<void> {
    const home = homeOf(order.task.jobs[0]);
    const thread = this.#pool.choose(walk.workers, home?.pid === process.pid ? home.thread : undefined);
    const hosting = walk.threads.has(thread) ? undefined : { ...walk.hosting, counters: this.#watch(thread).counters };
    walk.threads.add(thread);
    this.#threadOf.set(order.id, thread);
    try {
      this.#results.push(...(await thread.run<Uint8Array[]>({ ...order, hosting } satisfies ThreadOrder)));
      this.#ids.push(order.id);
    } catch (error) {
      this.#faults.push([order.id, (error as Error).message]);
    }
    this.#threadOf.delete(order.id);
    this.#dispatch();
    this.#flushSoon();
  }

  #tick(): void {
    for (const watch of this.#watches.values()) {
      const pulse = Atomics.load(watch.counters.pulse, 0);
      watch.sameTicks = pulse & 1 && pulse === watch.lastPulse ? watch.sameTicks + 1 : 0;
      watch.lastPulse = pulse;
    }
    const ended = Atomics.exchange(this.#ended, 0, 0);
    const isMeasured = this.#load.measure();
    const mayPark = [...this.#walks.values()].every((walk) => walk.allowsParking);
    if (!mayPark || !this.#governor.isBrisk(ended)) this.#governor.wakeAll();
    else if (isMeasured) this.#governor.adapt(this.#load.isFull);
    if (ended === 0 || now() > WARM_UP_MS) this.#considerGrowth();
    if (JSON.stringify(this.#health()) !== this.#toldHealth) this.#flushSoon();
  }

  #considerGrowth(): void {
    const { threads } = this.#pool;
    const shares = threads.map((thread) => thread.busyShare());
    const isBusy = !this.#load.isFull && this.#threadOf.size > threads.length && shares.every((share) => share > BUSY);
    this.#busyTicks = isBusy ? this.#busyTicks + 1 : 0;
    const most = Math.max(...Array.from(this.#walks.values(), (walk) => walk.workers));
    if (this.#busyTicks >= BUSY_TICKS && threads.length < most) this.#pool.grow(threads.length + 1);
  }

  #health(): Health {
    const watches = [...this.#watches.values()];
    const abandoned = Atomics.load(this.#abandoned, 0);
    const waiting = watches.reduce((sum, { waits }) => sum + (waits?.waiting ?? 0), 0);
    let state: Health['state'] = abandoned + waiting >= this.#spare ? 'strained' : 'well';
    if (abandoned >= this.#spare) state = 'worn';
    if (watches.some(({ sameTicks }) => sameTicks >= JAMMED_TICKS)) state = 'jammed';
    return {
      workers: this.#pool.readyCount,
      calls: Math.max(1, this.#allowance.threads - this.#spare),
      limit: this.#allowance.limit,
      stuck: watches.flatMap(({ waits }) => waits?.stuck ?? []),
      abandoned,
      state,
    };
  }

  #flushSoon(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    setImmediate(() => {
      const health = this.#health();
      this.#isFlushDue = false;
      this.#toldHealth = JSON.stringify(health);
      const report = {
        health,
        ids: this.#ids.splice(0),
        closed: this.#closed.splice(0),
        faults: this.#faults.splice(0),
      };
      this.#send(report, this.#results.splice(0));
    });
  }
}
