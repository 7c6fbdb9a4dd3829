import { emptyList } from '../../workers/shared/system/lists.js';
import {
  isContinuation,
  type Job,
  LEDGER_ID,
  LEDGER_SUBDIRECTORIES,
  LEDGER_WIDTH,
  type TaskResult,
} from '../../workers/shared/protocol/task.js';
import { Estimator } from './estimator.js';
import type { Assignment, Demand, Frontier } from './frontier.js';
import { DirectoryNode, type Piece, Unpacked } from './directory-node.js';

export const DEFAULT_READ_AHEAD = 16_384;
/** Reading ahead also stops when this many entries wait for the consumer. */
const MAX_BUFFERED_ENTRIES = 500_000;
const NO_CHILDREN = emptyList<never>();

export interface Pruner<Data> {
  cancel(assignment: Assignment<DirectoryNode<Data>>): void;
  release(job: Job): void;
}

/** One pass over the tree, which turns waiting jobs into tasks. */
interface Round<Data> extends Demand {
  tasks: Assignment<DirectoryNode<Data>>[];
  freeForReadAhead: number;
  maxJobs: number;
  /** How full the last task is expected to be, from 0 to 1. */
  filled: number;
  /** The listings that the pass has come by, which are finished or under way. */
  distance: number;
}

/**
 * Work for a consumer that takes directories one by one, and chooses which of their subdirectories follow.
 *
 *   wanted (a stack)     read ahead below them
 *     a/x   <- next        a/x/1  a/x/2 ...
 *     a/y                  a/y/1
 *     b
 *
 * Jobs are dispatched in the order in which the consumer will come to them. Each round may fill half of what is left of the
 * window, so directories far ahead never crowd out the near ones that are found later.
 */
export class TreeFrontier<Data> implements Frontier<DirectoryNode<Data>> {
  pruner!: Pruner<Data>;
  readonly #window: number;
  readonly #ordered: boolean;
  readonly estimator = new Estimator();
  #wanted: DirectoryNode<Data>[] = [];
  #wantedCount = 0;
  /** Without order: the wanted listings that are finished. */
  readonly #ready: DirectoryNode<Data>[] = [];
  /** The listing that the consumer has in hand. */
  #current?: DirectoryNode<Data>;
  /** The task for the listing that the consumer waits for. */
  #urgentTask?: Assignment<DirectoryNode<Data>>;
  /** Listings with an `await` job. Their visits are under way and hold permits already, so they are dispatched first. */
  readonly #awaiting: DirectoryNode<Data>[] = [];
  #waitingJobs = 0;
  /** How much of the window is taken, by listings and by the `maxDirectories` of tasks under way. */
  #taken = 0;
  #freedSinceDispatch = 0;
  #bufferedEntries = 0;

  constructor(root: Job, data: Data, window: number, ordered: boolean) {
    this.#window = window;
    this.#ordered = ordered;
    this.#want([this.create(root, data)]);
  }

  get isDone(): boolean {
    return this.#wantedCount === 0;
  }

  get isEmpty(): boolean {
    return this.#waitingJobs === 0;
  }

  /** Enough room has come free that dispatching is worth its search. */
  get hasRoom(): boolean {
    return this.#waitingJobs > 0 && this.#freedSinceDispatch * 16 > this.#window;
  }

  create(job: Job, data: Data): DirectoryNode<Data> {
    this.#waitingJobs++;
    return Object.assign(new DirectoryNode<Data>(), { job, data });
  }

  /** In order: the listing that is next, even if it is not finished. */
  peek(): DirectoryNode<Data> {
    return this.#wanted[this.#wanted.length - 1];
  }

