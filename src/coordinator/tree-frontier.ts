import { emptyList } from '../../workers/system/lists.js';
import {
  isContinuation,
  type Job,
  LEDGER_ID,
  LEDGER_SUBDIRECTORIES,
  LEDGER_WIDTH,
  type TaskResult,
} from '../../workers/protocol/task.js';
import { Estimator } from './estimator.js';
import type { Assignment, Demand, Frontier } from './frontier.js';
import { Listing, type Piece, Unpacked } from './listing.js';

export const DEFAULT_READ_AHEAD = 16_384;
/** Reading ahead also stops when so many entries wait for the consumer. */
const MAX_BUFFERED_ENTRIES = 500_000;
const NO_CHILDREN = emptyList<never>();

export interface Pruner<Place> {
  cancel(assignment: Assignment<Listing<Place>>): void;
  release(job: Job): void;
}

/**
 * Work for a consumer that takes directories one by one, and chooses which of their subdirectories follow.
 *
 *   wanted (a stack)     read ahead below them
 *     a/x   <- next        a/x/1  a/x/2 ...
 *     a/y                  a/y/1
 *     b
 *
 * Jobs are dealt in the order in which the consumer will come to them. Each pass may fill half of what is left of the
 * window, so directories far ahead never crowd out the near ones that are found later.
 */
export class TreeFrontier<Place> implements Frontier<Listing<Place>> {
  pruner!: Pruner<Place>;
  readonly #window: number;
  readonly #ordered: boolean;
  readonly estimator = new Estimator();
  #wanted: Listing<Place>[] = [];
  #wantedCount = 0;
  /** Without order: the wanted listings that are finished. */
  readonly #ready: Listing<Place>[] = [];
  /** The listing that the consumer has in hand. */
  #current?: Listing<Place>;
  #demanded?: Assignment<Listing<Place>>;
  /** Listings that a task is still at work on. Each has a place under the cap already, so none is kept waiting. */
  readonly #begun: Listing<Place>[] = [];
  #waiting = 0;
  /** Places in the window that are taken, by listings and by the budgets of tasks under way. */
  #taken = 0;
  #freedSinceDeal = 0;
  #bufferedEntries = 0;

  constructor(root: Job, place: Place, window: number, ordered: boolean) {
    this.#window = window;
    this.#ordered = ordered;
    this.#want([Object.assign(this.create(root), { place })]);
  }

  get isDone(): boolean {
    return this.#wantedCount === 0;
  }

  get isDry(): boolean {
    return this.#waiting === 0;
  }

  /** Enough room has come free that dealing is worth its search. */
  get hasRoom(): boolean {
    return this.#waiting > 0 && this.#freedSinceDeal * 16 > this.#window;
  }

  create(job: Job): Listing<Place> {
    this.#waiting++;
    return new Listing<Place>(job);
  }

  /** In order: the listing that is next, even if it is not finished. */
  peek(): Listing<Place> {
    return this.#wanted[this.#wanted.length - 1];
  }

