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
/** The share of the window that must have come free before the tree is searched for jobs again. */
const WORTH_A_SEARCH = 1 / 16;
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
  /**
   * The nodes that the pass has come by, which are finished or under way. They are in `#taken` too, and count twice on
   * purpose: that keeps half of the window for directories that turn up nearer to the consumer.
   */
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
 *
 * A node has two states, which change independently:
 *
 *   for the consumer   ahead --proceed--> wanted --next--> in hand (`#current`) --proceed--> done    (pruned: ahead -> done)
 *   for the executor   has a `job` --dispatch--> has an `assignment` --complete--> finished, or has a `job` again
 *
 * Invariants, which test/api/read-ahead.test.js checks:
 * - Every job is dispatched once, or else released: when its node is pruned, or through `drain`.
 * - A consumer that waits has a task under way for its sake, however full the window is. There is one such urgent task.
 * - `#taken` counts the nodes with `isInWindow`, and the `maxDirectories` of the tasks under way. Only an urgent task takes
 *   it above the window, and a node gives its place back when it is consumed or pruned.
 */
export class TreeFrontier<Data> implements Frontier<DirectoryNode<Data>> {
  pruner!: Pruner<Data>;
  readonly #window: number;
  readonly #ordered: boolean;
  readonly estimator = new Estimator();
  #wanted: DirectoryNode<Data>[] = [];
  #wantedCount = 0;
  /** Without order: the wanted nodes that are finished. */
  readonly #ready: DirectoryNode<Data>[] = [];
  /** The node that the consumer has in hand. */
  #current?: DirectoryNode<Data>;
  /** The task for the node that the consumer waits for. */
  #urgentTask?: Assignment<DirectoryNode<Data>>;
  /** Nodes with an `await` job. Their visits are under way and hold permits already, so they are dispatched first. */
  readonly #awaiting: DirectoryNode<Data>[] = [];
  #waitingJobs = 0;
  /** How much of the window is taken, by nodes and by the `maxDirectories` of tasks under way. */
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
    return this.#waitingJobs > 0 && this.#freedSinceDispatch > this.#window * WORTH_A_SEARCH;
  }

  create(job: Job, data: Data): DirectoryNode<Data> {
    this.#waitingJobs++;
    return Object.assign(new DirectoryNode<Data>(), { job, data });
  }

  /** In order: the node that is next, even if it is not finished. */
  peek(): DirectoryNode<Data> {
    return this.#wanted[this.#wanted.length - 1];
  }

  /** The next node, if it is finished. The consumer hands it back through `proceed`. */
  next(): DirectoryNode<Data> | undefined {
    const node = this.#ordered ? this.peek() : this.#ready.pop();
    if (!node?.isFinished) return undefined;
    this.#free(node);
    return (this.#current = node);
  }

  takePieces(node: DirectoryNode<Data>): Piece[] {
    const { pieces } = node;
    node.pieces = emptyList();
    for (const piece of pieces) this.#bufferedEntries -= piece.count;
    return pieces;
  }

  /** The consumer is done with `node`, and wants these next, in this order. Its other children are pruned. */
  proceed(node: DirectoryNode<Data>, chosen: DirectoryNode<Data>[]): void {
    this.#current = undefined;
    node.state = 'done';
    this.#wantedCount--;
    while (this.#wanted.at(-1)?.state === 'done') this.#wanted.pop();
    if (this.#wanted.length > 2 * this.#wantedCount + 64)
      this.#wanted = this.#wanted.filter((each) => each.state !== 'done');
    this.#want(chosen);
    if (chosen !== node.children) this.#prune(node.children.filter((child) => child.state !== 'wanted'));
    // A dead node in the old generation would keep young names alive until a full collection.
    node.children = NO_CHILDREN;
    node.data = undefined as Data;
  }

  #want(nodes: DirectoryNode<Data>[]): void {
    for (let at = nodes.length - 1; at >= 0; at--) {
      const node = nodes[at];
      node.state = 'wanted';
      this.#wanted.push(node);
      if (!this.#ordered && node.isFinished) this.#ready.push(node);
    }
    this.#wantedCount += nodes.length;
  }

  #prune(pending: DirectoryNode<Data>[]): void {
    for (let node; (node = pending.pop());) {
      node.state = 'done';
      this.#free(node);
      this.takePieces(node);
      if (node.job) this.pruner.release(this.#takeJob(node));
      if (node.assignment?.jobs.length === 1) this.pruner.cancel(node.assignment);
      for (const child of node.children) pending.push(child);
    }
  }

  #free(node: DirectoryNode<Data>): void {
    if (!node.isInWindow) return;
    node.isInWindow = false;
    this.#taken--;
    this.#freedSinceDispatch++;
  }

  #takeJob(node: DirectoryNode<Data>): Job {
    const job = node.job!;
    node.job = undefined;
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
      maxJobs: mayHang && !demand.isDirect ? Math.ceil(this.#waitingJobs / free) : Infinity,
      filled: 0,
      distance: 0,
    };
    this.#freedSinceDispatch = 0;
    for (let node; round.tasks.length < round.freeForReadAhead && (node = this.#awaiting.pop());) {
      if (node.job) this.#startTask(node, round, 1, false);
    }
    this.#search((node) => this.#consider(node, round));
    return round.tasks;
  }

  /** Dispatches the node's job if there is room for it. Returns whether the round should look further. */
  #consider(node: DirectoryNode<Data>, round: Round<Data>): boolean {
    const { job } = node;
    if (node === this.#current) return true;
    if (!job) return ++round.distance + this.#taken < this.#window || this.#needsAnyWanted;
    const last = round.tasks.at(-1);
    const hasRoom = last && round.filled < 1 && last.jobs.length < Math.min(last.maxDirectories, round.maxJobs);
    if (hasRoom && Estimator.fitTogether(last.jobs[0], job)) {
      this.#assign(node, last, round);
      return true;
    }
    if (round.tasks.length === round.free) return false;
    const isUrgent = this.#needsUrgentTask && (this.#ordered ? node === this.peek() : node.state === 'wanted');
    const room = this.#bufferedEntries < MAX_BUFFERED_ENTRIES ? this.#window - this.#taken - round.distance : 0;
    if (!isUrgent && (room <= 0 || round.tasks.length >= round.freeForReadAhead)) return this.#needsAnyWanted;
    const fairShare = Math.ceil(this.#window / (2 * round.slots));
    this.#startTask(node, round, round.single ? 1 : Math.max(1, Math.min(room, fairShare)), isUrgent);
    return true;
  }

  /** The consumer is waiting, and no task is under way for its sake. Such a task may exceed the window. */
  get #needsUrgentTask(): boolean {
    return !this.#current && !this.#urgentTask && this.#ready.length === 0;
  }

  /** Without order, any wanted node will do for the urgent task, however far ahead. */
  get #needsAnyWanted(): boolean {
    return !this.#ordered && this.#needsUrgentTask;
  }

  #startTask(node: DirectoryNode<Data>, round: Round<Data>, maxDirectories: number, isUrgent: boolean): void {
    const task = { jobs: [], contexts: [], maxDirectories, isUrgent };
    if (isUrgent) this.#urgentTask = task;
    this.#taken += maxDirectories;
    round.tasks.push(task);
    round.filled = 0;
    this.#assign(node, task, round);
  }

  #assign(node: DirectoryNode<Data>, assignment: Assignment<DirectoryNode<Data>>, round: Round<Data>): void {
    round.filled += this.estimator.share(node.job!);
    assignment.jobs.push(this.#takeJob(node));
    assignment.contexts.push(node);
    node.assignment = assignment;
  }

  /** Visits the nodes in the consumer's order, until `visit` gives false or no job waits. */
  #search(visit: (node: DirectoryNode<Data>) => boolean): void {
    const path: { nodes: DirectoryNode<Data>[]; next: number }[] = [];
    for (let at = this.#wanted.length - 1; at >= 0; at--) {
      if (this.#wanted[at].state !== 'done') path.push({ nodes: [this.#wanted[at]], next: 0 });
      for (let level; (level = path.at(-1));) {
        if (level.next === level.nodes.length) {
          path.pop();
          continue;
        }
        const node = level.nodes[level.next++];
        if (this.#waitingJobs === 0 || !visit(node)) return;
        if (node.children.length > 0) path.push({ nodes: node.children, next: 0 });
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
    byId.forEach((node) => this.#leaveTask(node));
  }

  /** Gives each node its pieces and its children, and adds the children to `byId`. */
  #addPieces(entries: Unpacked, ledger: number[], byId: DirectoryNode<Data>[]): void {
    for (let at = 0, index = 0, start = 0; at < ledger.length; at += LEDGER_WIDTH, index++) {
      const node = byId[ledger[at + LEDGER_ID]];
      const count = entries.packed.counts[index];
      for (let left = ledger[at + LEDGER_SUBDIRECTORIES]; left > 0; left--) {
        const child = new DirectoryNode<Data>();
        if (node.state === 'done') child.state = 'done';
        node.children.push(child);
        byId.push(child);
      }
      if (node.state !== 'done') {
        node.pieces.push({ entries, index, start, count });
        this.#bufferedEntries += count;
      }
      start += count;
    }
  }

  #addLeftover(node: DirectoryNode<Data>, job: Job): void {
    if (node.state === 'done') return this.pruner.release(job);
    node.job = job;
    this.#waitingJobs++;
    if (job.kind === 'await') this.#awaiting.push(node);
  }

  #leaveTask(node: DirectoryNode<Data>): void {
    node.assignment = undefined;
    if (node.state === 'done') return;
    if (!node.isInWindow && (!node.job || isContinuation(node.job))) {
      node.isInWindow = true;
      this.#taken++;
    }
    if (!this.#ordered && node.state === 'wanted' && node.isFinished) this.#ready.push(node);
  }

  drain(): Job[] {
    const jobs: Job[] = [];
    this.#search((node) => {
      if (node.job) jobs.push(this.#takeJob(node));
      return true;
    });
    return jobs;
  }
}
