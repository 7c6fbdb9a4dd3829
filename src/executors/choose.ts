import type { Executor, ExecutorRequest } from './executor.js';
import { LocalExecutor } from './local.js';
import { checkDirect } from './not-direct.js';
import { PooledExecutor } from './pooled.js';

/** A pool of threads in a worker thread would be stopped without warning with it, which koffi may not survive. */
async function openThreads(request: ExecutorRequest, workers: number): Promise<Executor | undefined> {
  const needsKoffi = request.rules.plan.backend === 'getdents';
  if (!needsKoffi || process.getBuiltinModule('node:worker_threads').isMainThread)
    return PooledExecutor.open(request, workers);
  return openHelper(request);
}

async function openHelper({ rules, workers, onRoom }: ExecutorRequest): Promise<Executor> {
  const { HelperExecutor } = await import('./helper.js');
  return new HelperExecutor(rules, workers, onRoom);
}

export async function chooseExecutor(request: ExecutorRequest): Promise<Executor> {
  const { rules, workers } = request;
  if (rules.plan.direct) checkDirect(rules);
  if (!rules.plan.source && (rules.plan.timeout !== undefined || rules.mounts.touchesNetwork()))
    return openHelper(request);
  if (!workers) return new LocalExecutor(request, openThreads);
  return (await openThreads(request, workers)) ?? new LocalExecutor({ ...request, workers: 0 }, openThreads);
}
