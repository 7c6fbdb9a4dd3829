/**
 * A lister gives a directory's entries in one call, straight into a batch, and finds the directory by what its
 * parent's listing learnt: an NFS file handle, or a number in an index. The job's path stays the truth. A job without
 * a reference still works, and whatever a lister declines is done by path, through the `Source`.
 *
 * A lister only answers. Filters, order, pruning, timeouts and the rate limit are the engine's, so a lister must
 * never list ahead.
 */
import type { Cursor, Location, Reference } from '../shared/protocol/task.js';
import type { Batch } from './batch.js';
import type { Source } from './source.js';

/** Asks the source for the attributes of one entry of the directory that is being listed. */
export type StatByPath = (name: string) => Promise<DataView | number>;

export type ListOutcome =
  | {
      kind: 'listed';
      /** Where the listing goes on. Undefined after the last page. */
      next?: Cursor;
      /** The listing leaves out some of the directory's names. */
      omitsNames?: boolean;
      /** The page may be used only once this has resolved to true. False declines the directory. */
      confirm?(stat: StatByPath): Promise<boolean>;
    }
  | { kind: 'declined' }
  /** If the failure is that of a whole subtree, `levelsUp` says how far above the directory that subtree begins. */
  | { kind: 'failed'; errno: number; levelsUp?: number };

/** The usual outcome: the batch holds the whole directory. */
export const WHOLE_LISTING: ListOutcome = { kind: 'listed' };
export const DECLINED: ListOutcome = { kind: 'declined' };

/** A request for one page of a directory. */
export interface ListRequest {
  readonly job: Location;
  /** Undefined for the first page. */
  readonly cursor: Cursor | undefined;
  /** The batch to fill, which is taken only when there is an answer. Undefined once the request has been given up. */
  readonly batch: Batch | undefined;
  /** Only the first answer counts. */
  answer(outcome: ListOutcome): void;
}

/** A request to find a directory whose job has no usable reference of its own. */
export interface LocateRequest {
  readonly job: Location;
  /** The directory's parent was listed in this same task. */
  readonly isFromParent: boolean;
  readonly source: Source;
  /** Opens the directory that the first `length` characters of the job's path name. The caller closes the descriptor. */
  openAncestor(length: number): Promise<number>;
}

export interface Lister {
  /** How many directories may be asked for at once. */
  readonly maxInFlight: number;
  /** False if the job is known to be one for the source. */
  mayList(job: Location): boolean;
  /** Whether `list` can take the job as it is. */
  isLocated(job: Location): boolean;
  /** The job's new reference. Undefined declines the directory. */
  locate?(request: LocateRequest): Promise<Reference | undefined>;
  list(request: ListRequest): void;
  /**
   * For a lister that reads many directories together. `mark` is called once with a batch of all their entries. Gives the
   * number of entries in a subdirectory that was just listed, if that is whole, at hand, and `mark` has marked none of them.
   */
  countIfUnmarked?(reference: Reference, mark: (batch: Batch) => void): number | undefined;
  /** Where a directory that was listed lies, without links. */
  realPath?(job: Location): string;
}
