import { type Collector, createCollector } from '../collect/collector.js';
import { Batch } from '../kernel/batch.js';
import { describeErrno, VANISHED } from '../protocol/errno.js';
import { emptyList } from '../system/lists.js';
import { joinPath } from '../names/paths.js';
import { emptyResult, type Failure, type Job, type TaskResult } from '../protocol/task.js';
import type { Visit } from './pending.js';
import { Rules } from '../rules/rules.js';
import type { Verdict } from './trace.js';

/** What a task has found: the result in the making. */
export class Findings {
  result = emptyResult();
  /** The directory that is being visited, and the subdirectories found in it so far. */
  visit!: Visit;
  subdirectories: Visit[] = emptyList();
  readonly #rules: Rules;
  #collector: Collector;
  #nextId: number;
  /** The first id that the ledger does not account for. */
  #firstOfPiece: number;

  constructor(rules: Rules, jobCount: number) {
    this.#rules = rules;
    this.#collector = createCollector(rules);
    this.#nextId = this.#firstOfPiece = jobCount;
  }

  get isEmpty(): boolean {
    const { ledger, failures, leftovers } = this.result;
    return ledger.length + failures.length + leftovers.length === 0;
  }

  subdirectory(job: Job, name: string | undefined): void {
    this.subdirectories.push({ id: this.#nextId++, job, name, parent: undefined, fetch: undefined });
  }

  /** The directory is about to be listed. */
  begin(stamp?: DataView, hasExcluded?: boolean): void {
    this.#collector.begin?.(this.visit.id, stamp, hasExcluded);
  }

  /** Takes an examined batch. */
  collect(batch: Batch): void {
    const { result, visit } = this;
    result.seen += batch.count;
    result.reported += this.#collector.add(batch, visit.job, visit.id);
    result.ledger.push(visit.id, visit.job.depth, this.#nextId - this.#firstOfPiece);
    this.#firstOfPiece = this.#nextId;
  }

  /** Leaves work for a later task: by default, more of the directory that is being visited. */
  leave(job: Job, id = this.visit.id): void {
    this.result.leftovers.push(job);
    this.result.leftoverIds.push(id);
  }

  failure(answer: number, syscall: string, scope: Failure['scope'], path: string, subtree?: string): void {
    const { id, job } = this.visit;
    const depthOf = (each: string): number => (each === '' ? 0 : each.split('/').length);
    const levelsUp = subtree === undefined ? undefined : depthOf(job.path) - depthOf(subtree);
    const vanished = answer === VANISHED;
    this.result.failures.push({
      id,
      root: job.root,
      path,
      syscall,
      scope,
      vanished,
      subtree,
      levelsUp,
      answer,
      ...describeErrno(answer),
    });
  }

  entryFailure(answer: number, syscall: string, name: string): void {
    this.failure(answer, syscall, 'entry', joinPath(this.visit.job.path, name));
  }

  verdict({ answer, path, subtree }: Verdict, syscall: string, scope: Failure['scope']): void {
    this.failure(answer, syscall, scope, path, subtree);
  }

  finish(left: Visit[]): TaskResult {
    for (const { id, job } of [...this.subdirectories.splice(0), ...left]) this.leave(job, id);
    return Object.assign(this.result, this.#collector.finish());
  }

  /** After `finish`: begins the result of a task whose one job is the directory that is being visited. */
  restart(): void {
    this.result = emptyResult();
    this.#collector = createCollector(this.#rules);
    if (this.visit) this.visit.id = 0;
    this.#nextId = this.#firstOfPiece = 1;
  }
}
