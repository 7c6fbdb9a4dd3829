/** The engine's side of a lister: requests that a timeout can give up, and the steps before and after a page. */
import { UNANSWERED } from '../../shared/protocol/errno.js';
import type { Cursor, Location, Reference } from '../../shared/protocol/task.js';
import type { Batch } from '../../sources/batch.js';
import { stat } from '../../sources/calls.js';
import { DECLINED, type ListOutcome, type ListRequest } from '../../sources/lister.js';
import { FORCED, FRESH } from '../../sources/source.js';
import type { VisitedDirectory } from './visited-directory.js';

const TIMED_OUT: ListOutcome = { kind: 'failed', errno: UNANSWERED };

type OnOutcome = (directory: VisitedDirectory, outcome: ListOutcome) => void;

export class PageRequest implements ListRequest {
  readonly job: Location;
  readonly cursor: Cursor | undefined;
  readonly #directory: VisitedDirectory;
  readonly #stopClock: (() => void) | undefined;
  /** Undefined once the request has been answered or given up. */
  #onOutcome: OnOutcome | undefined;

  constructor(directory: VisitedDirectory, cursor: Cursor | undefined, onOutcome: OnOutcome) {
    const { visit } = directory;
    this.job = visit.job;
    this.cursor = cursor;
    this.#directory = directory;
    this.#onOutcome = onOutcome;
    this.#stopClock = visit.owner.access.watch?.(visit, () => this.answer(TIMED_OUT));
  }

  /** A reply that comes after its timeout must not write into a batch that is another directory's by then. */
  get batch(): Batch | undefined {
    return this.#onOutcome && this.#directory.visit.batch;
  }

  answer(outcome: ListOutcome): void {
    const onOutcome = this.#onOutcome;
    if (!onOutcome) return;
    this.#onOutcome = undefined;
    this.#stopClock?.();
    onOutcome(this.#directory, outcome);
  }
}

/** Finding a directory may take many requests. If the timeout ends first, the source may still answer in time. */
function locate({ visit, lister }: VisitedDirectory): Promise<Reference | undefined> {
  const { job, isFromParent, source, root } = visit;
  const openAncestor = (length: number): Promise<number> => visit.openFromRoot(0, length);
  return new Promise((resolve, reject) => {
    const stopClock = visit.owner.access.watch?.(visit, () => resolve(undefined));
    // The search may outlast the visit.
    root.retain();
    void lister!.locate!({ job, isFromParent, source, openAncestor })
      .finally(() => (stopClock?.(), root.release()))
      .then(resolve, reject);
  });
}

/** Asks the directory's lister for a page, which then goes to `confirmPage`. */
export async function fetchPage(directory: VisitedDirectory, cursor: Cursor | undefined): Promise<ListOutcome> {
  const { job, owner } = directory.visit;
  const lister = directory.lister!;
  if (!cursor && !lister.isLocated(job)) {
    job.reference = await locate(directory);
    if (!job.reference) return DECLINED;
  }
  // The source answers a cancelled task at once.
  if (owner.isCancelled) return DECLINED;
  return new Promise((resolve) => lister.list(new PageRequest(directory, cursor, (_, outcome) => resolve(outcome))));
}

/** Lets the lister compare a page with what the source says, if the lister wants to. */
export async function confirmPage(directory: VisitedDirectory, outcome: ListOutcome): Promise<ListOutcome> {
  if (outcome.kind !== 'listed' || !outcome.confirm) return outcome;
  const isConfirmed = await outcome.confirm(async (name) => {
    const fd = await directory.descriptor();
    return fd < 0 ? fd : stat(directory.source, fd, name, FRESH | FORCED);
  });
  return isConfirmed ? outcome : DECLINED;
}
