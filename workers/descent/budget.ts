import { now } from '../system/clock.js';

/** A task ends at the first pause after so many entries, so that results stay small. */
const MAX_ENTRIES = 16_384;
/** The clock is read once in so much work, in which a directory counts as several entries. */
const WORK_PER_LOOK = 256;
const WORK_PER_DIRECTORY = 16;
/** Reaching a very deep directory takes long, so the task then works so many times longer. */
const WORK_PER_APPROACH = 10;
const DEEP = 64;

/** Tells a task when to stop, and hand back what is left. */
export class Budget {
  readonly #startedAt = now();
  readonly #workPerLook: number;
  #deadline: number;
  #lookAt = 0;

  /** `isSlow` says that a directory may take a round trip, so that the clock is read for each. */
  constructor(milliseconds: number, isSlow: boolean) {
    this.#workPerLook = isSlow ? 0 : WORK_PER_LOOK;
    this.#deadline = this.#startedAt + milliseconds;
  }

  /** The task's first directory is open. */
  arrive(depth: number): void {
    if (depth > DEEP) this.#deadline += (now() - this.#startedAt) * WORK_PER_APPROACH;
  }

  isSpent(entries: number, directories: number): boolean {
    if (entries >= MAX_ENTRIES) return true;
    const work = entries + directories * WORK_PER_DIRECTORY;
    if (work < this.#lookAt) return false;
    this.#lookAt = work + this.#workPerLook;
    return now() >= this.#deadline;
  }
}
