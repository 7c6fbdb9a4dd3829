/** How the general path examines a batch: the steps of examiner.ts, with waiting and second looks in between. */
import { joinPath } from '../names/paths.js';
import * as errno from '../protocol/errno.js';
import { AS_DIRECTORY, DIRECTORY, ENTER, ENTER_LINK, UNKNOWN } from '../protocol/kinds.js';
import { STATX_BYTES, viewOf } from '../protocol/statx.js';
import { locationOf, rootJob, type VisitJob } from '../protocol/task.js';
import { open, stat } from '../source/calls.js';
import { MIN_READ_BYTES } from '../source/records.js';
import { FOLLOW, LIST } from '../source/source.js';
import { Directory } from './directory.js';
import { leadsNowhere, RESOLVED } from './examiner.js';
import { Inquiry, PRESENT } from './inquiry.js';
import { Reader } from './reader.js';
import { markByName } from './match.js';
import { openPath, pathToOpen } from './open-path.js';
import { automountsIn, placeByOpening, placeEntries } from './places.js';
import { trace } from './trace.js';
import { Visit } from './visit.js';

/** Entries that need a call each are shared out among tasks in parts of this size. */
export const ENTRIES_PER_PART = 2048;

/** Examines names that no listing gave. Returns how many of a glob's names are not there. */
export async function lookUp(directory: Directory, names: string[]): Promise<number> {
  const { visit } = directory;
  if (names.length === 0) return 0;
  const part = (from: number): VisitJob => ({
    ...locationOf(visit.job),
    kind: 'lookUp',
    names: names.slice(from, from + ENTRIES_PER_PART),
  });
  for (let from = ENTRIES_PER_PART; from < names.length; from += ENTRIES_PER_PART) visit.leave(part(from));
  visit.remaining = part(0);
  visit.batch.loadNames(names.slice(0, ENTRIES_PER_PART));
  return examineBatch(directory);
}

/**
 * Examines the visit's batch and adds it to the result. `onCollect` is called in the same step, before anything else
 * can look at the result. Returns how many of a glob's names are not there.
 */
export async function examineBatch(directory: Directory, onCollect?: () => void): Promise<number> {
  const { visit, source } = directory;
  const { batch, job } = visit;
  const { rules, examiner } = visit.owner.walk;
  const chosen = (count: number): number[] => Array.from(batch.chosen.subarray(0, count));
  if (rules.policy.isIndex) batch.notes = new Map();
  markByName(batch, job, rules);
  const misses = await statEntries(directory, chosen(examiner.chooseForStat(batch)));
  const links = chosen(examiner.chooseLinks(batch));
  const goneLinks = links.length > 0 ? await statTargets(directory, links) : 0;
  if (rules.filter?.wantsEmpty) await keepEmptyDirectories(directory);
  if (rules.policy.tracksAncestors) for (const entry of automountsIn(rules, batch)) await mountEntry(directory, entry);
  if (rules.needsPlaces(job.root)) {
    for (const entry of placeEntries(rules, source, directory.fd, batch)) {
      await placeByOpening(rules, source, directory.fd, batch, entry);
    }
  }
  visit.collect();
  onCollect?.();
  return misses + goneLinks;
}

/** Gives the entries their types, and drops those that have none. Returns how many of a glob's names are not there. */
async function statEntries(directory: Directory, entries: number[]): Promise<number> {
  const { visit, source } = directory;
  const { batch } = visit;
  const { rules, examiner } = visit.owner.walk;
  await directory.stat(batch, entries, examiner.how);
  const missing = batch.isListed ? entries.filter((entry) => batch.errors[entry] === errno.ENOENT) : [];
  if (missing.length > 0 && !source.traits.isFinal) await inquire(directory, missing);
  let misses = 0;
  for (const entry of entries) {
    const answer = batch.errors[entry];
    if (answer === 0) examiner.takeType(batch, entry);
    if (answer === 0 || batch.marks[entry] === 0) continue;
    drop(visit, entry, answer);
    if (!batch.isListed && rules.glob && leadsNowhere(answer)) misses++;
    else visit.addEntryFailure(answer, 'statx', batch.name(entry));
  }
  return misses;
}

function drop({ batch }: Visit, entry: number, failure: number): void {
  batch.marks[entry] = 0;
  batch.notes?.set(entry, { failure });
}

