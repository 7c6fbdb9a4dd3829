import { readlinkSync } from 'node:fs';
import { posix } from 'node:path';
import { isNetwork, type Mount, readMounts } from '../../workers/system/mounts.js';
import { fromBytes, isWithin, joinPath, pathBelow, toBytes } from '../../workers/protocol/names.js';
import type { Executor, ExecutorRequest } from './executor.js';
import { LocalExecutor } from './local.js';

const MAX_LINKS = 40;

function linkTarget(path: string): string | undefined {
  try {
    return fromBytes(readlinkSync(toBytes(path), 'buffer'));
  } catch {
    // It is no link, or it cannot be reached, which the walk itself will report.
    return undefined;
  }
}

/** The mount that holds `path`, by its spelling alone. Of two on one point, the later covers the earlier. */
export function mountOf(path: string, mounts: Mount[]): Mount | undefined {
  let found: Mount | undefined;
  for (const mount of mounts) {
    if (isWithin(path, mount.point) && mount.point.length >= (found?.point.length ?? 0)) found = mount;
  }
  return found;
}

/** Resolves links for as long as that touches only local mounts. The part that lies on a network mount stays as it is. */
export function resolveLocally(path: string, mounts: Mount[], linksLeft = MAX_LINKS): string {
  // A mount point's path holds no link.
  let resolved = mountOf(path, mounts)?.point ?? '/';
  const names = pathBelow(path, resolved).split('/');
  for (const [at, name] of names.entries()) {
    const next = posix.join(resolved, name);
    const mount = mountOf(next, mounts);
    const rest = names.slice(at + 1).join('/');
    if (mount && isNetwork(mount)) return joinPath(next, rest);
    const target = linksLeft > 0 ? linkTarget(next) : undefined;
    if (target !== undefined) {
      return resolveLocally(
        joinPath(target.startsWith('/') ? target : joinPath(resolved, target), rest),
        mounts,
        linksLeft - 1,
      );
    }
    resolved = next;
  }
  return resolved;
}

/** Whether the walk may come upon a network or FUSE mount. It is found out without touching any. */
function mayMeetNetwork({ paths, rules }: ExecutorRequest): boolean {
  const mounts = readMounts();
  const network = mounts.filter(isNetwork);
  if (network.length === 0) return false;
  if (rules.plan.followSymlinks) return true;
  return paths.some((path) => {
    const resolved = resolveLocally(path, mounts);
    const own = mountOf(resolved, mounts);
    return (own !== undefined && isNetwork(own)) || network.some(({ point }) => isWithin(point, resolved));
  });
}

export async function chooseExecutor(request: ExecutorRequest): Promise<Executor> {
  if (request.rules.plan.timeout === undefined && !mayMeetNetwork(request)) return new LocalExecutor(request);
  const { HelperExecutor } = await import('./helper.js');
  return new HelperExecutor(request.rules.plan);
}
