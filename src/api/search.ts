import type { Rules } from '../../workers/rules.js';
import { type Order, sortBy } from '../../workers/shared/order.js';
import type { Job } from '../../workers/shared/task.js';
import { Results } from '../coordinator/results.js';
import type { Controls } from '../coordinator/traversal.js';
import { type Entry, inBatches, unpackEntries } from './entry.js';

/** A walk that is ready to start. */
export interface Search {
  rules: Rules;
  controls: Controls;
  jobs: Job[];
}

/** Runs a search whose form is `entries`. */
export async function* streamEntries(
  { rules, controls, jobs }: Search,
  sort?: Order | false,
): AsyncGenerator<Entry[], void> {
  const results = new Results(rules, jobs, controls);
  const { traversal } = results;
  try {
    const all: Entry[] = [];
    for (let group; (group = await results.take());) {
      for (const batch of unpackEntries(group.map((result) => result.entries!))) {
        if (sort) all.push(...batch);
        else yield batch;
        await traversal.breathe();
        traversal.check();
      }
    }
    for (const batch of sort ? inBatches(sortBy(all, sort, (entry) => entry.path)) : []) {
      yield batch;
      await traversal.breathe();
      traversal.check();
    }
    traversal.conclude();
  } finally {
    await traversal.close();
  }
}
