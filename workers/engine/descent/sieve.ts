/**
 * A search leaves most directories without a result, and a visit costs more than matching a small directory's entries.
 * So where a lister has many directories at hand, as in a block of an index, the filters run once over them all. A
 * directory in which they leave nothing to report or to enter gets no job, and is only counted.
 */
import { DIRECTORY, REPORT, UNKNOWN } from '../../shared/protocol/kinds.js';
import { STATX_BYTES } from '../../shared/protocol/statx.js';
import type { Reference } from '../../shared/protocol/task.js';
import type { Batch } from '../../sources/batch.js';
import type { Lister } from '../../sources/lister.js';
import type { Rules } from '../rules/rules.js';
import { markByFilter } from './match.js';

/** Sifting is wasted on a directory that is then visited, so it ends if it spares less than this share of a sample. */
const WORTHWHILE_SHARE = 1 / 3;
const SAMPLE = 1024;

export class Sieve {
  readonly #rules: Rules;
  #tried = 0;
  #spared = 0;

  /** Sums and listings need every directory. Globs, `followSymlinks` and `oneFileSystem` depend on where an entry lies. */
  static serves({ plan, policy }: Rules): boolean {
    const dependsOnPlace = policy.mayGoUp || policy.tracksAncestors || plan.oneFileSystem;
    return !dependsOnPlace && (plan.filter ?? plan.typeMask) !== undefined;
  }

  constructor(rules: Rules) {
    this.#rules = rules;
  }

  /** The number of entries in a subdirectory, if a visit would find no result, subdirectory or failure there. */
  countIfBarren(reference: Reference, lister: Lister): number | undefined {
    if (this.#tried >= SAMPLE && this.#spared < this.#tried * WORTHWHILE_SHARE) return undefined;
    const count = lister.countIfUnmarked?.(reference, this.#mark);
    this.#tried++;
    if (count !== undefined) this.#spared++;
    return count;
  }

  /** Exclusions and depths only take further entries away, so they are left to the visits. */
  readonly #mark = (batch: Batch): void => {
    const { count, kinds, marks, chosen, errors } = batch;
    const { plan, filter } = this.#rules;
    const { typeMask = -1 } = plan;
    for (let entry = 0; entry < count; entry++) marks[entry] = typeMask & (1 << kinds[entry]) ? REPORT : 0;
    if (filter) markByFilter(batch, filter);
    batch.chosenCount = 0;
    for (let entry = 0; entry < count; entry++) {
      if (kinds[entry] === DIRECTORY || kinds[entry] === UNKNOWN) marks[entry] = REPORT;
      else if (marks[entry] && filter?.needsStats) chosen[batch.chosenCount++] = entry;
    }
    if (batch.chosenCount === 0) return;
    batch.reserveStats();
    const { statView } = batch;
    for (let at = batch.attributes!.answerChosen(batch, 0) - 1; at >= 0; at--) {
      const entry = chosen[at];
      if (errors[entry] === 0 && !filter!.admitsStat(statView, entry * STATX_BYTES)) marks[entry] = 0;
    }
  };
}
