import type { Rules } from '../../workers/entry/calling-thread.js';
import type { Task, TaskResult } from '../../workers/shared/protocol/task.js';

/** Moves the tasks of one walk to where they are done, and their results back. It decides nothing about the walk. */
export interface Executor {
  /** The tasks that can be under way at once. When that number grows, the executor calls `onRoom`. */
  readonly slots: number;
  /** Any call may hang. The executor itself closes what the walk leaves open. */
  readonly remote: boolean;
  readonly isCluster?: boolean;
  /** Why the executor can run no more tasks. */
  readonly failure?: Error;
  run(task: Task): Promise<TaskResult>;
  /** After each task: about this many directories are left. */
  expect?(directories: number): void;
  /** Nobody wants this task's result. A remote executor settles the task at once; a local task soon ends by itself. */
  cancel?(task: Task): void;
  /** Tasks with a call that has gone unanswered for STUCK_MS. */
  stuck?(): Task[];
  close(): void | Promise<void>;
}

export interface ExecutorRequest {
  rules: Rules;
  workers: number | undefined;
  onRoom(): void;
}

export type OpenExecutor = (request: ExecutorRequest) => Executor | Promise<Executor>;
