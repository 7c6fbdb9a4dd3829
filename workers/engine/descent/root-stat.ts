import { ELOOP, ENOENT, ENOTDIR } from '../../shared/protocol/errno.js';
import { DIRECTORY, SYMLINK } from '../../shared/protocol/kinds.js';
import { isLinkedFile, typeOf } from '../../shared/protocol/statx.js';
import { rootJob } from '../../shared/protocol/task.js';
import { ANY_TYPE, FOLLOW, FRESH } from '../../sources/source.js';
import type { VisitedDirectory } from './visited-directory.js';
import { peek } from './empty.js';
import { ignoresFileRoot } from './gitignore.js';
import { targetOf } from './link-targets.js';
import { placeOpenFile } from './places.js';
import { retry } from './retry.js';

/** Opens a root of any type. It tries a directory first, since only that sets off an automount. */
async function openAnyType({ visit, source }: VisitedDirectory, callFlags: number): Promise<number> {
  const fd = await visit.root.open(source, callFlags);
  return fd === ENOTDIR || fd === ELOOP ? visit.root.open(source, callFlags | ANY_TYPE) : fd;
}

/** The root's attributes, or an errno. A root that had to be opened stays open, as the visit's directory. */
async function statRoot(directory: VisitedDirectory, follow: boolean): Promise<DataView | number> {
  const { root } = directory.visit;
  const attempt = (): Promise<number> => openAnyType(directory, follow ? FOLLOW : 0);
  directory.close();
  const fd = root.isHeld
    ? root.atHand
    : await retry(await attempt(), (answer) => directory.isTransient(answer), attempt);
  if (fd < 0) return fd;
  directory.fd = fd;
  const self = await directory.statSelf(FRESH);
  if (root.isHeld) directory.detach();
  return self;
}

/** A link to a directory stands for it, since the walk enters it. As in find, another link does so only if links are followed. */
async function statAsEntry(directory: VisitedDirectory): Promise<DataView | number> {
  const target = await statRoot(directory, true);
  const { followSymlinks } = directory.visit.owner.walk.rules.plan;
  if (typeof target !== 'number' && (followSymlinks || typeOf(target, 0) === DIRECTORY)) return target;
  const mayBeLink = typeof target !== 'number' || target === ENOENT || target === ENOTDIR || target === ELOOP;
  return mayBeLink ? statRoot(directory, false) : target;
}

/** Collects the root as an entry of depth 0, if it passes the filters. */
export async function reportRoot(directory: VisitedDirectory, mayBeDirectory: boolean): Promise<void> {
  const { visit } = directory;
  const { batch, job } = visit;
  const { rules } = visit.owner.walk;
  const { filter, plan } = rules;
  const self = await statAsEntry(directory);
  const isDirectory = typeof self !== 'number' && typeOf(self, 0) === DIRECTORY;
  if (typeof self === 'number' || (isDirectory && !mayBeDirectory))
    return visit.addFailure(typeof self === 'number' ? self : ENOENT, 'open', 'unopened');
  let isReported = rules.admitsRoot(job.root, self);
  if (isReported && !isDirectory && plan.gitignore) isReported = !(await ignoresFileRoot(directory));
  if (isReported && isDirectory && filter?.empty !== undefined) {
    const reading = await peek(directory);
    isReported = (reading === 'end') === filter.empty;
    if (typeof reading === 'object' && plan.maxDepth === 0) visit.addEntryFailure(reading.errno, 'open', '');
  }
  const { shown } = plan.roots[job.root];
  const nameStart = Math.max(shown.search(/[^/]+\/*$/), 0);
  batch.loadEntry(shown.slice(nameStart), typeOf(self, 0), self);
  if (!isReported) batch.marks[0] = 0;
  else if (rules.policy.linkTargets && typeOf(self, 0) === SYMLINK)
    batch.addNote(0, {
      linkTarget: await targetOf(directory, '', rules.fullPath(job), () => statRoot(directory, true)),
    });
  visit.owner.builder.collect(batch, { ...job, depth: -1, shown: shown.slice(0, nameStart) }, visit.id);
  if (isDirectory && plan.maxDepth > 0) visit.leave(rootJob(job.root));
}

/**
 * Collects the attributes of the job's root, as an entry that is named by the root's real path. `placed` attributes
 * can be compared with each other and with what a walk finds.
 */
export async function probe(directory: VisitedDirectory, follow: boolean, placed: boolean): Promise<void> {
  const { visit, source } = directory;
  const { root, batch } = visit;
  const { rules } = visit.owner.walk;
  const self = await statRoot(directory, follow);
  const fd = root.isHeld ? root.atHand : directory.fd;
  visit.countDirectory();
  if (typeof self === 'number') return visit.addEntryFailure(self, 'statx', '');
  const type = typeOf(self, 0);
  if (isLinkedFile(self, 0)) rules.mounts.setPlaceOfLinkedFile(self, 0);
  else if (placed && (type === DIRECTORY || rules.plan.followSymlinks)) placeOpenFile(rules, source, fd, self);
  batch.loadEntry(source.pathOf(fd) ?? '', type, self);
  visit.collect();
}
