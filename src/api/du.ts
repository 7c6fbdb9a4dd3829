import { AGES, Groups } from '../../workers/shared/sums/groups.js';
import type { EntryType } from '../../workers/shared/protocol/kinds.js';
import { bySize } from '../../workers/shared/sums/largest.js';
import { comparePaths, sortBy } from '../../workers/shared/names/order.js';
import type { Grouping } from '../../workers/shared/protocol/plan.js';
import { Sum, toUsage } from '../../workers/shared/sums/amounts.js';
import type { Usage } from '../../workers/shared/protocol/task.js';
import * as is from '../plan/checks.js';
import { FILTER_CHECKS, type FilterOptions, typesCheck } from '../plan/filters.js';
import { COMMON_CHECKS, type CommonOptions, toArray } from '../plan/options.js';
import { type PathLike, toRoots } from '../plan/roots.js';
import { Measurement } from '../usage/measure.js';
import type { UsageNode } from '../usage/node.js';
import { CROWDED_ENTRIES } from '../usage/tally.js';

export interface DuOptions extends CommonOptions, FilterOptions {
  /** Count only these types. Default: all. */
  types?: EntryType | readonly EntryType[];
  /** Levels of `tree` below a root. The sums always take in every level. Default: 1. */
  reportDepth?: number;
  /** How many of the largest files, and directories, to give. Default: 10. */
  top?: number;
  /** Totals to give in `groups`. Default: none. */
  groupBy?: Grouping | readonly Grouping[];
  /** Count a file once for each of its hard links. Default: false. */
  countLinks?: boolean;
}

export interface DirectoryUsage extends Usage {
  path: string;
  /** False if anything below it could not be read. */
  complete: boolean;
}

export interface UsageTree extends DirectoryUsage {
  name: string;
  /** Its subdirectories, by name. */
  children: UsageTree[];
}

export interface FileUsage {
  path: string;
  bytes: bigint;
  apparentBytes: bigint;
}

export interface GroupUsage extends Usage {
  /** A uid, a gid, an age or an extension. */
  key: string;
}

export interface CrowdedDirectory {
  path: string;
  entries: number;
  /** For `shardPath`, to leave no more than 10,000 entries in a directory. */
  levels: number;
}

export interface DuResult<Tree = UsageTree> {
  total: Usage;
  /** The root; or, for an array of roots, those that are not counted within an earlier one. */
  tree: Tree;
  complete: boolean;
  /** Files and subtrees that were deleted, or moved elsewhere, during the walk. */
  vanished: number;
  largestFiles: FileUsage[];
  largestDirectories: DirectoryUsage[];
  groups: Partial<Record<Grouping, GroupUsage[]>>;
  crowded: CrowdedDirectory[];
}

export const DU_CHECKS: Record<keyof DuOptions, is.Check> = {
  ...COMMON_CHECKS,
  ...FILTER_CHECKS,
  types: typesCheck,
  reportDepth: is.integer(0),
  top: is.integer(0, 1_000_000),
  groupBy: is.oneOrMany(is.oneOf('owner', 'group', 'age', 'extension')),
  countLinks: is.boolean,
};

const PREFIXES_PER_LEVEL = 256;

function levelsFor(entries: number): number {
  let levels = 1;
  while (entries / PREFIXES_PER_LEVEL ** levels > CROWDED_ENTRIES) levels++;
  return levels;
}

function treeOf(root: UsageNode): UsageTree {
  const convert = ({ path, name, total, complete }: UsageNode): UsageTree => ({
    path,
    name,
    ...toUsage(total),
    complete,
    children: [],
  });
  const pending: [UsageNode, UsageTree][] = [[root, convert(root)]];
  for (const [node, tree] of pending) {
    for (const child of sortBy(node.children?.filter((each) => each.isCounted) ?? [], 'name', (each) => each.name)) {
      const branch = convert(child);
      tree.children.push(branch);
      pending.push([child, branch]);
    }
  }
  return pending[0][1];
}

function groupsOf(roots: UsageNode[], groupBy: Grouping[]): DuResult['groups'] {
  const merged = new Groups(groupBy, 0);
  for (const { root } of roots) for (const row of root.groups.rows()) merged.add(...row);
  const groups: DuResult['groups'] = Object.fromEntries(groupBy.map((grouping) => [grouping, []]));
  for (const [grouping, key, usage] of merged.rows()) groups[grouping]!.push({ key, ...usage });
  const ageOf = ({ key }: GroupUsage): number => AGES.findIndex(([age]) => age === key);
  for (const grouping of groupBy) {
    groups[grouping]!.sort((a, b) =>
      grouping === 'age' ? ageOf(a) - ageOf(b) : Number(b.bytes - a.bytes) || comparePaths(a.key, b.key),
    );
  }
  return groups;
}

export function summarize(
  roots: UsageNode[],
  top: number,
  groupBy: Grouping[],
  vanished: number,
): DuResult<UsageTree[]> {
  const files = roots
    .flatMap(({ root }) => root.files.items())
    .sort(bySize)
    .slice(0, top);
  const directories = roots
    .flatMap(({ root }) => root.directories.items())
    .sort(bySize)
    .slice(0, top);
  const crowded = roots
    .flatMap(({ root }) => root.crowded)
    .sort((a, b) => b.entries - a.entries || comparePaths(a.path, b.path));
  return {
    total: toUsage(roots.reduce((sum, { total }) => sum.add(total), new Sum())),
    tree: roots.map(treeOf),
    complete: roots.every((node) => node.complete),
    vanished,
    largestFiles: files.map(({ path, bytes, apparentBytes }) => ({
      path,
      bytes: BigInt(bytes),
      apparentBytes: BigInt(apparentBytes),
    })),
    largestDirectories: directories.map((each) => ({ path: each.path, ...toUsage(each), complete: each.complete })),
    groups: groupsOf(roots, groupBy),
    crowded: crowded.map((each) => ({ ...each, levels: levelsFor(each.entries) })),
  };
}

/** Sums the disk usage at and below one root, or several. */
export function du(root: PathLike, options?: DuOptions): Promise<DuResult>;
export function du(roots: readonly PathLike[], options?: DuOptions): Promise<DuResult<UsageTree[]>>;
export function du(
  roots: PathLike | readonly PathLike[],
  options?: DuOptions,
): Promise<DuResult<UsageTree | UsageTree[]>>;
export async function du(
  roots: PathLike | readonly PathLike[],
  options: DuOptions = {},
): Promise<DuResult<UsageTree | UsageTree[]>> {
  is.checkOptions(options, DU_CHECKS, 'du');
  const { reportDepth = 1, top = 10, countLinks = false } = options;
  const groupBy = [...new Set(toArray(options.groupBy))];
  const request = { depth: reportDepth, files: false, top, groupBy, countLinks, followRoots: true };
  const measurement = new Measurement(toRoots(roots), { ...options }, request);
  const summary = summarize(await measurement.run(), top, groupBy, measurement.vanished);
  const result = Array.isArray(roots) ? summary : { ...summary, tree: summary.tree[0] };
  measurement.conclude(result);
  return result;
}
