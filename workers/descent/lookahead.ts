import type { Fetch, Fetcher } from '../kernel/kernel.js';
import { isContinuation, type Job } from '../protocol/task.js';
import { LEG_LENGTH, pathToList } from './open-path.js';
import { Pending, type Visit } from './pending.js';
import { MAY_GO_ON } from './readdirplus.js';
import { OPENING_READ_BYTES } from './reading.js';
import { leavesTheTree, Rules } from '../rules/rules.js';

/** More would only take places from other tasks. */
const MAX_FETCHES = 32;

/**
 * Where calls take a round trip, a task has many directories opened and read at once, and visits those that are ready.
 * So the descent runs in bursts, as on a local disk, and never waits for one directory while it has another.
 */
export class Lookahead {
  readonly #fetcher: Fetcher;
  readonly #rules: Rules;
  readonly #visits = new Map<Fetch, Visit>();

  constructor(fetcher: Fetcher, rules: Rules) {
    this.#fetcher = fetcher;
    this.#rules = rules;
  }

  get size(): number {
    return this.#visits.size;
  }

  /** A plain listing, which one call can reach from the root. */
  #suits(job: Job): boolean {
    const { plan, glob, exclusions } = this.#rules;
    if (job.path === '' || job.path.length >= LEG_LENGTH || job.names || isContinuation(job) || leavesTheTree(job))
      return false;
    if ((exclusions && !job.unwanted) || plan.bufferSize < OPENING_READ_BYTES) return false;
    // A directory's times are noted before it is read.
    if (plan.form.kind === 'index' && !plan.form.stat) return false;
    return glob?.literalsIn(job.wanted!)?.prefersListing ?? true;
  }

  /** Starts on up to so many of the pending directories. */
  fill(pending: Pending, root: number, most: number): void {
    const { plan, mayMeetNfs } = this.#rules;
    for (
      let visit;
      this.#visits.size < Math.min(most, MAX_FETCHES) && (visit = pending.peek()) && this.#suits(visit.job);
    ) {
      // NFS must see entries looked at before a listing goes on.
      const fetch = this.#fetcher.fetch(root, pathToList(visit.job.path, plan), mayMeetNfs ? MAY_GO_ON : 0);
      if (!fetch) return;
      this.add(pending.take()!, fetch);
    }
  }

  add(visit: Visit, fetch: Fetch): void {
    visit.fetch = fetch;
    this.#visits.set(fetch, visit);
  }

  takeReady(): Visit | undefined {
    const fetch = this.#fetcher.takeReady();
    const visit = fetch && this.#visits.get(fetch);
    if (fetch) this.#visits.delete(fetch);
    return visit;
  }

  /** Gives up the visits, with their fetches. */
  drain(): Visit[] {
    const visits = [...this.#visits.values()];
    this.#visits.clear();
    return visits;
  }
}
