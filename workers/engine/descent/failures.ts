/** A directory that cannot be opened or read: whether to try again, and what to report. */
import * as errno from '../../shared/protocol/errno.js';
import { rootJob } from '../../shared/protocol/task.js';
import type { VisitedDirectory } from './visited-directory.js';
import { trace } from './trace.js';

/** How often to try opening a directory that seems to be missing, but that a trace finds in its place. */
const MAX_SECOND_LOOKS = 3;

export function reportFailure({ visit, syscall, isStarted }: VisitedDirectory, answer: number): void {
  visit.addFailure(answer, syscall, isStarted ? 'unfinished' : 'unopened');
}

/** Reports why the directory cannot be read. Returns false, and reports nothing, if it seemed missing but is there. */
async function explain(directory: VisitedDirectory, answer: number): Promise<boolean> {
  const { visit, source, path, syscall, isStarted, levelsUp } = directory;
  const isRoot = path === '' && !isStarted && syscall === 'open';
  const isMissing = syscall === 'open' ? errno.isAbsent(answer) : answer === errno.ENOENT;
  const { roots, listsFileRoots } = visit.owner.walk.rules.plan;
  if (isRoot && roots[visit.job.root].optional && (isMissing || answer === errno.ENAMETOOLONG)) return true;
  if (isRoot && listsFileRoots && isMissing) {
    visit.leave({ ...rootJob(visit.job.root), kind: 'root', mayBeDirectory: false });
    return true;
  }
  const needsTrace = !source.traits.isImmutable && (isMissing || answer === errno.ROOT_LOST);
  if (isRoot || (levelsUp === undefined && !needsTrace)) {
    reportFailure(directory, answer);
    return true;
  }
  const subtree = path
    .split('/')
    .slice(0, -(levelsUp ?? 0) || undefined)
    .join('/');
  const verdict = needsTrace ? await trace(visit) : { answer, path: subtree, subtree };
  if (verdict) visit.addVerdict(verdict, syscall, isStarted || verdict.path === '' ? 'unfinished' : 'unopened');
  return verdict !== undefined;
}

/** Takes the answer to opening a directory. Returns whether the directory is open; if not, the reason is reported. */
export async function insistOnOpen(directory: VisitedDirectory, first: number, callFlags: number): Promise<boolean> {
  for (let looks = 0, answer = first; answer < 0; looks++) {
    if (await explain(directory, answer)) return false;
    if (looks === MAX_SECOND_LOOKS) {
      reportFailure(directory, errno.STILL_LISTED);
      return false;
    }
    answer = await directory.reopen(callFlags);
  }
  return true;
}

/** The directory's listing has broken off. */
export async function reportBreak(directory: VisitedDirectory, answer: number): Promise<void> {
  if (!(await explain(directory, answer))) reportFailure(directory, answer);
}
