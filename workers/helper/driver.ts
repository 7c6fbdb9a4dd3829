import { AsyncGetdentsKernel } from '../kernel/getdents.js';
import {
  type Answer,
  CACHED,
  type Driver,
  type Fetch,
  type Fetcher,
  FRESH,
  type Kernel,
  type StatColumns,
} from '../kernel/kernel.js';
import { CANCELLED, UNANSWERED } from '../protocol/errno.js';
import { STAT_BYTES, STATX_BYTES } from '../protocol/statx.js';
import { soon } from '../system/clock.js';
import { WatchedKernel } from './blocking.js';
import { AsyncFetch, type FetchOwner } from './fetch.js';
import { Gate } from './gate.js';
import { Places } from './places.js';
import { type Caller, Watchdog } from './watchdog.js';

/** The call of a cancelled task keeps its place under `concurrency` for so long, in case it is only slow. */
const CANCEL_GRACE_MS = 500;
/** After so many stats in a row went unanswered, the rest of the batch is given up without waiting. */
const HOPELESS_TIMEOUTS = 8;

/** What the tasks of one walk share on one thread. */
export interface Means {
  kernel: Kernel;
  watchdog: Watchdog;
  /** Each call in flight has a place in all of these. */
  gates: Gate[];
  reserve: number;
  timeout: number;
}

/** One task's calls on an async kernel: capped, overlapped, and given up when they take too long. */
export class OverlappedDriver implements Driver, Caller, Fetcher, FetchOwner {
  readonly overlapped = true;
  readonly checksWholePaths: boolean;
  readonly hasDescriptors: boolean;
  readonly fetcher?: Fetcher;
  readonly places: Places;
  /** Calls that the descent had to wait for, one by one. */
  waits = 0;
  tainted = false;
  cancelled = false;
  patience: number;
  readonly #means: Means;
  readonly #blocking?: WatchedKernel;
  /** Fetches that have a place, and those of them that wait for their visit. */
  #fetches = 0;
  #ready: AsyncFetch[] = [];
  #wake?: () => void;
  #abandoned = 0;
  #deferredCloses: number[] = [];

  /** With `blocking`, stats are made there for as long as they do not wait. */
  constructor(means: Means, blocking?: WatchedKernel) {
    this.#means = means;
    this.#blocking = blocking;
    this.patience = means.timeout;
    this.checksWholePaths = means.kernel.checksWholePaths;
    this.hasDescriptors = means.kernel.hasDescriptors;
    this.places = new Places(means.gates, means.reserve);
    if (means.kernel instanceof AsyncGetdentsKernel && this.checksWholePaths) this.fetcher = this;
  }

