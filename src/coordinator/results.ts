import type { Rules } from '../../workers/entry/calling-thread.js';
import type { Job, TaskResult } from '../../workers/shared/protocol/task.js';
import { StackFrontier } from './stack-frontier.js';
import { type Controls, Traversal } from './traversal.js';

/** No task is dispatched while this many entries, or results, wait for the consumer. */
const MAX_QUEUED_ENTRIES = 32_768;
const MAX_QUEUED_RESULTS = 1024;

/** The results of a walk in any order, for a consumer whose pace sets that of the workers. */
export class Results {
  readonly traversal: Traversal<void>;
  readonly #frontier: StackFrontier<void>;
  readonly #selected?: AsyncIterator<TaskResult[], undefined>;
  #queue: TaskResult[] = [];
  #queuedEntries = 0;

  constructor(rules: Rules, jobs: Job[], controls: Controls) {
    this.#frontier = new StackFrontier<void>(jobs, [], {
      accept: (result) => {
        this.#queue.push(result);
        this.#queuedEntries += result.reported + result.failures.length;
      },
      isFull: () => this.#queuedEntries >= MAX_QUEUED_ENTRIES || this.#queue.length >= MAX_QUEUED_RESULTS,
    });
    this.traversal = new Traversal(rules, this.#frontier, controls);
    this.#selected = controls.select?.(() => this.#takeQueued());
  }

  /** The next results; nothing at the end. */
  take(): Promise<TaskResult[] | undefined> {
    return this.#selected ? this.#selected.next().then(({ value }) => value) : this.#takeQueued();
  }

  /** All results that have come, with their failures reported. */
  async #takeQueued(): Promise<TaskResult[] | undefined> {
    const { traversal } = this;
    traversal.check();
    while (this.#queue.length === 0) {
      if (this.#frontier.isDone) return undefined;
      await traversal.advance();
    }
    const results = this.#queue;
    this.#queue = [];
    this.#queuedEntries = 0;
    traversal.pump();
    const { outcome } = traversal;
    for (const result of results) {
      outcome.entries += result.seen;
      outcome.directories += result.directories;
      for (const failure of result.failures) outcome.reportFailure(failure);
    }
    return results;
  }
}

/** Runs a walk, and gives its results in groups as they come. */
export async function* streamResults(
  rules: Rules,
  jobs: Job[],
  controls: Controls,
): AsyncGenerator<TaskResult[], void> {
  const results = new Results(rules, jobs, controls);
  try {
    for (let group; (group = await results.take());) yield group;
    results.traversal.conclude();
  } finally {
    await results.traversal.close();
  }
}
