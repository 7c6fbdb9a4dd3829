import { now } from '../../shared/system/clock.js';

/** A task is full after this many entries, so that results stay small. */
const MAX_ENTRIES = 16_384;
/** Reaching a directory deeper than DEEP takes long, so the task then works for a multiple of that time. */
const DEEP = 64;
const WORK_PER_APPROACH = 10;

/** Tells a task how much of its time or its room for entries it has used. The clock starts with the first visit. */
export class TaskLimits {
  readonly #startedAt = now();
  #milliseconds: number;

  constructor(milliseconds: number) {
    this.#milliseconds = milliseconds;
  }

  /** The task's first directory is open. */
  arrive(depth: number): void {
    if (depth > DEEP) this.#milliseconds += this.elapsed * WORK_PER_APPROACH;
  }

  get elapsed(): number {
    return now() - this.#startedAt;
  }

  /** 1 when the task is full. */
  fill(entries: number): number {
    return Math.max(entries / MAX_ENTRIES, this.#milliseconds > 0 ? this.elapsed / this.#milliseconds : Infinity);
  }
}
