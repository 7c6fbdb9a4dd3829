/** The warning that a walk with `direct` goes through the mount after all. */
import type { Rules } from '../../workers/calling-thread.js';

const given = new Set<string>();

/** Each cause is named once in a process, however many walks meet it. */
export function warnNotDirect(message: string): void {
  if (given.has(message)) return;
  given.add(message);
  process.emitWarning(message, { code: 'WIDEWALK_NOT_DIRECT' });
}

/** Turns `direct` off where that can be decided before the walk. The helper finds the other causes. */
export function checkDirect({ plan, mounts }: Rules): void {
  if (!mounts.mayMeetNfs || !mounts.touchesNetwork()) {
    warnNotDirect('Walking as usual, because the tree is not on NFS');
  } else if (plan.backend === 'node') {
    warnNotDirect('Walking through the mount, because a direct walk needs the getdents backend');
  } else {
    return;
  }
  plan.direct = undefined;
}
