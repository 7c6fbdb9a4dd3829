/** What a listing thread of the helper process runs: many tasks at once. */
import { parentPort, threadId } from 'node:worker_threads';
import { HostedWalk } from './helper/hosted-walk.js';
import type { Hosting, ThreadOrder, Waits } from './helper/messages.js';
import { TICK_MS, Watchdog } from './helper/watchdog.js';
import { packResult } from './protocol/frames.js';
import { STUCK_MS } from './protocol/helper.js';
import { movable } from './system/movable.js';
import { thread } from './system/thread.js';

/** A call that has waited this long may well keep its thread. */
const WAITING_MS = 2000;
const TICKS_PER_REPORT = 10;

const walks = new Map<string, HostedWalk>();
let watchdog: Watchdog | undefined;
let ticks = 0;
let lastWaiting = 0;

function tick(): void {
  watchdog!.tick();
  for (const walk of walks.values()) walk.tick();
  if (++ticks % TICKS_PER_REPORT !== 0) return;
  const waiting = watchdog!.ownersWaitingFor(WAITING_MS).length;
  if (waiting + lastWaiting === 0) return;
  lastWaiting = waiting;
  const descents = new Set(watchdog!.ownersWaitingFor(STUCK_MS));
  const stuck = [...walks.values()].flatMap((walk) => walk.tasksOf(descents));
  parentPort!.postMessage({ thread: threadId, waiting, stuck } satisfies Waits);
}

function host(id: string, hosting: Hosting): void {
  if (!watchdog) setInterval(tick, TICK_MS);
  walks.set(id, new HostedWalk(hosting, (watchdog ??= new Watchdog(hosting.counters))));
}

export default async function obey(order: ThreadOrder): Promise<object | void> {
  switch (order.kind) {
    case 'run': {
      if (order.hosting) host(order.walk, order.hosting);
      const parts = packResult(await walks.get(order.walk)!.run(order.id, order.task, order.careful));
      return movable(parts, parts.slice(1));
    }
    case 'cancel':
      return walks.forEach((walk) => walk.cancel(order.id));
    case 'close':
      await walks.get(order.walk)?.close();
      walks.delete(order.walk);
  }
}

thread.id = threadId;
parentPort?.postMessage(threadId);
