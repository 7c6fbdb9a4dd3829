import type { Job, Task, TaskResult } from '../../workers/shared/protocol/task.js';
import type { Estimator } from './estimator.js';

/** A task, and what its frontier keeps about each of its jobs. */
export interface Assignment<Context> extends Task {
  contexts: Context[];
  /** Set by the traversal: the plain data that the executor was given, and whether the task was cancelled. */
  task?: Task;
  cancelled?: boolean;
}

export interface Demand {
  /** How many tasks may be given now, and how many can be under way in all. */
  free: number;
  slots: number;
  /** Each task is one directory, because there is a rate limit. */
  single: boolean;
  /** A slot may be kept for good by a directory that does not answer. */
  mayHang: boolean;
  /** One task can keep an NFS server busy, so the last jobs need not be spread over several. */
  isDirect: boolean;
  /** A task may have jobs of several roots. */
  mixesRoots: boolean;
}

/** The work that has been found and not yet done. It decides what comes next, and when to wait for the consumer. */
export interface Frontier<Context> {
  readonly estimator: Estimator;
  /** No job waits to be dispatched. */
  readonly isEmpty: boolean;
  dispatch(demand: Demand): Assignment<Context>[];
  complete(assignment: Assignment<Context>, result: TaskResult): void;
  /** Gives up the jobs that wait. */
  drain(): Job[];
}
