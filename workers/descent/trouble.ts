/** A directory that cannot be opened or read: whether to try again, and what to report. */
import * as errno from '../protocol/errno.js';
import type { Directory } from './directory.js';
import type { Findings } from './findings.js';
import { trace } from './trace.js';

/** Tries to open a directory that an inquiry finds in its place. */
const MAX_SECOND_LOOKS = 3;

export function fail({ job, syscall, started }: Directory, answer: number, findings: Findings): void {
  findings.failure(answer, syscall, started || job.records ? 'unfinished' : 'unopened', job.path);
}

/** Reports why the directory cannot be read. Gives false if it seemed to be missing, and is in its place. */
async function explain(directory: Directory, answer: number, findings: Findings): Promise<boolean> {
  const { job, syscall, started, rules, driver } = directory;
  const isRoot = job.path === '' && !started && syscall === 'open' && !job.records;
  const isMissing = syscall === 'open' ? errno.isAbsent(answer) : answer === errno.ENOENT;
  if (isRoot && rules.plan.roots[job.root].optional && (isMissing || answer === errno.ENAMETOOLONG)) return true;
  const levelsUp = driver.record?.levelsUp(answer);
  if (levelsUp !== undefined && !isRoot) {
    const path = job.path
      .split('/')
      .slice(0, -levelsUp || undefined)
      .join('/');
    findings.verdict({ answer, path, subtree: path }, syscall, started || path === '' ? 'unfinished' : 'unopened');
    return true;
  }
  if (isRoot || driver.record || (!isMissing && answer !== errno.ROOT_LOST)) {
    fail(directory, answer, findings);
    return true;
  }
  const verdict = await trace(directory);
  if (verdict) findings.verdict(verdict, syscall, started || verdict.path === '' ? 'unfinished' : 'unopened');
  return verdict !== undefined;
}

/** The directory did not open. Tells whether it has after all; if not, the reason has been reported. */
export async function recover(directory: Directory, first: number, how: number, findings: Findings): Promise<boolean> {
  let answer = first;
  for (let looks = 0; answer < 0; looks++) {
    if (await explain(directory, answer, findings)) return false;
    if (looks === MAX_SECOND_LOOKS) {
      fail(directory, errno.STILL_LISTED, findings);
      return false;
    }
    answer = await directory.open(how);
  }
  return true;
}

/** Its listing has broken off. */
export async function reportBreak(directory: Directory, answer: number, findings: Findings): Promise<void> {
  if (!(await explain(directory, answer, findings))) fail(directory, answer, findings);
}
