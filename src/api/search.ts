import { discard } from '../../workers/shared/system/discard.js';
import { fromBytes } from '../../workers/shared/names/paths.js';
import { type Order, sortBy, sortNames } from '../../workers/shared/names/order.js';
import type { Job, TaskResult } from '../../workers/shared/protocol/task.js';
import { type Entry, inBatches, unpackEntries } from '../coordinator/entry.js';
import { Results } from '../coordinator/results.js';
import { PinnedRoots } from '../plan/pinned-roots.js';
import type { Prepared } from '../plan/options.js';
import type { Ordering } from '../plan/ordering.js';

/** A walk that is ready to start. */
export interface Search extends Prepared {
  pinned: PinnedRoots;
  jobs: Job[];
  /** The sorting that is left to the consumer. */
  sort: Order | false;
}

export function toSearch(prepared: Prepared, pinned: PinnedRoots, jobs: Job[], { selection, sort }: Ordering): Search {
  if (selection) {
    prepared.controls.select = async function* (take) {
      return yield* (await import('./selection.js')).select(take, selection);
    };
  }
  return { ...prepared, pinned, jobs, sort };
}

/** Gives the batches that `unpack` makes of the results; with `sort`, only once all of them are in. */
export async function* streamBatches<Item>(
  { rules, controls, jobs }: Search,
  unpack: (results: TaskResult[]) => Iterable<Item[]>,
  sort: ((items: Item[]) => Item[]) | false,
): AsyncGenerator<Item[], void> {
  const results = new Results(rules, jobs, controls);
  const { traversal } = results;
  try {
    const all: Item[] = [];
    for (let group; (group = await results.take());) {
      for (const batch of unpack(group)) {
        if (sort) all.push(...batch);
        else yield batch;
        await traversal.yieldIfDue();
      }
    }
    for (const batch of sort ? inBatches(sort(all)) : []) {
      yield batch;
      await traversal.yieldIfDue();
    }
    traversal.conclude();
  } finally {
    await traversal.close();
  }
}

export function entriesIn(results: TaskResult[]): Iterable<Entry[]> {
  return unpackEntries(results.map((result) => result.entries!));
}

/** Runs a search whose form is `entries`. */
export function streamEntries(search: Search): AsyncGenerator<Entry[], void> {
  const { sort } = search;
  return streamBatches(search, entriesIn, sort && ((entries) => sortBy(entries, sort, (entry) => entry.path)));
}

export function pathsIn({ lines }: TaskResult): string[] {
  const paths = fromBytes(lines!).split('\0');
  discard(lines);
  paths.pop();
  return paths;
}

export function* unpackPaths(results: TaskResult[]): Generator<string[], void> {
  for (const result of results) yield* inBatches(pathsIn(result));
}

/** Runs a search whose form is NUL-terminated lines. */
export function streamPaths(search: Search): AsyncGenerator<string[], void> {
  const { sort } = search;
  return streamBatches(search, unpackPaths, sort && ((paths) => sortNames(paths, sort)));
}

export async function* oneByOne<Item>(
  batches: AsyncGenerator<Item[], void>,
  signal?: AbortSignal,
): AsyncGenerator<Item, void> {
  for await (const batch of batches) {
    for (const item of batch) {
      signal?.throwIfAborted();
      yield item;
    }
  }
}
