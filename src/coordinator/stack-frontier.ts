import type { Job, TaskResult } from '../../workers/shared/protocol/task.js';
import { Estimator } from './estimator.js';
import type { Assignment, Demand, Frontier } from './frontier.js';

/** When more directories than this wait, they are listed before any huge directory is read further. */
const CROWDED = 20_000;
/** But no more huge directories than this are left open for that reason. */
const MAX_SUSPENDED = 16;

export interface Receiver<Context> {
  /** Takes a result. Gives the context of each id in it, if it uses contexts. */
  accept(result: TaskResult, contexts: Context[]): Context[] | void;
  /** No more results are wanted for now. */
  isFull?(): boolean;
}

interface StackedJob<Context> {
  job: Job;
  context: Context;
}

/** Work in any order. Taking the newest first keeps the frontier as small as the tree's depth times its fan-out. */
export class StackFrontier<Context> implements Frontier<Context> {
  readonly #receiver: Receiver<Context>;
  readonly estimator = new Estimator();
  readonly #directories: StackedJob<Context>[] = [];
  /** Open directories to read on in, and parts of listings to examine. */
  readonly #listings: StackedJob<Context>[] = [];
  readonly #parts: StackedJob<Context>[] = [];
  /** `await` jobs. Their visits are under way and hold permits already, so they are dispatched first. */
  readonly #awaiting: StackedJob<Context>[] = [];
  readonly #running = new Set<Assignment<Context>>();
  /** What was waiting when the walk was ended. */
  #drained: StackedJob<Context>[] = [];

  constructor(jobs: Job[], contexts: Context[], receiver: Receiver<Context>) {
    for (let at = jobs.length - 1; at >= 0; at--)
      this.#stackFor(jobs[at]).push({ job: jobs[at], context: contexts[at] });
    this.#receiver = receiver;
  }

  get isDone(): boolean {
    return this.#running.size === 0 && this.#stacks.every((stack) => stack.length === 0);
  }

  get isEmpty(): boolean {
    return this.#directories.length === 0;
  }

  dispatch({ free, slots, single, mixesRoots }: Demand): Assignment<Context>[] {
    const assignments: Assignment<Context>[] = [];
    while (assignments.length < free && (this.#awaiting.length > 0 || !this.#receiver.isFull?.())) {
      const taken = this.#take(
        single ? 1 : Math.ceil(this.#directories.length / (free - assignments.length)),
        slots,
        mixesRoots,
      );
      if (taken.length === 0) break;
      assignments.push({
        jobs: taken.map(({ job }) => job),
        contexts: taken.map(({ context }) => context),
        maxDirectories: single ? 1 : Number.MAX_SAFE_INTEGER,
      });
    }
    for (const assignment of assignments) this.#running.add(assignment);
    return assignments;
  }

  #take(most: number, slots: number, mixesRoots: boolean): StackedJob<Context>[] {
    if (this.#awaiting.length > 0) return [this.#awaiting.pop()!];
    const directories = this.#directories;
    const isCrowded = directories.length > CROWDED && this.#listings.length <= MAX_SUSPENDED;
    // Reading is the one step that cannot be shared, so it goes on while a few parts still wait.
    if (this.#listings.length > 0 && this.#parts.length <= slots && !isCrowded) return [this.#listings.pop()!];
    if (this.#parts.length > 0 && !isCrowded) return [this.#parts.pop()!];
    const taken: StackedJob<Context>[] = [];
    for (let filled = 0; filled < 1 && taken.length < most && directories.length > 0;) {
      const { job } = directories.at(-1)!;
      if (taken.length > 0 && !Estimator.fitTogether(taken[0].job, job, mixesRoots)) break;
      filled += this.estimator.share(job);
      taken.push(directories.pop()!);
    }
    return taken;
  }

  complete(assignment: Assignment<Context>, result: TaskResult): void {
    const { contexts } = assignment;
    this.#running.delete(assignment);
    this.estimator.learn(result);
    const added: [StackedJob<Context>, id: number][] = [];
    // The jobs are stored first, so that their descriptors are closed even if the receiver throws.
    for (let at = result.leftovers.length - 1; at >= 0; at--) {
      const job = result.leftovers[at];
      const waiting = { job, context: undefined as Context };
      this.#stackFor(job).push(waiting);
      added.push([waiting, result.leftoverIds[at]]);
    }
    const byId = this.#receiver.accept(result, contexts);
    if (byId) for (const [waiting, id] of added) waiting.context = byId[id];
  }

  #stackFor({ kind }: Job): StackedJob<Context>[] {
    if (kind === 'await') return this.#awaiting;
    return kind === 'examine' ? this.#parts : kind === 'resume' ? this.#listings : this.#directories;
  }

  get #stacks(): StackedJob<Context>[][] {
    return [this.#directories, this.#listings, this.#parts, this.#awaiting];
  }

  /** Every job whose result has not been taken in, even after `drain`. */
  unfinished(): StackedJob<Context>[] {
    const running = [...this.#running].flatMap(({ jobs, contexts }) =>
      jobs.map((job, at) => ({ job, context: contexts[at] })),
    );
    return running.concat(this.#stacks.flat().reverse(), this.#drained);
  }

  drain(): Job[] {
    this.#drained = this.#stacks.flatMap((stack) => stack.splice(0));
    return this.#drained.map(({ job }) => job);
  }
}
