import type { Plan } from './plan.js';
import type { Task } from './task.js';

/** What a thread of the calling process's own pool is given. */
export interface PoolRequest {
  planId: string;
  plan: Uint8Array;
  task: Task;
}

/** Puts a plan in shared memory, so that a large one is not copied for each task. */
export function sharePlan(plan: Plan): Uint8Array {
  const json = JSON.stringify(plan);
  const shared = Buffer.from(new SharedArrayBuffer(Buffer.byteLength(json)));
  shared.write(json);
  return shared;
}

export function unsharePlan(shared: Uint8Array): Plan {
  return JSON.parse(Buffer.from(shared).toString()) as Plan;
}
