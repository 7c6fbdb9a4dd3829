import { isWithin, pathBelow } from '../../../workers/shared/names/paths.js';
import type { Usage } from '../../../workers/shared/protocol/task.js';
import type { CrowdedDirectory, DirectoryUsage, DuResult, FileUsage, GroupUsage, UsageTree } from '../../api/du.js';
import type { IndexInfo } from '../../saved-index/info.js';
import type { DirectoryGrowth, Growth } from '../../usage/growth.js';
import { accountNames } from '../output/account-names.js';

/** Fields may be added within a version; none is removed or changes its meaning. */
const REPORT_VERSION = 1;
/** A directory that has this much of its size in one subdirectory gets no row of its own. */
const PASS_THROUGH_PERCENT = 95n;

/** How the tree has changed since an older index. */
export interface ReportGrowth {
  since: IndexInfo;
  /** False if something could not be read on either side. */
  complete: boolean;
  total: Growth;
  grown: DirectoryGrowth[];
  shrunk: DirectoryGrowth[];
  /** The files and directories that are gone and freed most, without what lay in such a directory. */
  removed: DirectoryGrowth[];
  owners: (Growth & { key: string; name?: string })[];
}

export type Measure = 'bytes' | 'files';

type Account = GroupUsage & { name?: string };

export interface Failed {
  path: string;
  code: string;
}

/** What a report says beside its sums. */
export interface Circumstances {
  /** What directories and groups are ranked by. */
  by: Measure;
  interrupted: boolean;
  errors: number;
  /** The first of them, by path. */
  failures: Failed[];
  /** The sums stop at this depth. */
  maxDepth?: number;
  /** The flags that chose what counts, and those that left something out. */
  filters?: string[];
  excluded?: string[];
  /** The index that answered. */
  index?: IndexInfo;
  growth?: ReportGrowth;
}

export interface Report extends Circumstances {
  version: number;
  root: string;
  complete: boolean;
  vanished: number;
  total: Usage;
  tree: UsageTree;
  largestFiles: FileUsage[];
  groups: { owner: Account[]; group: Account[]; age: GroupUsage[]; extension: GroupUsage[] };
  crowded: CrowdedDirectory[];
}

/** Nests the largest directories, which come larger first and so parents first, under the root. */
function nest(root: UsageTree, largest: DirectoryUsage[], rows: number, by: Measure): UsageTree {
  const byPath = new Map(largest.map((directory) => [directory.path, directory]));
  const passedThrough = new Set<DirectoryUsage>();
  for (const { path, [by]: amount } of largest) {
    const parent = byPath.get(path.slice(0, path.lastIndexOf('/')));
    if (parent && BigInt(amount) * 100n >= BigInt(parent[by]) * PASS_THROUGH_PERCENT) passedThrough.add(parent);
  }
  const top = { ...root, children: [] };
  for (const directory of largest.filter((each) => !passedThrough.has(each)).slice(0, rows)) {
    let parent: UsageTree = top;
    for (let inner; (inner = parent.children.find(({ path }) => isWithin(directory.path, path)));) parent = inner;
    parent.children.push({ ...directory, name: pathBelow(directory.path, parent.path), children: [] });
  }
  return top;
}

export function createReport(result: DuResult<UsageTree[]>, top: number, circumstances: Circumstances): Report {
  const [root] = result.tree;
  const { by } = circumstances;
  // The groups come by bytes, which then decides a tie.
  const ranked = (groups: GroupUsage[] = []): GroupUsage[] =>
    by === 'files' ? groups.toSorted((a, b) => b.files - a.files) : groups;
  const { owner, group, age = [], extension } = result.groups;
  return {
    version: REPORT_VERSION,
    root: root.path,
    complete: result.complete && !circumstances.interrupted,
    ...circumstances,
    vanished: result.vanished,
    total: result.total,
    tree: nest(root, result.largestDirectories, 2 * top, by),
    largestFiles: result.largestFiles.slice(0, top),
    groups: { owner: ranked(owner), group: ranked(group), age, extension: ranked(extension) },
    crowded: result.crowded,
  };
}

/** Names the first `count` owners or groups of each ranking. A name may cost a request to a directory server. */
export function nameAccounts({ groups, growth }: Report, count: number): void {
  const owners = [...groups.owner.slice(0, count), ...(growth?.owners.slice(0, count) ?? [])];
  for (const [grouping, shown] of [
    ['owner', owners],
    ['group', groups.group.slice(0, count)],
  ] as const) {
    const names = accountNames(
      grouping,
      shown.map(({ key }) => key),
    );
    for (const account of shown) account.name = names.get(Number(account.key));
  }
}

/** JSON in which a bigint is a number with all its digits. No path holds the NUL that marks one on the way. */
export function toJson(report: object): string {
  const marked = JSON.stringify(report, (_, value: unknown) => (typeof value === 'bigint' ? `\0${value}` : value));
  return marked.replace(/(?<=[^\\]":)"\\u0000(-?\d+)"/g, '$1');
}
