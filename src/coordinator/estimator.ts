import {
  isContinuation,
  type Job,
  LEDGER_DEPTH,
  LEDGER_ID,
  LEDGER_SUBDIRECTORIES,
  LEDGER_WIDTH,
  type TaskResult,
} from '../../workers/shared/protocol/task.js';

const MAX_JOBS_PER_TASK = 1024;
const MIN_TARGET = 32;
/** Directories at a depth that is yet unseen may each hold hundreds more, which would all be sent back and forth. */
const UNKNOWN_PER_TASK = 4;
/** Levels that an estimate looks down. */
const HORIZON = 8;
/** In an uneven tree, the first branch's fan-outs multiply up to far more than there is. */
const BACKLOG_HORIZON = 1;
/** Deeper levels are counted together. */
const MAX_DEPTH = 64;

/**
 * Judges how many jobs make one task. Too few, and messages are the cost; too many, and a task sits on directories
 * that others could have done. The size of a subtree is estimated from the branching seen at each depth.
 */
export class Estimator {
  readonly #listed = new Float64Array(MAX_DEPTH + 1);
  readonly #found = new Float64Array(MAX_DEPTH + 1);
  readonly #weights = new Float64Array(MAX_DEPTH + 1);
  /** Directories that a task should be given: as many as fill it, or else a little more than the last got through. */
  #target = MIN_TARGET;

  learn({ ledger, directories, leftovers, capacity }: TaskResult): void {
    for (let at = 0; at < ledger.length; at += LEDGER_WIDTH) {
      const depth = Math.min(ledger[at + LEDGER_DEPTH], MAX_DEPTH);
      if (at === 0 || ledger[at + LEDGER_ID] !== ledger[at + LEDGER_ID - LEDGER_WIDTH]) this.#listed[depth]++;
      this.#found[depth] += ledger[at + LEDGER_SUBDIRECTORIES];
    }
    this.#weights.fill(0);
    const wanted = Math.max(MIN_TARGET, capacity ?? directories * 1.5);
    const isTelling = capacity !== undefined || leftovers.length > 0;
    this.#target = isTelling ? (this.#target + wanted) / 2 : Math.max(this.#target, wanted);
  }

  #weigh(depth: number, levels: number): number {
    const level = Math.min(depth, MAX_DEPTH);
    if (levels === 0 || this.#listed[level] === 0) return 1;
    return 1 + (this.#found[level] / this.#listed[level]) * this.#weigh(depth + 1, levels - 1);
  }

  /** Directories that are still to be listed, if those that wait are like those seen. */
  backlog(): number {
    let total = 0;
    for (let depth = 1; depth < MAX_DEPTH && this.#found[depth - 1] > 0; depth++) {
      total += Math.max(0, this.#found[depth - 1] - this.#listed[depth]) * this.#weigh(depth, BACKLOG_HORIZON);
    }
    return total;
  }

  /** The part of a task that this job is expected to fill. */
  share(job: Job): number {
    if (isContinuation(job)) return 1;
    const level = Math.min(job.depth, MAX_DEPTH);
    if (this.#listed[level] === 0) return 1 / UNKNOWN_PER_TASK;
    const weight = (this.#weights[level] ||= this.#weigh(level, HORIZON));
    return Math.max(weight / this.#target, 1 / MAX_JOBS_PER_TASK);
  }

  /** A directory that is already open goes alone, since it may be tied to a thread. Sums are kept for each root. */
  static fitTogether(first: Job, next: Job, mixesRoots = false): boolean {
    return (mixesRoots || next.root === first.root) && !isContinuation(first) && !isContinuation(next);
  }
}
