/** For `--printf`: where the reported links lead. */
import { joinPath } from '../../shared/names/paths.js';
import { ENOENT, VANISHED } from '../../shared/protocol/errno.js';
import { AS_FILE, SYMLINK, TYPE_BITS } from '../../shared/protocol/kinds.js';
import { STATX_BYTES, typeOf } from '../../shared/protocol/statx.js';
import type { LinkTarget } from '../../shared/protocol/task.js';
import { stat } from '../../sources/calls.js';
import { FOLLOW } from '../../sources/source.js';
import { pathTo, readLink } from './file-calls.js';
import type { VisitedDirectory } from './visited-directory.js';

/** `path` is the link's for `node:fs`, and `statTarget` follows the link. */
export async function targetOf(
  { visit }: VisitedDirectory,
  name: string,
  path: string,
  statTarget: () => Promise<DataView | number>,
): Promise<LinkTarget> {
  const wanted = visit.owner.walk.rules.policy.linkTargets!;
  const text = wanted.text ? await readLink(visit, path) : undefined;
  if (typeof text === 'number') visit.addEntryFailure(text === ENOENT ? VANISHED : text, 'readlink', name);
  const target = wanted.type ? await statTarget() : undefined;
  return {
    text: typeof text === 'object' ? text.toString('latin1') : undefined,
    type: typeof target === 'object' ? typeOf(target, 0) : target,
  };
}

/** Notes the target of each link that will be reported. Gives a promise only if the batch has links. */
export function noteLinkTargets(directory: VisitedDirectory): Promise<void> | undefined {
  const { batch, owner } = directory.visit;
  const { policy, plan } = owner.walk.rules;
  const mayHaveAny = policy.linkTargets && batch.types & (plan.typeMask ?? -1) & (1 << SYMLINK);
  return mayHaveAny ? noteEach(directory) : undefined;
}

async function noteEach(directory: VisitedDirectory): Promise<void> {
  const { visit, source } = directory;
  const { batch, job } = visit;
  const { rules } = visit.owner.walk;
  for (let entry = 0; entry < batch.count; entry++) {
    if ((batch.kinds[entry] & TYPE_BITS) !== SYMLINK || !(batch.marks[entry] & AS_FILE)) continue;
    if (rules.filter?.needsStats && !rules.filter.admitsStat(batch.statView, entry * STATX_BYTES)) continue;
    const name = batch.name(entry);
    const fd = await directory.descriptor();
    // The stat shows that the source allows a look at this name.
    const own = fd < 0 ? fd : await stat(source, fd, name, 0);
    if (typeof own === 'number') {
      batch.marks[entry] = 0;
      visit.addEntryFailure(own === ENOENT ? VANISHED : own, 'readlink', name);
      continue;
    }
    const path = joinPath(pathTo(source, fd, rules.fullPath(job)), name);
    batch.addNote(entry, { linkTarget: await targetOf(directory, name, path, () => stat(source, fd, name, FOLLOW)) });
  }
}
