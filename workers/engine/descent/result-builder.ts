import type { Collector } from '../collect/collector.js';
import { emptyResult, type Job, type Location, type TaskResult } from '../../shared/protocol/task.js';
import type { Batch } from '../../sources/batch.js';

/** A task's result while the task runs. */
export class ResultBuilder {
  readonly result = emptyResult();
  #nextId: number;
  /** The first id that the ledger does not account for. */
  #firstOfPiece: number;

  constructor(
    readonly collector: Collector,
    jobCount: number,
  ) {
    this.#nextId = this.#firstOfPiece = jobCount;
  }

  get isEmpty(): boolean {
    const { ledger, failures, leftovers } = this.result;
    return ledger.length + failures.length + leftovers.length === 0;
  }

  /** The id for a subdirectory in the batch that is collected next. */
  takeId(): number {
    return this.#nextId++;
  }

  collect(batch: Batch, location: Location, id: number): void {
    const { result } = this;
    result.seen += batch.count;
    result.reported += this.collector.add(batch, location, id);
    result.ledger.push(id, location.depth, this.#nextId - this.#firstOfPiece);
    this.#firstOfPiece = this.#nextId;
  }

  /** Leaves a job for a later task. */
  leave(job: Job, id: number): void {
    this.result.leftovers.push(job);
    this.result.leftoverIds.push(id);
  }

  finish(): TaskResult {
    return Object.assign(this.result, this.collector.finish());
  }
}
