import type { Location, Output } from '../../shared/protocol/task.js';
import type { Batch } from '../../sources/batch.js';

/** Turns examined batches into the output of one task. */
export interface Collector {
  /** Takes the entries whose mark is not zero, and returns their number. */
  add(batch: Batch, directory: Location, id: number): number;
  /** Is called for each directory that is listed, before its first batch. */
  begin?(id: number, stamp?: DataView, hasExcluded?: boolean): void;
  finish(): Output;
}
