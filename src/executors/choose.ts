import { limitAgainstHelper, warnOfFewerThreads } from '../../workers/shared/system/thread-budget.js';
import { checkDirect } from './direct-outcome.js';
import type { Executor, ExecutorRequest } from './executor.js';
import { LocalExecutor } from './local.js';
import { PooledExecutor } from './pooled.js';

/** A pool of threads in a worker thread would be stopped without warning with it, which koffi may not survive. */
async function openThreads(request: ExecutorRequest, workers: number): Promise<Executor | undefined> {
  const needsKoffi = request.rules.plan.backend === 'getdents';
  if (!needsKoffi || process.getBuiltinModule('node:worker_threads').isMainThread)
    return PooledExecutor.open(request, workers);
  return openHelper(request);
}

/** Resolves to undefined if there is no room for a helper. */
async function openHelper({ rules, workers, onRoom }: ExecutorRequest): Promise<Executor | undefined> {
  const limit = limitAgainstHelper();
  if (limit && rules.plan.timeout !== undefined)
    throw new Error(`a timeout needs a helper process, for which ${limit} leaves no room`);
  if (limit) return void warnOfFewerThreads(limit);
  const { HelperExecutor } = await import('./helper.js');
  return new HelperExecutor(rules, workers, onRoom);
}

export async function chooseExecutor(request: ExecutorRequest): Promise<Executor> {
  const { rules, workers } = request;
  if (rules.plan.direct) checkDirect(rules, limitAgainstHelper());
  const needsHelper = !rules.plan.index && (rules.plan.timeout !== undefined || rules.mounts.touchesNetwork());
  if (!needsHelper && !workers) return new LocalExecutor(request, openThreads);
  const executor = await (needsHelper ? openHelper(request) : openThreads(request, workers!));
  return executor ?? new LocalExecutor({ ...request, workers: 0 }, openThreads);
}
