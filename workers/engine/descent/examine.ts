/**
 * Examining a batch, from its names to its place in the result. A step gives a promise only if it has to wait, so an
 * ordinary batch is done before `examineBatch` returns, and costs no promise.
 */
import * as errno from '../../shared/protocol/errno.js';
import { DIRECTORY, UNKNOWN } from '../../shared/protocol/kinds.js';
import { STATX_BYTES, viewOf } from '../../shared/protocol/statx.js';
import type { Batch } from '../../sources/batch.js';
import { open, stat } from '../../sources/calls.js';
import { FOLLOW } from '../../sources/source.js';
import type { VisitedDirectory } from './visited-directory.js';
import { filterByEmptiness } from './empty.js';
import { leadsNowhere } from './examiner.js';
import { findGitScope } from './gitignore.js';
import { Inquiry, PRESENT } from './inquiry.js';
import { noteLinkTargets } from './link-targets.js';
import { markByName } from './match.js';
import { automountsIn, placeEntries } from './places.js';
import { trace } from './trace.js';
import type { Visit } from './visit.js';

type Step = Promise<void> | undefined;

const STEPS: ((directory: VisitedDirectory) => Step)[] = [statEntries, takeTypes, statTargets, takeTargets];
/** Only some plans need these. */
const ALL_STEPS = [findGitScope, ...STEPS, applyEmptyFilter, mountAutomounts, placeEntries, noteLinkTargets];

/**
 * Examines the visit's batch and adds it to the result. `onCollect` is called in the same step, before anything else
 * can look at the result.
 */
export function examineBatch(directory: VisitedDirectory, onCollect?: () => void, firstStep = 0): Step {
  const { visit } = directory;
  const { plan, policy, filter } = visit.owner.walk.rules;
  const steps =
    policy.tracksAncestors || policy.linkTargets || plan.gitignore || filter?.empty !== undefined ? ALL_STEPS : STEPS;
  for (let step = firstStep; step < steps.length; step++) {
    const waiting = steps[step](directory);
    if (waiting) return continueAfter(waiting, directory, onCollect, step + 1);
  }
  visit.collect();
  onCollect?.();
  return undefined;
}

function continueAfter(waiting: Promise<void>, ...rest: Parameters<typeof examineBatch>): Promise<void> {
  return waiting.then(() => examineBatch(...rest));
}

function chosenIn({ chosen, chosenCount }: Batch): number[] {
  return Array.from(chosen.subarray(0, chosenCount));
}

function statEntries(directory: VisitedDirectory): Step {
  const { batch, job, owner } = directory.visit;
  const { rules, examiner } = owner.walk;
  markByName(batch, job, rules, directory.gitScope);
  examiner.chooseForStat(batch);
  return directory.statChosen(examiner.callFlags);
}

/** Gives the chosen entries their types, and drops those that have none. */
function takeTypes(directory: VisitedDirectory): Step {
  const { batch, owner } = directory.visit;
  const { chosen, chosenCount, errors } = batch;
  const { examiner } = owner.walk;
  for (let at = 0; at < chosenCount; at++) {
    if (errors[chosen[at]] < 0) return takeTypesAfterErrors(directory, chosenIn(batch).slice(at));
    examiner.takeType(batch, chosen[at]);
  }
  return undefined;
}

async function takeTypesAfterErrors(directory: VisitedDirectory, entries: number[]): Promise<void> {
  const { visit, source } = directory;
  const { batch } = visit;
  const { rules, examiner } = visit.owner.walk;
  const missing = batch.isListed ? entries.filter((entry) => batch.errors[entry] === errno.ENOENT) : [];
  if (missing.length > 0 && !source.traits.isImmutable) await inquire(directory, missing);
  for (const entry of entries) {
    const answer = batch.errors[entry];
    if (answer === 0) examiner.takeType(batch, entry);
    if (answer === 0 || batch.marks[entry] === 0) continue;
    drop(visit, entry, answer);
    if (!batch.isListed && rules.glob && leadsNowhere(answer)) directory.lacksLiteral = true;
    else visit.addEntryFailure(answer, 'statx', batch.name(entry));
  }
}

function drop({ batch, owner }: Visit, entry: number, failure: number): void {
  batch.marks[entry] = 0;
  if (owner.walk.rules.policy.isIndex) batch.addNote(entry, { failure });
}

