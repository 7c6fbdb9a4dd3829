import type { IndexDirectory, StoredTotal } from '../../workers/entry/index-code.js';
import { emptyResult, type Job, type TaskResult } from '../../workers/shared/protocol/task.js';
import type { Assignment, Demand, Frontier } from '../coordinator/frontier.js';
import { StackFrontier } from '../coordinator/stack-frontier.js';
import type { UsageNode } from './node.js';
import type { StoredTotals } from './stored-totals.js';

/** A task costs about as much as reading this many entries, so a smaller subtree is not worth one for each directory. */
const MIN_STEPPED_ENTRIES = 256;

export interface TotalsReceiver {
  /** Takes a result, and gives the node of each id in it. */
  accept(result: TaskResult, nodes: UsageNode[]): UsageNode[];
  /** Takes a total in place of the node's job. */
  acceptTotal(total: StoredTotal, node: UsageNode): void;
}

/** A job that lists one directory and goes no deeper, so that the totals of its subdirectories can be tried. */
interface Step {
  job: Job;
  node: UsageNode;
  directory: IndexDirectory;
  /** Missing once the listing has begun. */
  total?: StoredTotal;
}

/**
 * The frontier of a sum from an index. Each directory that a step finds goes one of three ways:
 *
 *   its total suffices      the job is never dispatched
 *   its subtree is small    the job goes to the usual stack, and its task reads all below it
 *   otherwise               the job is a further step
 */
export class TotalsFrontier implements Frontier<UsageNode> {
  readonly #totals: StoredTotals;
  readonly #receiver: TotalsReceiver;
  readonly #steps: Step[] = [];
  readonly #running = new Map<Assignment<UsageNode>, Step>();
  /** Results reach it only after the receiver has taken them, with the nodes by id as their contexts. */
  readonly #stack: StackFrontier<UsageNode>;
  readonly estimator;

  constructor(jobs: Job[], nodes: UsageNode[], totals: StoredTotals, receiver: TotalsReceiver) {
    this.#totals = totals;
    this.#receiver = receiver;
    const isUnknown = (_: unknown, at: number): boolean => !totals.roots[jobs[at].root];
    this.#stack = new StackFrontier(jobs.filter(isUnknown), nodes.filter(isUnknown), { accept: (_, byId) => byId });
    this.estimator = this.#stack.estimator;
    for (let at = jobs.length - 1; at >= 0; at--) {
      const directory = totals.roots[jobs[at].root];
      const total = directory && totals.totalOf(directory.number, directory.lineage.parent);
      if (directory) this.#steps.push({ job: jobs[at], node: nodes[at], directory, total });
    }
  }

  get isDone(): boolean {
    return this.#steps.length + this.#running.size === 0 && this.#stack.isDone;
  }

  get isEmpty(): boolean {
    return this.#steps.length === 0 && this.#stack.isEmpty;
  }

  #tryTotal(total: StoredTotal, number: number, node: UsageNode): boolean {
    const suffices = this.#totals.suffices(total, number, node);
    if (suffices) this.#receiver.acceptTotal(total, node);
    return suffices;
  }

  /** Drops the next steps if their totals suffice, as they may once the rankings have filled. */
  skipSteps(): void {
    for (let next; (next = this.#steps.at(-1))?.total; this.#steps.pop())
      if (!this.#tryTotal(next.total, next.directory.number, next.node)) return;
  }

  dispatch(demand: Demand): Assignment<UsageNode>[] {
    const assignments = this.#stack.dispatch(demand);
    for (let step; assignments.length < demand.free && (step = this.#steps.pop());) {
      const assignment = { jobs: [step.job], contexts: [step.node], maxDirectories: 1 };
      this.#running.set(assignment, step);
      assignments.push(assignment);
    }
    return assignments;
  }

  complete(assignment: Assignment<UsageNode>, result: TaskResult): void {
    const step = this.#running.get(assignment);
    this.#running.delete(assignment);
    assignment.contexts = this.#receiver.accept(result, assignment.contexts);
    this.#stack.complete(assignment, step ? this.#sortOut(step, result, assignment.contexts) : result);
    this.skipSteps();
  }

  /** Gives a result with only the jobs that are for the stack. */
  #sortOut({ job: done, node: above, directory }: Step, result: TaskResult, byId: UsageNode[]): TaskResult {
    const rest = emptyResult();
    let unanswered = 0;
    result.leftovers.forEach((job, at) => {
      const node = byId[result.leftoverIds[at]];
      if (node === above) return this.#steps.push({ job, node, directory });
      const slot = directory.way(node.name)!;
      // A directory that the writer did not enter has no total. Its job finds out why.
      const number = directory.numberOf(slot);
      const total = number === undefined ? undefined : this.#totals.totalOf(number, directory.number);
      if (total && this.#tryTotal(total, number!, node)) return;
      unanswered++;
      if (total && total.files + total.directories >= MIN_STEPPED_ENTRIES)
        return this.#steps.push({ job, node, directory: directory.enter(slot)!, total });
      rest.leftovers.push(job);
      rest.leftoverIds.push(result.leftoverIds[at]);
    });
    // The estimator is not to expect work in the subdirectories that are answered.
    return { ...rest, ledger: [0, done.depth, unanswered] };
  }

  drain(): Job[] {
    return this.#stack.drain().concat(this.#steps.splice(0).map(({ job }) => job));
  }
}