  fetch(parent: number, path: string, maxRecords: number): Fetch | undefined {
    const { kernel, watchdog } = this.#means;
    if (this.cancelled || (this.#fetches >= this.places.held && !this.places.tryTake())) return undefined;
    if (!watchdog.threads.tryEnter()) return undefined;
    this.#fetches++;
    return AsyncFetch.start(kernel as AsyncGetdentsKernel, watchdog, this, parent, path, maxRecords);
  }

  onReady(fetch: AsyncFetch): void {
    // Those that libuv has finished meanwhile come in the same turn of the loop.
    if (this.#ready.push(fetch) === 1 && this.#wake) setImmediate(this.#wake);
  }

  takeReady(): Fetch | undefined {
    return this.#ready.shift();
  }

  untilReady(): Promise<void> {
    return new Promise<void>((resolve) => (this.#wake = resolve));
  }

  finish(fetch: Fetch): void {
    (fetch as AsyncFetch).recycle();
    if (this.places.held > Math.max(1, --this.#fetches)) this.places.giveBack(1);
  }

  /** Passes a fetch, with its place, to another task. */
  passOn(fetch: AsyncFetch, heir: OverlappedDriver): void {
    this.#ready = this.#ready.filter((each) => each !== fetch);
    this.#fetches--;
    this.places.held--;
    heir.#fetches++;
    heir.places.held++;
    fetch.owner = heir;
    if (fetch.isReady) heir.#ready.push(fetch);
    if (this.#wake) soon(this.#wake);
  }

  cancel(): void {
    this.cancelled = true;
    this.patience = Math.min(this.patience, CANCEL_GRACE_MS);
  }

  onAbandoned(): void {
    this.tainted = true;
    this.#abandoned++;
  }

  #watch(pending: Answer, isOpen: boolean): Promise<number> {
    const { watchdog } = this.#means;
    return new Promise((resolve, reject) => {
      const call = { caller: this, age: -1, resolve };
      watchdog.begin(call);
      Promise.resolve(pending).then(
        (answer) => (watchdog.end(call) ? resolve(answer) : this.#onLate(answer, isOpen)),
        reject,
      );
    });
  }

  #onLate(answer: number, isOpen: boolean): void {
    if (isOpen && answer >= 0) this.#deferredCloses.push(answer);
    if (--this.#abandoned > 0) return;
    for (const fd of this.#deferredCloses.splice(0)) this.#means.kernel.close(fd);
  }

  #call(start: () => Answer, isOpen = false): Answer {
    const { watchdog } = this.#means;
    if (this.cancelled) return CANCELLED;
    this.waits++;
    if (watchdog.threads.tryEnter()) return this.#watch(start(), isOpen);
    return watchdog.threads.enter(this).then((isIn) => (isIn ? this.#watch(start(), isOpen) : CANCELLED));
  }

  open(parent: number, path: string, how: number): Answer {
    return this.#call(() => this.#means.kernel.open(parent, path, how), true);
  }

  read(fd: number, into: Buffer, size: number): Answer {
    return this.#call(() => this.#means.kernel.read(fd, into, size));
  }

  forget(fd: number): Answer {
    return this.#call(() => this.#means.kernel.forget?.(fd) ?? 0);
  }

  statAll(fd: number, columns: StatColumns, chosen: Int32Array, how: number): Promise<void> | undefined {
    // A type is asked for only when the listing gave none, and then it is not cached either.
    const mayBeCached = (how === FRESH && columns.isListed) || (how & CACHED) !== 0;
    const done = mayBeCached && !this.cancelled ? (this.#blocking?.statWhileCached(fd, columns, chosen, how) ?? 0) : 0;
    return done < chosen.length ? this.#overlapStats(fd, columns, chosen.subarray(done), how) : undefined;
  }

  async #overlapStats(fd: number, columns: StatColumns, chosen: Int32Array, how: number): Promise<void> {
    const { kernel } = this.#means;
    const { places } = this;
    const others: Promise<void>[] = [];
    let next = 0;
    let timeouts = 0;
    const work = async (isFirst: boolean): Promise<void> => {
      // A call that was given up may still write, so it never gets the batch's own memory.
      let stat = Buffer.allocUnsafe(STATX_BYTES);
      while (next < chosen.length && (isFirst || !places.areWanted)) {
        const entry = chosen[next++];
        const start = (): Answer => kernel.stat(fd, columns.bytes, columns.offsets[entry], how, stat, 0);
        const pending = timeouts >= HOPELESS_TIMEOUTS ? UNANSWERED : this.#call(start);
        while (isFirst && next < chosen.length && places.tryTake())
          others.push(work(false).finally(() => places.giveBack(1)));
        const answer = (columns.errors[entry] = await pending);
        timeouts = answer === UNANSWERED ? timeouts + 1 : 0;
        if (answer === 0) stat.copy(columns.stats, entry * STATX_BYTES, 0, STAT_BYTES);
        else if (answer === UNANSWERED) stat = Buffer.allocUnsafe(STATX_BYTES);
      }
    };
    await work(true);
    await Promise.all(others);
  }

  isTiedToThread(): boolean {
    return true;
  }

  /** A call that was given up may not have begun. Were its descriptor reused, it would take another listing's entries. */
  close(fd: number): void {
    if (this.#abandoned > 0) this.#deferredCloses.push(fd);
    else this.#means.kernel.close(fd);
  }
}
