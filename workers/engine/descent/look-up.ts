import { locationOf, type VisitJob } from '../../shared/protocol/task.js';
import type { VisitedDirectory } from './visited-directory.js';
import { examineBatch } from './examine.js';

/** Entries that need a call each are shared out among tasks in parts of this size. */
export const ENTRIES_PER_PART = 2048;

/** Examines names that no listing gave. */
export async function lookUp(directory: VisitedDirectory, names: string[]): Promise<void> {
  const { visit } = directory;
  if (names.length === 0) return;
  const part = (from: number): VisitJob => ({
    ...locationOf(visit.job),
    kind: 'lookUp',
    names: names.slice(from, from + ENTRIES_PER_PART),
  });
  for (let from = ENTRIES_PER_PART; from < names.length; from += ENTRIES_PER_PART) visit.leave(part(from));
  visit.remaining = part(0);
  visit.batch.loadNames(names.slice(0, ENTRIES_PER_PART));
  await examineBatch(directory);
}
