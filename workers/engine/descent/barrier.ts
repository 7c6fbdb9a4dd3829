import { LINK_LOOP, SAME_INODE } from '../../shared/protocol/errno.js';
import { FOREIGN, REPEATED } from '../../shared/protocol/kinds.js';
import * as statx from '../../shared/protocol/statx.js';
import type { Location } from '../../shared/protocol/task.js';
import type { Rules } from '../rules/rules.js';

/** A server may give many directories one number. More than this many within each other are probably a loop. */
const MAX_SAME_NUMBER = 16;

/** Whether a subdirectory, whose attributes are at `stat`, is on another file system or would mount one. */
function isForeign(parent: Location, job: Location, view: DataView, stat: number, rules: Rules): boolean {
  job.device = statx.deviceOf(view, stat);
  return job.device !== parent.device || rules.mounts.isAutomount(view, stat);
}

export interface Barrier {
  /** The flag for the subdirectory's entry. */
  kind: number;
  failure?: number;
}

/** Why a subdirectory must not be entered, if so. Also notes the subdirectory's identity in its job. */
export function barrierTo(
  job: Location,
  parent: Location,
  view: DataView,
  stat: number,
  rules: Rules,
): Barrier | undefined {
  const { plan, policy, glob, watched } = rules;
  if (plan.oneFileSystem && isForeign(parent, job, view, stat, rules)) return { kind: FOREIGN };
  if (!policy.tracksAncestors) return undefined;
  const identity = statx.identityOf(view, stat);
  if (watched && (watched.get(identity) ?? Infinity) < job.root) return { kind: REPEATED };
  // Without `**`, a pattern ends by itself.
  const isBounded = glob !== undefined && !glob.tree.loops(job.globState!);
  const ancestors = isBounded || (policy.mayGoUp && /(^|\/)\.\.$/.test(job.path)) ? ' ' : parent.ancestors!;
  job.ancestors = `${ancestors}${identity} `;
  if (!ancestors.includes(` ${identity} `)) return undefined;
  if (!rules.needsPlaces(job.root) || (policy.isIndex && !plan.followSymlinks)) {
    // No link or mount can lead back to an ancestor here, so this is another directory with the same number: enter it.
    // An index also enters a bind mount of an ancestor, because a listing does.
    return ancestors.split(identity).length > MAX_SAME_NUMBER ? { kind: REPEATED, failure: SAME_INODE } : undefined;
  }
  if (!policy.isUsage) return { kind: REPEATED, failure: LINK_LOOP };
  // Not entering a real loop leaves nothing out of a sum, so that is no failure. Without proof of a loop, it is one.
  const isProvenLoop = statx.placeAt(view, stat) !== 0 || job.followLinksUpTo === job.path.length;
  return { kind: REPEATED, failure: isProvenLoop ? undefined : SAME_INODE };
}