  /** The next listing, if it is finished. The consumer hands it back through `proceed`. */
  next(): Listing<Place> | undefined {
    const listing = this.#ordered ? this.peek() : this.#ready.pop();
    if (!listing?.isFinished) return undefined;
    this.#free(listing);
    return (this.#current = listing);
  }

  takePieces(listing: Listing<Place>): Piece[] {
    const { pieces } = listing;
    listing.pieces = emptyList();
    for (const piece of pieces) this.#bufferedEntries -= piece.count;
    return pieces;
  }

  /** The consumer is done with `listing`, and wants these next, in this order. Its other children are pruned. */
  proceed(listing: Listing<Place>, chosen: Listing<Place>[]): void {
    this.#current = undefined;
    listing.gone = true;
    this.#wantedCount--;
    while (this.#wanted.at(-1)?.gone) this.#wanted.pop();
    if (this.#wanted.length > 2 * this.#wantedCount + 64) this.#wanted = this.#wanted.filter((each) => !each.gone);
    this.#want(chosen);
    if (chosen !== listing.children) this.#prune(listing.children.filter((child) => !child.wanted));
    // A dead listing in the old generation would keep young names alive until a full collection.
    listing.children = NO_CHILDREN;
    listing.place = undefined as Place;
  }

  #want(listings: Listing<Place>[]): void {
    for (let at = listings.length - 1; at >= 0; at--) {
      const listing = listings[at];
      listing.wanted = true;
      this.#wanted.push(listing);
      if (!this.#ordered && listing.isFinished) this.#ready.push(listing);
    }
    this.#wantedCount += listings.length;
  }

  #prune(pending: Listing<Place>[]): void {
    for (let listing; (listing = pending.pop());) {
      listing.gone = true;
      this.#free(listing);
      this.takePieces(listing);
      if (listing.job) this.pruner.release(this.#takeJob(listing));
      if (listing.assignment?.jobs.length === 1) this.pruner.cancel(listing.assignment);
      for (const child of listing.children) pending.push(child);
    }
  }

  #free(listing: Listing<Place>): void {
    if (!listing.started) return;
    listing.started = false;
    this.#taken--;
    this.#freedSinceDeal++;
  }

  #takeJob(listing: Listing<Place>): Job {
    const job = listing.job!;
    listing.job = undefined;
    this.#waiting--;
    return job;
  }

  deal({ free, slots, single, mayHang }: Demand): Assignment<Listing<Place>>[] {
    const assignments: Assignment<Listing<Place>>[] = [];
    this.#freedSinceDeal = 0;
    // If the directories read ahead all hang, the one that the consumer waits for still needs a slot.
    const reserved = mayHang ? 1 : 0;
    for (let listing; assignments.length < free - reserved && (listing = this.#begun.pop());) {
      if (!listing.job) continue;
      assignments.push({ jobs: [], contexts: [], maxDirectories: 1 });
      this.#taken++;
      this.#assign(listing, assignments.at(-1)!);
    }
    const most = mayHang ? Math.ceil(this.#waiting / free) : Infinity;
    let open: Assignment<Listing<Place>> | undefined;
    let filled = 0;
    let distance = 0;
    this.#search((listing) => {
      if (listing === this.#current) return true;
      const { job } = listing;
      if (!job) {
        distance++;
        return distance + this.#taken < this.#window || (!this.#ordered && this.#mayDemand);
      }
      if (
        open &&
        filled < 1 &&
        open.jobs.length < Math.min(open.maxDirectories, most) &&
        Estimator.fitTogether(open.jobs[0], job)
      ) {
        filled += this.estimator.share(job);
        this.#assign(listing, open);
        return true;
      }
      const isDemanded = this.#mayDemand && (this.#ordered ? listing === this.peek() : listing.wanted);
      const room = this.#bufferedEntries < MAX_BUFFERED_ENTRIES ? this.#window - this.#taken - distance : 0;
      if (assignments.length === free) return false;
      if (!isDemanded && (room <= 0 || assignments.length >= free - reserved)) {
        return !this.#ordered && this.#mayDemand;
      }
      const budget = single ? 1 : Math.max(1, Math.min(room, Math.ceil(this.#window / (2 * slots))));
      assignments.push((open = { jobs: [], contexts: [], maxDirectories: budget, isUrgent: isDemanded }));
      if (isDemanded) this.#demanded = open;
      this.#taken += budget;
      filled = this.estimator.share(job);
      this.#assign(listing, open);
      return true;
    });
    return assignments;
  }

  /** The consumer is waiting, and no task has been given for its sake. That task is outside the window. */
  get #mayDemand(): boolean {
    return !this.#current && !this.#demanded && this.#ready.length === 0;
  }

  #assign(listing: Listing<Place>, assignment: Assignment<Listing<Place>>): void {
    assignment.jobs.push(this.#takeJob(listing));
    assignment.contexts.push(listing);
    listing.assignment = assignment;
  }

  /** Visits the listings in the consumer's order, until `visit` gives false or no job waits. */
  #search(visit: (listing: Listing<Place>) => boolean): void {
    const path: { listings: Listing<Place>[]; next: number }[] = [];
    for (let at = this.#wanted.length - 1; at >= 0; at--) {
      if (!this.#wanted[at].gone) path.push({ listings: [this.#wanted[at]], next: 0 });
      for (let level; (level = path.at(-1));) {
        if (level.next === level.listings.length) {
          path.pop();
          continue;
        }
        const listing = level.listings[level.next++];
        if (this.#waiting === 0 || !visit(listing)) return;
        if (listing.children.length > 0) path.push({ listings: listing.children, next: 0 });
      }
    }
  }

  settle(assignment: Assignment<Listing<Place>>, result: TaskResult): void {
    const { ledger, leftovers, leftoverIds } = result;
    const byId = [...assignment.contexts];
    // A cancelled task has no entries, and an empty ledger.
    const entries = (result.entries && new Unpacked(result.entries))!;
    this.estimator.learn(result);
    this.#taken -= assignment.maxDirectories;
    if (this.#demanded === assignment) this.#demanded = undefined;

    for (let at = 0, piece = 0, start = 0; at < ledger.length; at += LEDGER_WIDTH, piece++) {
      const listing = byId[ledger[at + LEDGER_ID]];
      const count = entries.packed.counts[piece];
      for (let child = ledger[at + LEDGER_SUBDIRECTORIES]; child > 0; child--) {
        const subdirectory = new Listing<Place>();
        subdirectory.gone = listing.gone;
        listing.children.push(subdirectory);
        byId.push(subdirectory);
      }
      if (!listing.gone) {
        listing.pieces.push({ entries, index: piece, start, count });
        this.#bufferedEntries += count;
      }
      start += count;
    }
    for (const failure of result.failures) (byId[failure.id].failures ??= []).push(failure);
    leftovers.forEach((job, at) => {
      const listing = byId[leftoverIds[at]];
      if (listing.gone) return this.pruner.release(job);
      listing.job = job;
      if (job.kind === 'await') this.#begun.push(listing);
      this.#waiting++;
    });
    for (const listing of byId) {
      listing.assignment = undefined;
      if (listing.gone) continue;
      if (!listing.started && (!listing.job || isContinuation(listing.job))) {
        listing.started = true;
        this.#taken++;
      }
      if (!this.#ordered && listing.wanted && listing.isFinished) this.#ready.push(listing);
    }
  }

  drain(): Job[] {
    const jobs: Job[] = [];
    this.#search((listing) => {
      if (listing.job) jobs.push(this.#takeJob(listing));
      return true;
    });
    return jobs;
  }
}
