import { LINK_LOOP, SAME_INODE } from '../protocol/errno.js';
import { FOREIGN, REPEATED } from '../protocol/kinds.js';
import * as statx from '../protocol/statx.js';
import type { Job } from '../protocol/task.js';
import { isAutomount } from './identity.js';
import { Rules } from '../rules/rules.js';

/** A server may give many directories one number. So many of them within each other are more likely a loop of its own. */
const MAX_NAMESAKES = 16;

/** Whether a subdirectory, whose attributes are at `stat`, is on another file system or would mount one. */
function isForeign(parent: Job, job: Job, view: DataView, stat: number, rules: Rules): boolean {
  job.device = statx.deviceOf(view, stat);
  return job.device !== parent.device || isAutomount(rules, view, stat);
}

export interface Barrier {
  /** The flag for its entry. */
  kind: number;
  failure?: number;
}

/** Why a subdirectory must not be entered, if so. Notes in its job what its own subdirectories will need. */
export function barrierTo(job: Job, parent: Job, view: DataView, stat: number, rules: Rules): Barrier | undefined {
  const { plan, glob, watched } = rules;
  if (plan.oneFileSystem && isForeign(parent, job, view, stat, rules)) return { kind: FOREIGN };
  if (!rules.tracksAncestors) return undefined;
  const identity = statx.identityOf(view, stat);
  if (watched && (watched.get(identity) ?? Infinity) < job.root) return { kind: REPEATED };
  // Without `**`, a pattern ends by itself.
  const isBounded = glob !== undefined && !glob.tree.loops(job.wanted!);
  const mayGoUp = glob !== undefined || plan.form.kind === 'listings';
  const ancestors = isBounded || (mayGoUp && /(^|\/)\.\.$/.test(job.path)) ? ' ' : parent.ancestors!;
  job.ancestors = `${ancestors}${identity} `;
  if (!ancestors.includes(` ${identity} `)) return undefined;
  if (!rules.needsPlaces(job.root) || (plan.form.kind === 'index' && !plan.followSymlinks)) {
    // No link and no mount leads back, so it only has an ancestor's number. An index enters a bind mount, as a list does.
    return ancestors.split(identity).length > MAX_NAMESAKES ? { kind: REPEATED, failure: SAME_INODE } : undefined;
  }
  if (plan.form.kind !== 'usage') return { kind: REPEATED, failure: LINK_LOOP };
  // A sum misses nothing for a loop, if it is one.
  const isShown = statx.placeAt(view, stat) !== 0 || job.anchor === job.path.length;
  return { kind: REPEATED, failure: isShown ? undefined : SAME_INODE };
}
