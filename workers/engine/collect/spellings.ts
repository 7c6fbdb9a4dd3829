import type { Rules } from '../rules/rules.js';
import type { Batch } from '../../sources/batch.js';
import type { Location } from '../../shared/protocol/task.js';

/**
 * Calls `add` with the directory's path as results show it. Where the patterns of a glob begin in different ways, that
 * depends on the entry: then there is a call for each way, with only its entries marked. Without `rules`, the job
 * must have its spelling.
 */
export function forEachSpelling(
  batch: Batch,
  job: Location,
  rules: Rules | undefined,
  add: (shown: string) => number,
): number {
  if (job.shown !== undefined || !rules) return add(job.shown!);
  const { glob } = rules;
  if (!glob || glob.spellings.length === 1) return add(rules.shownPath(job));
  const marks = batch.marks.subarray(0, batch.count);
  const spellings = Array.from(marks, (mark, entry) => {
    if (!mark) return -1;
    glob.tree.step(job.globState!, batch.transientName(entry), batch.isListed);
    return glob.tree.spelling(mark);
  });
  let reported = 0;
  for (const spelling of new Set(spellings)) {
    if (spelling < 0) continue;
    marks.set(spellings.map((own) => Number(own === spelling)));
    reported += add(glob.show(rules.fullPath(job), spelling));
  }
  return reported;
}
