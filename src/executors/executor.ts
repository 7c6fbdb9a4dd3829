import type { Rules } from '../../workers/descent/rules.js';
import type { Task, TaskResult } from '../../workers/protocol/task.js';

/** Moves the tasks of one walk to where they are done, and their results back. It decides nothing about the walk. */
export interface Executor {
  /** Tasks that it can have under way. When that grows, it calls `onRoom`. */
  readonly slots: number;
  /**
   * Any call may hang. Then a task is one directory, so that none is held up by another, and the executor itself
   * closes what the walk leaves open.
   */
  readonly remote: boolean;
  run(task: Task): Promise<TaskResult>;
  /** After each task: about so many directories are left. */
  expect?(directories: number): void;
  /** Nobody wants this task's result. A remote executor settles it at once. */
  cancel(task: Task): void;
  /** Tasks with a call that has gone unanswered for STUCK_MS. */
  stuck(): Task[];
  close(): void | Promise<void>;
}

export const STUCK_MS = 10_000;

export interface ExecutorRequest {
  rules: Rules;
  /** Paths at or below which the walk will make its calls. */
  paths: string[];
  workers: number | undefined;
  onRoom(): void;
}

export type OpenExecutor = (request: ExecutorRequest) => Executor | Promise<Executor>;