/** Finds out what became of entries that were listed, and that a stat has missed. The answers go in `batch.errors`. */
async function inquire(directory: VisitedDirectory, missing: number[]): Promise<void> {
  const { visit } = directory;
  const { batch } = visit;
  const fd = await directory.descriptor();
  const inquiry = new Inquiry(visit, fd, directory.path);
  for (const [at, entry] of missing.entries()) {
    const mayBeDirectory = batch.kinds[entry] === DIRECTORY || batch.kinds[entry] === UNKNOWN;
    const answer =
      fd < 0 ? fd : await inquiry.judge(batch.name(entry), mayBeDirectory ? batch.inode(entry) : undefined);
    // The directory cannot be listed any more, so it may be gone with all its entries.
    const verdict = answer === errno.ENOENT || answer === errno.ESTALE ? await trace(visit) : undefined;
    if (verdict) {
      for (const left of missing.slice(at)) drop(visit, left, verdict.answer);
      return visit.addVerdict(verdict, 'statx', 'entry');
    }
    if (answer === PRESENT) await directory.stat([entry], visit.owner.walk.examiner.callFlags);
    // If the name has come and gone again, the file that was listed is gone all the more.
    if (answer !== PRESENT || batch.errors[entry] === errno.ENOENT) batch.errors[entry] = answer || errno.VANISHED;
  }
}

function statTargets(directory: VisitedDirectory): Step {
  const { batch, owner } = directory.visit;
  const { rules, examiner } = owner.walk;
  examiner.chooseLinks(batch);
  for (let at = 0; rules.policy.isIndex && at < batch.chosenCount; at++) {
    const start = batch.chosen[at] * STATX_BYTES;
    batch.addNote(batch.chosen[at], { link: viewOf(new Uint8Array(batch.stats.subarray(start, start + STATX_BYTES))) });
  }
  return directory.statChosen(examiner.callFlags | FOLLOW);
}

/** Classes the chosen links by their targets. */
function takeTargets(directory: VisitedDirectory): Step {
  const { visit } = directory;
  const { batch } = visit;
  if (batch.chosenCount === 0) return undefined;
  const { rules, examiner } = visit.owner.walk;
  const doubtful: number[] = [];
  for (let at = 0; at < batch.chosenCount; at++) {
    const entry = batch.chosen[at];
    const answer = batch.errors[entry];
    if (rules.policy.isIndex) batch.notes!.get(entry)!.target = answer;
    if (answer === 0) {
      examiner.takeTarget(batch, entry);
    } else if (!examiner.isHarmlessTarget(answer)) {
      if (rules.policy.isUsage) batch.marks[entry] = 0;
      visit.addEntryFailure(answer, 'statx', batch.name(entry));
    }
    // It may be the link that is missing, and not its target.
    if (answer === errno.ENOENT && examiner.resolvesLinks && batch.marks[entry] !== 0) doubtful.push(entry);
  }
  return doubtful.length > 0 ? statLinksThemselves(directory, doubtful) : undefined;
}

async function statLinksThemselves(directory: VisitedDirectory, links: number[]): Promise<void> {
  await directory.stat(links, directory.visit.owner.walk.examiner.callFlags);
  await takeTypesAfterErrors(directory, links);
}

function applyEmptyFilter(directory: VisitedDirectory): Step {
  const { batch, owner } = directory.visit;
  const mayHaveAny = owner.walk.rules.filter?.empty !== undefined && batch.types & (1 << DIRECTORY);
  return mayHaveAny ? filterByEmptiness(directory) : undefined;
}

function mountAutomounts(directory: VisitedDirectory): Step {
  const { batch, owner } = directory.visit;
  const points = owner.walk.rules.policy.tracksAncestors ? automountsIn(owner.walk.rules, batch) : [];
  return points.length > 0 ? mountEntries(directory, points) : undefined;
}

/** Sets off automounts, and takes the attributes of what is mounted. Where that fails, so will entering the entry. */
async function mountEntries(directory: VisitedDirectory, entries: number[]): Promise<void> {
  const { source, batch, owner } = directory.visit;
  const fd = await directory.descriptor();
  for (const entry of fd < 0 ? [] : entries) {
    const mounted = await open(source, fd, batch.name(entry), FOLLOW);
    if (mounted < 0) continue;
    const self = await stat(source, mounted, '', owner.walk.examiner.callFlags);
    source.close(mounted);
    if (typeof self !== 'number') batch.setStat(entry, self);
  }
}
