/** What `report --since` must know of single files: which are gone, and which are only counted under another name. */
import { posix } from 'node:path';
import { comparePaths } from '../../../workers/shared/names/order.js';
import { isWithin, joinPath, pathBelow } from '../../../workers/shared/names/paths.js';
import type { Root } from '../../../workers/shared/protocol/plan.js';
import { BLOCK_BYTES } from '../../../workers/shared/protocol/statx.js';
import { Largest } from '../../../workers/shared/sums/largest.js';
import { scan } from '../../api/scan.js';
import type { EntryStat } from '../../coordinator/entry.js';
import { WalkError } from '../../coordinator/errors.js';
import { compare } from '../../saved-index/compare.js';
import { FILTER_CHECKS } from '../../plan/filters.js';
import { readSummary, wayInto } from '../../plan/open-index.js';
import { type GrowthRanking, parentOf } from '../../usage/growth.js';
import type { MeasureOptions } from '../../usage/measure.js';

type Sides = Record<'older' | 'newer', MeasureOptions>;

/** The path from the root under which each side counts a file with several names, if it does. */
interface Linked {
  bytes: number;
  older?: string;
  newer?: string;
}

const NARROWING = [...Object.keys(FILTER_CHECKS), 'types', 'exclude', 'ignoreRules', 'maxDepth', 'oneFileSystem'];

/** A device's number changes with each mount, and a deleted file's inode number is soon given to another. */
function identityOf({ ino, mtimeMs, size }: EntryStat): string {
  return [ino, mtimeMs, size].join();
}

function narrows(options: MeasureOptions): boolean {
  return Object.entries(options).some(
    ([name, value]) => NARROWING.includes(name) && ![undefined, false].includes(value) && `${value}` !== '',
  );
}

/** The paths from the root, and the attributes, of the files that one side counts. Its measurement reports its failures. */
async function forEachFile(
  root: Root,
  options: MeasureOptions,
  visit: (path: string, stat: EntryStat) => void,
): Promise<void> {
  for await (const entries of scan(root.shown, { ...options, stat: true, onError() {} })) {
    for (const { path, type, stat } of entries) if (type !== 'directory') visit(pathBelow(path, root.shown), stat);
  }
}

/** Shows each file below the root that has come, gone or changed. `isTopRemoval` is false within a directory that is gone too. */
async function forEachChange(
  root: Root,
  { older, newer }: Sides,
  visit: (path: string, stat: EntryStat, isTopRemoval: boolean) => void,
): Promise<void> {
  // Both indexes are asked by their own root, since `fromRoot` may have given them another.
  const [written, mounted] = [readSummary(newer.from), readSummary(newer.from, 'from', newer.fromRoot)];
  const held = wayInto(mounted)(posix.normalize(root.path));
  // Names can be compared only between indexes of the same tree.
  const { root: olderRoot, realRoot } = readSummary(older.from);
  if (held === undefined || (olderRoot !== written.root && realRoot !== written.realRoot)) return;
  const top = joinPath(written.root, pathBelow(held, isWithin(held, mounted.root) ? mounted.root : mounted.realRoot));
  let gone: string | undefined;
  for await (const changes of compare(older.from, newer.from, { ...root, path: top }, older.signal)) {
    for (const { change, path, type, before, after } of changes) {
      const isTop = gone === undefined || !isWithin(path, gone);
      if (change === 'removed' && type === 'directory' && isTop) gone = path;
      if (change === 'unknown' || type === 'directory' || !isWithin(path, top)) continue;
      for (const stat of [before, after]) if (stat) visit(pathBelow(path, top), stat, change === 'removed' && isTop);
    }
  }
}

/**
 * Tells `ranking` of the removed files, and of the older sizes that must move with a file's first name. Gives the size of
 * each file that has moved so, by its newer path. It reads all entries only if a filter or a hard link makes it.
 */
export async function compareFiles(
  root: Root,
  sides: Sides,
  { top, countLinks }: { top: number; countLinks: boolean },
  ranking: GrowthRanking,
): Promise<Map<string, number>> {
  const isNarrowed = narrows(sides.older);
  const linked = new Map<string, Linked>();
  const largest = new Largest<{ path: string; bytes: number }>(top);
  /** Whether these count, and freed anything, is known only once all entries have been read. */
  const doubtful = new Set<string>();
  const moved = new Map<string, number>();
  try {
    await forEachChange(root, sides, (path, stat, isTopRemoval) => {
      const bytes = stat.blocks * BLOCK_BYTES;
      const isLinked = stat.nlink > 1 && !countLinks;
      if (bytes === 0) return;
      if (isLinked) linked.set(identityOf(stat), { bytes });
      if (isTopRemoval && (isLinked || isNarrowed)) doubtful.add(path);
      else if (isTopRemoval) largest.offer({ path, bytes });
    });
    for (const side of ['newer', 'older'] as const) {
      if (linked.size === 0 && (side === 'newer' || doubtful.size === 0)) continue;
      await forEachFile(root, sides[side], (path, stat) => {
        const file = linked.size > 0 ? linked.get(identityOf(stat)) : undefined;
        if (file && (file[side] === undefined || comparePaths(path, file[side]) < 0)) file[side] = path;
        if (!file && side === 'older' && doubtful.has(path)) largest.offer({ path, bytes: stat.blocks * BLOCK_BYTES });
      });
    }
  } catch (error) {
    // The newer side lacks the root, and its measurement is about to say so.
    if (error instanceof WalkError) return moved;
    throw error;
  }
  for (const { bytes, older, newer } of linked.values()) {
    if (older === undefined || older === newer) continue;
    if (newer === undefined) {
      if (doubtful.has(older)) largest.offer({ path: older, bytes });
      continue;
    }
    ranking.shiftOlder(parentOf(older), -bytes);
    ranking.shiftOlder(parentOf(newer), bytes);
    moved.set(newer, bytes);
  }
  for (const { path, bytes } of largest.items()) ranking.addRemovedFile(path, bytes);
  return moved;
}
