import { isWithin, pathBelow } from '../../workers/names/paths.js';
import type { Usage } from '../../workers/protocol/task.js';
import type { CrowdedDirectory, DirectoryUsage, DuResult, FileUsage, GroupUsage, UsageTree } from '../api/du.js';
import type { IndexInfo } from '../index/info.js';
import type { DirectoryGrowth, Growth } from '../usage/growth.js';
import { ownerNames } from './account-names.js';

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

export interface Failed {
  path: string;
  code: string;
}

/** What a report says beside its sums. */
export interface Circumstances {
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
  groups: { owner: (GroupUsage & { name?: string })[]; age: GroupUsage[]; extension: GroupUsage[] };
  crowded: CrowdedDirectory[];
}

/** Nests the largest directories, which come larger first and so parents first, under the root. */
function nest(root: UsageTree, largest: DirectoryUsage[], rows: number): UsageTree {
  const byPath = new Map(largest.map((directory) => [directory.path, directory]));
  const passedThrough = new Set<DirectoryUsage>();
  for (const { path, bytes } of largest) {
    const parent = byPath.get(path.slice(0, path.lastIndexOf('/')));
    if (parent && bytes * 100n >= parent.bytes * PASS_THROUGH_PERCENT) passedThrough.add(parent);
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
  const { owner = [], age = [], extension = [] } = result.groups;
  return {
    version: REPORT_VERSION,
    root: root.path,
    complete: result.complete && !circumstances.interrupted,
    ...circumstances,
    vanished: result.vanished,
    total: result.total,
    tree: nest(root, result.largestDirectories, 2 * top),
    largestFiles: result.largestFiles.slice(0, top),
    groups: { owner, age, extension },
    crowded: result.crowded,
  };
}

/** Names the first `count` owners of each ranking. A name may cost a request to a directory server. */
export function nameOwners({ groups, growth }: Report, count: number): void {
  const shown = [...groups.owner.slice(0, count), ...(growth?.owners.slice(0, count) ?? [])];
  const names = ownerNames(shown.map(({ key }) => key));
  for (const owner of shown) owner.name = names.get(Number(owner.key));
}

/** JSON in which a bigint is a number with all its digits. No path holds the NUL that marks one on the way. */
export function toJson(report: object): string {
  const marked = JSON.stringify(report, (_, value: unknown) => (typeof value === 'bigint' ? `\0${value}` : value));
  return marked.replace(/(?<=[^\\]":)"\\u0000(-?\d+)"/g, '$1');
}