  /** The next listing, if it is finished. The consumer hands it back through `proceed`. */
  next(): DirectoryNode<Data> | undefined {
    const listing = this.#ordered ? this.peek() : this.#ready.pop();
    if (!listing?.isFinished) return undefined;
    this.#free(listing);
    return (this.#current = listing);
  }

  takePieces(listing: DirectoryNode<Data>): Piece[] {
    const { pieces } = listing;
    listing.pieces = emptyList();
    for (const piece of pieces) this.#bufferedEntries -= piece.count;
    return pieces;
  }

  /** The consumer is done with `listing`, and wants these next, in this order. Its other children are pruned. */
  proceed(listing: DirectoryNode<Data>, chosen: DirectoryNode<Data>[]): void {
    this.#current = undefined;
    listing.state = 'done';
    this.#wantedCount--;
    while (this.#wanted.at(-1)?.state === 'done') this.#wanted.pop();
    if (this.#wanted.length > 2 * this.#wantedCount + 64)
      this.#wanted = this.#wanted.filter((each) => each.state !== 'done');
    this.#want(chosen);
    if (chosen !== listing.children) this.#prune(listing.children.filter((child) => child.state !== 'wanted'));
    // A dead listing in the old generation would keep young names alive until a full collection.
    listing.children = NO_CHILDREN;
    listing.data = undefined as Data;
  }

  #want(listings: DirectoryNode<Data>[]): void {
    for (let at = listings.length - 1; at >= 0; at--) {
      const listing = listings[at];
      listing.state = 'wanted';
      this.#wanted.push(listing);
      if (!this.#ordered && listing.isFinished) this.#ready.push(listing);
    }
    this.#wantedCount += listings.length;
  }

  #prune(pending: DirectoryNode<Data>[]): void {
    for (let listing; (listing = pending.pop());) {
      listing.state = 'done';
      this.#free(listing);
      this.takePieces(listing);
      if (listing.job) this.pruner.release(this.#takeJob(listing));
      if (listing.assignment?.jobs.length === 1) this.pruner.cancel(listing.assignment);
      for (const child of listing.children) pending.push(child);
    }
  }

  #free(listing: DirectoryNode<Data>): void {
    if (!listing.isInWindow) return;
    listing.isInWindow = false;
    this.#taken--;
    this.#freedSinceDispatch++;
  }

  #takeJob(listing: DirectoryNode<Data>): Job {
    const job = listing.job!;
    listing.job = undefined;
    this.#waitingJobs--;
    return job;
  }

  dispatch(demand: Demand): Assignment<DirectoryNode<Data>>[] {
    const { free, mayHang } = demand;
    const round: Round<Data> = {
      ...demand,
      tasks: [],
      // If the directories that are read ahead all hang, the one that the consumer waits for still needs a slot.
      freeForReadAhead: mayHang ? free - 1 : free,
      maxJobs: mayHang ? Math.ceil(this.#waitingJobs / free) : Infinity,
      filled: 0,
      distance: 0,
    };
    this.#freedSinceDispatch = 0;
    for (let listing; round.tasks.length < round.freeForReadAhead && (listing = this.#awaiting.pop());) {
      if (listing.job) this.#startTask(listing, round, 1, false);
    }
    this.#search((listing) => this.#consider(listing, round));
    return round.tasks;
  }

  /** Dispatches the listing's job if there is room for it. Returns whether the round should look further. */
  #consider(listing: DirectoryNode<Data>, round: Round<Data>): boolean {
    const { job } = listing;
    if (listing === this.#current) return true;
    if (!job) return ++round.distance + this.#taken < this.#window || this.#needsAnyWanted;
    const last = round.tasks.at(-1);
    const hasRoom = last && round.filled < 1 && last.jobs.length < Math.min(last.maxDirectories, round.maxJobs);
    if (hasRoom && Estimator.fitTogether(last.jobs[0], job)) {
      this.#assign(listing, last, round);
      return true;
    }
    if (round.tasks.length === round.free) return false;
    const isUrgent = this.#needsUrgentTask && (this.#ordered ? listing === this.peek() : listing.state === 'wanted');
    const room = this.#bufferedEntries < MAX_BUFFERED_ENTRIES ? this.#window - this.#taken - round.distance : 0;
    if (!isUrgent && (room <= 0 || round.tasks.length >= round.freeForReadAhead)) return this.#needsAnyWanted;
    const fairShare = Math.ceil(this.#window / (2 * round.slots));
    this.#startTask(listing, round, round.single ? 1 : Math.max(1, Math.min(room, fairShare)), isUrgent);
    return true;
  }

  /** The consumer is waiting, and no task is under way for its sake. Such a task may exceed the window. */
  get #needsUrgentTask(): boolean {
    return !this.#current && !this.#urgentTask && this.#ready.length === 0;
  }

  /** Without order, any wanted listing will do for the urgent task, however far ahead. */
  get #needsAnyWanted(): boolean {
    return !this.#ordered && this.#needsUrgentTask;
  }

  #startTask(listing: DirectoryNode<Data>, round: Round<Data>, maxDirectories: number, isUrgent: boolean): void {
    const task = { jobs: [], contexts: [], maxDirectories, isUrgent };
    if (isUrgent) this.#urgentTask = task;
    this.#taken += maxDirectories;
    round.tasks.push(task);
    round.filled = 0;
    this.#assign(listing, task, round);
  }

  #assign(listing: DirectoryNode<Data>, assignment: Assignment<DirectoryNode<Data>>, round: Round<Data>): void {
    round.filled += this.estimator.share(listing.job!);
    assignment.jobs.push(this.#takeJob(listing));
    assignment.contexts.push(listing);
    listing.assignment = assignment;
  }

  /** Visits the listings in the consumer's order, until `visit` gives false or no job waits. */
  #search(visit: (listing: DirectoryNode<Data>) => boolean): void {
    const path: { listings: DirectoryNode<Data>[]; next: number }[] = [];
    for (let at = this.#wanted.length - 1; at >= 0; at--) {
      if (this.#wanted[at].state !== 'done') path.push({ listings: [this.#wanted[at]], next: 0 });
      for (let level; (level = path.at(-1));) {
        if (level.next === level.listings.length) {
          path.pop();
          continue;
        }
        const listing = level.listings[level.next++];
        if (this.#waitingJobs === 0 || !visit(listing)) return;
        if (listing.children.length > 0) path.push({ listings: listing.children, next: 0 });
      }
    }
  }

  complete(assignment: Assignment<DirectoryNode<Data>>, result: TaskResult): void {
    const byId = assignment.contexts.slice();
    this.estimator.learn(result);
    this.#taken -= assignment.maxDirectories;
    if (this.#urgentTask === assignment) this.#urgentTask = undefined;
    // A cancelled task has no entries.
    if (result.entries) this.#addPieces(new Unpacked(result.entries), result.ledger, byId);
    for (const failure of result.failures) (byId[failure.id].failures ??= []).push(failure);
    result.leftovers.forEach((job, at) => this.#addLeftover(byId[result.leftoverIds[at]], job));
    byId.forEach((listing) => this.#leaveTask(listing));
  }

  /** Gives each listing its pieces and its children, and adds the children to `byId`. */
  #addPieces(entries: Unpacked, ledger: number[], byId: DirectoryNode<Data>[]): void {
    for (let at = 0, index = 0, start = 0; at < ledger.length; at += LEDGER_WIDTH, index++) {
      const listing = byId[ledger[at + LEDGER_ID]];
      const count = entries.packed.counts[index];
      for (let left = ledger[at + LEDGER_SUBDIRECTORIES]; left > 0; left--) {
        const child = new DirectoryNode<Data>();
        if (listing.state === 'done') child.state = 'done';
        listing.children.push(child);
        byId.push(child);
      }
      if (listing.state !== 'done') {
        listing.pieces.push({ entries, index, start, count });
        this.#bufferedEntries += count;
      }
      start += count;
    }
  }

  #addLeftover(listing: DirectoryNode<Data>, job: Job): void {
    if (listing.state === 'done') return this.pruner.release(job);
    listing.job = job;
    this.#waitingJobs++;
    if (job.kind === 'await') this.#awaiting.push(listing);
  }

  #leaveTask(listing: DirectoryNode<Data>): void {
    listing.assignment = undefined;
    if (listing.state === 'done') return;
    if (!listing.isInWindow && (!listing.job || isContinuation(listing.job))) {
      listing.isInWindow = true;
      this.#taken++;
    }
    if (!this.#ordered && listing.state === 'wanted' && listing.isFinished) this.#ready.push(listing);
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