/** Finds out what became of entries that were listed, and that a stat has missed. The answers go in `batch.errors`. */
async function inquire(directory: Directory, missing: number[]): Promise<void> {
  const { visit } = directory;
  const { batch } = visit;
  const inquiry = new Inquiry(visit, directory.fd, directory.path);
  for (const [at, entry] of missing.entries()) {
    const mayBeDirectory = batch.kinds[entry] === DIRECTORY || batch.kinds[entry] === UNKNOWN;
    const answer = await inquiry.judge(batch.name(entry), mayBeDirectory ? batch.inode(entry) : undefined);
    // The directory cannot be listed any more, so it may be gone with all its entries.
    const verdict = answer === errno.ENOENT || answer === errno.ESTALE ? await trace(visit) : undefined;
    if (verdict) {
      for (const left of missing.slice(at)) drop(visit, left, verdict.answer);
      return visit.addVerdict(verdict, 'statx', 'entry');
    }
    if (answer === PRESENT) await directory.stat(batch, [entry], visit.owner.walk.examiner.how);
    // If the name has come and gone again, the file that was listed is gone all the more.
    if (answer !== PRESENT || batch.errors[entry] === errno.ENOENT) batch.errors[entry] = answer || errno.VANISHED;
  }
}

/** Classes links by their targets. Returns what `statEntries` does, for links that turn out to be gone themselves. */
async function statTargets(directory: Directory, links: number[]): Promise<number> {
  const { visit } = directory;
  const { batch } = visit;
  const { rules, examiner } = visit.owner.walk;
  const ownStat = (entry: number): DataView =>
    viewOf(new Uint8Array(batch.stats.subarray(entry * STATX_BYTES, (entry + 1) * STATX_BYTES)));
  for (const entry of links) batch.notes?.set(entry, { link: ownStat(entry) });
  await directory.stat(batch, links, examiner.how | FOLLOW);
  for (const entry of links) {
    const answer = batch.errors[entry];
    if (batch.notes) batch.notes.get(entry)!.target = answer;
    if (answer === 0) examiner.takeTarget(batch, entry);
    if (answer === 0 || examiner.isHarmlessTarget(answer)) continue;
    if (rules.policy.isUsage) batch.marks[entry] = 0;
    visit.addEntryFailure(answer, 'statx', batch.name(entry));
  }
  if (!examiner.resolvesLinks) return 0;
  // It may be the link that is missing, and not its target.
  return statEntries(
    directory,
    links.filter((entry) => batch.errors[entry] === errno.ENOENT && batch.marks[entry] !== 0),
  );
}

/** Sets off an automount, and takes the attributes of what is mounted. If that fails, so will entering it. */
async function mountEntry({ visit, source, fd }: Directory, entry: number): Promise<void> {
  const mounted = await open(source, fd, visit.batch.name(entry), FOLLOW);
  if (mounted < 0) return;
  const self = await stat(source, mounted, '', visit.owner.walk.examiner.how);
  source.close(mounted);
  if (typeof self !== 'number') visit.batch.setStat(entry, self);
}

/** For the filter `empty`: unmarks the subdirectories that have entries. */
async function keepEmptyDirectories(directory: Directory): Promise<void> {
  const { visit } = directory;
  const { count, kinds, marks, statView } = visit.batch;
  const { filter, plan } = visit.owner.walk.rules;
  if (!((plan.typeMask ?? -1) & (1 << DIRECTORY))) return;
  for (let entry = 0; entry < count; entry++) {
    if (kinds[entry] !== DIRECTORY || !(marks[entry] & AS_DIRECTORY)) continue;
    if (!filter!.admitsStat(statView, entry * STATX_BYTES)) continue;
    const name = visit.batch.name(entry);
    const isLink = (marks[entry] & RESOLVED) !== 0;
    const isEmpty = await isEmptyDirectory(directory, name, isLink);
    if (isEmpty !== true) marks[entry] &= ~AS_DIRECTORY;
    // If the subdirectory is entered, its failure is reported then.
    const isEntered = marks[entry] & (isLink ? ENTER_LINK : ENTER) && !plan.oneFileSystem;
    if (typeof isEmpty === 'number' && !isEntered) visit.addEntryFailure(isEmpty, 'open', name);
  }
}

/** Whether a subdirectory has no entries at all, not even excluded ones; or an errno. */
async function isEmptyDirectory(parent: Directory, name: string, isLink: boolean): Promise<boolean | number> {
  const { visit, source } = parent;
  const path = joinPath(parent.path, name);
  const job = { ...rootJob(visit.job.root), path, anchor: isLink ? path.length : visit.job.anchor };
  const peek = new Visit({ id: visit.id, job, name, parent: undefined }, visit.owner, visit.root, source);
  const directory = new Directory(peek);
  const reader = new Reader(directory, peek.batch);
  const way = pathToOpen(name, LIST, visit.owner.walk.rules.plan);
  let status = await directory.settleOpen(await openPath(source, parent.fd, way, isLink ? name.length : 0, LIST), LIST);
  if (status >= 0) {
    do status = await reader.read(MIN_READ_BYTES);
    while (status > 0 && peek.batch.count === 0);
  }
  const answer = status < 0 ? status : status === 0 && !source.omitsNames?.(directory.fd);
  directory.close();
  peek.batch.release();
  return answer;
}
