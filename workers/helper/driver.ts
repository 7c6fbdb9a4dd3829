import { CANCELLED, UNANSWERED } from '../protocol/errno.js';
import { type Answer, type Driver, FRESH, type Kernel, type StatColumns } from '../kernel/kernel.js';
import { STAT_BYTES, STATX_BYTES } from '../protocol/statx.js';
import type { Gate } from './gate.js';
import type { Caller, Watchdog } from './watchdog.js';

/** The call of a cancelled task keeps its place under `concurrency` for so long, in case it is only slow. */
const CANCEL_GRACE_MS = 500;
/** After so many stats in a row went unanswered, the rest of the batch is given up without waiting. */
const HOPELESS_TIMEOUTS = 8;

/** Does the stats that need no round trip in some cheaper way, and gives the entries that it left. */
export type StatShortcut = (fd: number, columns: StatColumns, chosen: Int32Array, how: number) => Promise<Int32Array>;

/** What the tasks of one walk share. */
export interface Lanes {
  kernel: Kernel;
  watchdog: Watchdog;
  /** The walk's cap on calls in flight. */
  gate: Gate;
  timeout: number;
  shortcut?: StatShortcut;
}

/** One task's calls on an async kernel: capped, overlapped, and given up when they take too long. */
export class OverlappedDriver implements Driver, Caller {
  readonly overlapped = true;
  readonly checksWholePaths: boolean;
  tainted = false;
  cancelled = false;
  patience: number;
  readonly #lanes: Lanes;
  #abandoned = 0;
  #deferredCloses: number[] = [];

  constructor(lanes: Lanes) {
    this.#lanes = lanes;
    this.patience = lanes.timeout;
    this.checksWholePaths = lanes.kernel.checksWholePaths;
  }

  cancel(): void {
    this.cancelled = true;
    this.patience = Math.min(this.patience, CANCEL_GRACE_MS);
  }

  onAbandoned(): void {
    this.tainted = true;
    this.#abandoned++;
  }

  readonly #onLate = (): void => {
    if (--this.#abandoned > 0) return;
    for (const fd of this.#deferredCloses.splice(0)) this.#lanes.kernel.close(fd);
  };

  readonly #onLateOpen = (fd: number): void => {
    if (fd >= 0) this.#deferredCloses.push(fd);
    this.#onLate();
  };

  async #call(start: () => Answer, onLate: (answer: number) => void): Promise<number> {
    const { gate, watchdog } = this.#lanes;
    let turn = gate.enter();
    if (turn) await turn;
    try {
      if (this.cancelled) return CANCELLED;
      turn = watchdog.threads.enter();
      if (turn) await turn;
      return await watchdog.watch(start(), this, onLate);
    } finally {
      gate.leave();
    }
  }

  open(parent: number, path: string, how: number): Answer {
    return this.#call(() => this.#lanes.kernel.open(parent, path, how), this.#onLateOpen);
  }

  read(fd: number, into: Buffer, size: number): Answer {
    return this.#call(() => this.#lanes.kernel.read(fd, into, size), this.#onLate);
  }

  async statAll(fd: number, columns: StatColumns, chosen: Int32Array, how: number): Promise<void> {
    const { kernel, gate, shortcut } = this.#lanes;
    // A type is asked for only when the listing gave none, and then it is not cached either.
    const left = shortcut && how & FRESH && !this.cancelled ? await shortcut(fd, columns, chosen, how) : chosen;
    let next = 0;
    let timeouts = 0;
    const lane = async (): Promise<void> => {
      // A call that was given up may still write, so it never gets the batch's own memory.
      let stat = Buffer.allocUnsafe(STATX_BYTES);
      while (next < left.length) {
        const entry = left[next++];
        const start = (): Answer => kernel.stat(fd, columns.bytes, columns.offsets[entry], how, stat, 0);
        const answer = timeouts >= HOPELESS_TIMEOUTS ? UNANSWERED : await this.#call(start, this.#onLate);
        columns.errors[entry] = answer;
        timeouts = answer === UNANSWERED ? timeouts + 1 : 0;
        if (answer === 0) stat.copy(columns.stats, entry * STATX_BYTES, 0, STAT_BYTES);
        else if (answer === UNANSWERED) stat = Buffer.allocUnsafe(STATX_BYTES);
      }
    };
    await Promise.all(Array.from({ length: Math.min(left.length, gate.size) }, lane));
  }

  isTiedToThread(): boolean {
    return true;
  }

  /** A call that was given up may not have begun. Were its descriptor reused, it would take another listing's entries. */
  close(fd: number): void {
    if (this.#abandoned > 0) this.#deferredCloses.push(fd);
    else this.#lanes.kernel.close(fd);
  }
}
