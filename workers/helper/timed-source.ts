import { CANCELLED, UNANSWERED } from '../shared/protocol/errno.js';
import type { Batch } from '../sources/batch.js';
import { type Done, type Source, SourceWrapper, type StatDone } from '../sources/source.js';
import type { TimedCall, Caller, Watchdog } from './watchdog.js';

/** The call of a cancelled task keeps its permit for this long, in case the call is only slow. */
const CANCEL_GRACE_MS = 500;

/** What the timed sources of one walk share on one thread. */
export interface Timing {
  watchdog: Watchdog;
  timeout: number;
  /** The descriptors with a read that was given up and has yet to return, and whether each is to be closed then. */
  lateReads: Map<number, boolean>;
}

interface Owned {
  readonly owner: { readonly isCancelled: boolean };
}

/** Answers one visit's calls with UNANSWERED after the timeout, and with CANCELLED once its task is cancelled. */
export class TimedSource extends SourceWrapper implements Caller {
  readonly #timing: Timing;
  readonly #visit: Owned;

  constructor(inner: Source, timing: Timing, visit: Owned = { owner: { isCancelled: false } }) {
    super(inner);
    this.#timing = timing;
    this.#visit = visit;
  }

  get owner(): Owned['owner'] {
    return this.#visit.owner;
  }

  get patience(): number {
    return Math.min(this.#timing.timeout, this.owner.isCancelled ? CANCEL_GRACE_MS : Infinity);
  }

  /** Starts a call as soon as one of libuv's threads is free. */
  #start(done: Done, giveUp: () => void, call: (timed: TimedCall) => void): void {
    const { watchdog } = this.#timing;
    if (this.owner.isCancelled) return done(CANCELLED);
    if (watchdog.threads.tryAcquire()) return call(watchdog.begin(this, giveUp));
    void watchdog.threads
      .acquire(() => this.owner.isCancelled)
      .then((hasThread) => (hasThread ? call(watchdog.begin(this, giveUp)) : done(CANCELLED)));
  }

  override open(parent: number, path: string, callFlags: number, done: Done): void {
    const giveUp = (): void => done(UNANSWERED);
    this.#start(done, giveUp, (timed) =>
      this.inner.open(parent, path, callFlags, (fd) => {
        if (this.#timing.watchdog.end(timed)) done(fd);
        else if (fd >= 0) this.inner.close(fd);
      }),
    );
  }

  override read(fd: number, batch: Batch, size: number, done: Done): void {
    const { watchdog, lateReads } = this.#timing;
    const giveUp = (): void => {
      batch.isAbandoned = true;
      lateReads.set(fd, false);
      done(UNANSWERED);
    };
    this.#start(done, giveUp, (timed) =>
      this.inner.read(fd, batch, size, (answer) => {
        if (watchdog.end(timed)) return done(answer);
        if (lateReads.get(fd)) this.inner.close(fd);
        lateReads.delete(fd);
      }),
    );
  }

  /** A late stat writes only to a buffer of its own. */
  override stat(fd: number, name: string, callFlags: number, done: StatDone): void {
    const giveUp = (): void => done(UNANSWERED);
    this.#start(done, giveUp, (timed) =>
      this.inner.stat(fd, name, callFlags, (stat) => {
        if (this.#timing.watchdog.end(timed)) done(stat);
      }),
    );
  }

  override statNow(fd: number, batch: Batch, count: number, callFlags: number): number {
    return this.owner.isCancelled ? 0 : this.inner.statNow(fd, batch, count, callFlags);
  }

  /** A read that was given up may not have begun. Were its descriptor reused, it would take another listing's entries. */
  override close(fd: number): void {
    const { lateReads } = this.#timing;
    if (lateReads.size > 0 && lateReads.has(fd)) lateReads.set(fd, true);
    else this.inner.close(fd);
  }
}
