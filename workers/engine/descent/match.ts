import type { Batch } from '../../sources/batch.js';
import { DESCEND, ENTER, ENTER_LINK, FILE, REPORT } from '../../shared/protocol/kinds.js';
import { joinPath } from '../../shared/names/paths.js';
import type { Location, VisitJob } from '../../shared/protocol/task.js';
import type { Filter } from '../patterns/filter.js';
import type { GitScope } from '../patterns/git-scope.js';
import type { Rules } from '../rules/rules.js';
import { addInode } from './inodes.js';

/** Marks what may be done with each entry, by its name alone: an entry without marks is never looked up. */
export function markByName(batch: Batch, job: Location, rules: Rules, gitScope?: GitScope): void {
  const { plan, glob, exclusions, duExcludes, ignoreRules, filter } = rules;
  const { marks, count } = batch;
  const descent = job.depth + 1 < plan.maxDepth ? DESCEND : 0;
  if (glob) {
    const { tree } = glob;
    const state = job.globState!;
    const { isListed, kinds, bytes, offsets, lengths } = batch;
    const endings = tree.endings(state);
    const loops = isListed && tree.loops(state);
    for (let entry = 0; entry < count; entry++) {
      // Most files are turned away without being made a string.
      if (endings && kinds[entry] === FILE && !endings[bytes[offsets[entry] + lengths[entry] - 1]]) {
        marks[entry] = 0;
        continue;
      }
      const name = batch.transientName(entry);
      const matched = tree.step(state, name, isListed);
      const onward = tree.descent(name, loops);
      marks[entry] = matched | ((onward && plan.followSymlinks ? DESCEND : onward) & descent);
    }
  } else {
    const all = REPORT | (descent & (plan.followSymlinks ? ENTER | ENTER_LINK : ENTER));
    for (let entry = 0; entry < count; entry++) marks[entry] = all;
  }
  if (exclusions && job.excludeState?.length) {
    for (let entry = 0; entry < count; entry++) {
      if (marks[entry]) marks[entry] &= ~exclusions.tree.step(job.excludeState, batch.transientName(entry));
    }
  }
  if (duExcludes) {
    const shown = rules.shownPath(job);
    for (let entry = 0; entry < count; entry++) {
      if (marks[entry] && duExcludes(joinPath(shown, batch.transientName(entry)))) marks[entry] = 0;
    }
  }
  const directory = ignoreRules && rules.ignoredPath(job);
  for (let entry = 0; directory !== undefined && entry < count; entry++) {
    if (marks[entry]) marks[entry] &= ~ignoreRules!.hiddenMarks(directory, batch.transientName(entry));
  }
  for (let entry = 0; gitScope && entry < count; entry++) {
    if (marks[entry]) marks[entry] &= ~gitScope.hiddenMarks(job.path, batch.transientName(entry));
  }
  if (!filter) return;
  if (filter.admitsDepth(job.depth + 1)) markByFilter(batch, filter);
  else for (let entry = 0; entry < count; entry++) marks[entry] &= ~REPORT;
}

/** An entry whose name the filter turns away is not reported, though it may still be entered. */
export function markByFilter(batch: Batch, filter: Filter): void {
  const { marks, count } = batch;
  const { looksAtNames, requiredText } = filter;
  for (let entry = 0; looksAtNames && entry < count; entry++) {
    const candidate = requiredText === undefined ? entry : batch.nextHolding(requiredText, entry);
    while (entry < candidate) marks[entry++] &= ~REPORT;
    if (entry < count && marks[entry] & REPORT && !filter.admitsName(batch.transientName(entry))) {
      marks[entry] &= ~REPORT;
    }
  }
}

/** The job for the subdirectory `name`, an entry of the batch, or undefined if no result could lie there. */
export function subdirectoryJob(
  parent: Location,
  batch: Batch,
  entry: number,
  name: string,
  isLink: boolean,
  rules: Rules,
): VisitJob | undefined {
  const { plan, glob, exclusions } = rules;
  const job: VisitJob = {
    kind: 'list',
    root: parent.root,
    path: parent.path === '' ? name : `${parent.path}/${name}`,
    depth: parent.depth + 1,
    followLinksUpTo: parent.followLinksUpTo,
    inodes: addInode(parent.inodes, batch.inode(entry)),
  };
  if (parent.reference) job.reference = batch.references[entry] ?? parent.reference;
  // A name that the caller gave may be a path, with links in it.
  const isPath = !batch.isListed && name.includes('/');
  if (isPath) job.inodes = addInode('', batch.inode(entry));
  if (isLink || isPath) job.followLinksUpTo = job.path.length;
  if (plan.gitignore && !isPath) job.gitScopeAt = parent.gitScopeAt;
  if (glob) job.globState = glob.tree.enter(parent.globState!, name, !isLink || plan.followSymlinks, batch.isListed);
  if (exclusions) {
    job.excludeState = name === '..' ? exclusionsAt(job, rules) : exclusions.tree.enter(parent.excludeState!, name);
    if (!job.excludeState) return undefined;
  }
  return job;
}

/** The state of the exclusions in a directory that was not reached from its parent; undefined if the directory is excluded. */
export function exclusionsAt(job: Location, rules: Rules): number[] | undefined {
  return rules.exclusions!.stateAt(rules.fullPath(job), rules.plan.roots[job.root].path);
}
