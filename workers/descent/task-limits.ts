import { now } from '../system/clock.js';

/** A task begins no directory after this many entries, so that results stay small. */
const MAX_ENTRIES = 16_384;
/** Reaching a directory deeper than DEEP takes long, so the task then works for a multiple of that time. */
const DEEP = 64;
const WORK_PER_APPROACH = 10;

/** Tells a task when to stop, and hand back what is left. */
export class TaskLimits {
  readonly #startedAt = now();
  #deadline: number;

  constructor(milliseconds: number) {
    this.#deadline = this.#startedAt + milliseconds;
  }

  /** The task's first directory is open. */
  arrive(depth: number): void {
    if (depth > DEEP) this.#deadline += (now() - this.#startedAt) * WORK_PER_APPROACH;
  }

  isSpent(entries: number): boolean {
    return entries >= MAX_ENTRIES || now() >= this.#deadline;
  }
}
