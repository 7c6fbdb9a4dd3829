/** What a listing thread of the helper process runs: many tasks at once. */
import { parentPort, threadId } from 'node:worker_threads';
import { AsyncFetch } from './helper/fetch.js';
import { HostedWalk, Run } from './helper/hosted-walk.js';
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

function allRuns(): Run[] {
  return [...walks.values()].flatMap((walk) => [...walk.runs]);
}

function tick(): void {
  watchdog!.tick();
  for (const walk of walks.values()) walk.tick();
  if (++ticks % TICKS_PER_REPORT !== 0) return;
  const waiting = watchdog!.waitingFor(WAITING_MS).length;
  if (waiting + lastWaiting === 0) return;
  lastWaiting = waiting;
  const callers = new Set<unknown>(
    watchdog!.waitingFor(STUCK_MS).map((each) => (each instanceof AsyncFetch ? each.owner : each)),
  );
  const stuck = allRuns().flatMap(({ driver, task }) => (task && callers.has(driver) ? task.id : []));
  parentPort!.postMessage({ thread: threadId, waiting, stuck } satisfies Waits);
}

function host(id: string, hosting: Hosting): void {
  if (!watchdog) setInterval(tick, TICK_MS);
  walks.set(id, new HostedWalk(hosting, (watchdog ??= new Watchdog(hosting.vitals))));
}

export default async function obey(order: ThreadOrder): Promise<object | void> {
  switch (order.kind) {
    case 'run': {
      if (order.hosting) host(order.walk, order.hosting);
      const parts = packResult(await walks.get(order.walk)!.run(order.id, order.task, order.careful));
      return movable(parts, parts.slice(1));
    }
    case 'cancel':
      for (const walk of walks.values()) for (const run of walk.runs) if (run.task?.id === order.id) walk.cancel(run);
      return;
    case 'close':
      await walks.get(order.walk)?.close();
      walks.delete(order.walk);
  }
}

thread.id = threadId;
parentPort?.postMessage(threadId);
