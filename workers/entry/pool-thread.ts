/** What a thread of the Piscina pool runs. */
import { parentPort, threadId } from 'node:worker_threads';
import { BlockingWalk } from '../compose.js';
import { Rules } from '../engine/rules/rules.js';
import { type PoolRequest, unsharePlan } from '../shared/protocol/shared-plan.js';
import { bulkOf } from '../shared/protocol/task.js';
import { whileLocked } from '../shared/system/addon-lock.js';
import { load } from '../shared/system/load.js';
import { movable } from '../shared/system/movable.js';
import { thread } from '../shared/system/thread.js';

const TASK_MS = 10;
const MAX_CACHED_PLANS = 8;

const cache = new Map<string, BlockingWalk>();

const { workerData } = load<typeof import('piscina')>('piscina');

function walkFor({ planId, plan }: PoolRequest): BlockingWalk {
  const walk =
    cache.get(planId) ?? whileLocked(workerData as Int32Array, () => new BlockingWalk(new Rules(unsharePlan(plan))));
  cache.delete(planId);
  cache.set(planId, walk);
  if (cache.size > MAX_CACHED_PLANS) cache.delete(cache.keys().next().value!);
  return walk;
}

let previous: Promise<unknown> = Promise.resolve();

/** A thread is given its next task early, so that it never waits for one; it runs them in turn. */
export default function run(request: PoolRequest): Promise<object> {
  const result = previous.then(async () => {
    const done = await walkFor(request).run(request.task, TASK_MS);
    return movable(done, [
      ...bulkOf(done),
      ...done.leftovers.map((job) => (job.kind === 'examine' ? job.records : undefined)),
    ]);
  });
  previous = result.catch(() => {});
  return result;
}

thread.id = threadId;
// The pool learns from this that the thread is ready.
parentPort?.postMessage(threadId);
