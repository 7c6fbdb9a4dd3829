import { packResult } from '../shared/protocol/frames.js';
import { STUCK_MS } from '../shared/protocol/helper-messages.js';
import { HelperWalk } from './helper-walk.js';
import type { SlowCalls, ThreadOrder } from './thread-messages.js';
import { endSessions } from './walk-access.js';
import { TICK_MS, Watchdog } from './watchdog.js';

/** A call that has waited this long may well keep its thread. */
const SLOW_MS = 2000;
const TICKS_PER_REPORT = 10;

/** The walks on one thread of the helper, which may be its main thread. A thread runs many tasks at once. */
export class ListingThread {
  readonly #walks = new Map<string, HelperWalk>();
  readonly #report: (calls: SlowCalls) => void;
  #watchdog?: Watchdog;
  #ticks = 0;
  #slowCount = 0;

  constructor(report: (calls: SlowCalls) => void) {
    this.#report = report;
    setInterval(() => this.#tick(), TICK_MS);
  }

  /** Returns the parts of the result if the order is to run a task. */
  async obey(order: ThreadOrder): Promise<Uint8Array[] | void> {
    const walks = this.#walks;
    switch (order.kind) {
      case 'open':
        this.#watchdog ??= new Watchdog(order.counters);
        return void walks.set(order.walk, new HelperWalk(order.shared, this.#watchdog, order.counters.pulse));
      case 'run':
        return packResult(await walks.get(order.walk)!.run(order));
      case 'cancel':
        return walks.forEach((walk) => walk.cancel(order.id));
      case 'close':
        await walks.get(order.walk)?.close();
        return void walks.delete(order.walk);
      case 'end':
        await endSessions();
    }
  }

  #tick(): void {
    const watchdog = this.#watchdog;
    if (!watchdog) return;
    watchdog.tick();
    for (const walk of this.#walks.values()) walk.handBackOverdue();
    if (++this.#ticks % TICKS_PER_REPORT !== 0) return;
    const slow = watchdog.callsOlderThan(SLOW_MS);
    if (slow.length + this.#slowCount === 0) return;
    this.#slowCount = slow.length;
    const count = slow.filter(({ hasThread }) => hasThread).length;
    const descents = new Set(watchdog.callsOlderThan(STUCK_MS).map(({ caller }) => caller.owner));
    this.#report({ count, stuck: [...this.#walks.values()].flatMap((walk) => walk.tasksOf(descents)) });
  }
}
