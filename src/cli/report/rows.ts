/** The tree of the page: its rows, and how the files that have no row divide among owners, ages and extensions. */
import type { Amount } from '../../../workers/shared/sums/amounts.js';
import { AGES } from '../../../workers/shared/sums/groups.js';
import type { Shares } from '../../../workers/shared/sums/shares.js';
import {
  type Exact,
  type Group,
  GROUPINGS,
  KINDS,
  type PageData,
  type Part,
  type Row,
  type Traits,
} from '../../page/data.js';
import type { UsageNode } from '../../usage/node.js';
import { sharesOf, type Sketch, type Sketched } from '../../usage/sketch.js';

/** With the script, the owners' names and a summary of the usual length, the page is then under a megabyte. */
const MAX_TREE_BYTES = 860_000;
/** What a row takes beside its name. */
const MIN_ROW_BYTES = 20;
/** The legend has room for this many groups of one grouping. */
const LEGEND_GROUPS = 9;
/** This many of a grouping's largest can be chosen even if they are the main one of no row. */
const CHOOSABLE_GROUPS = 200;

type Tree = Pick<PageData, 'rows' | 'traits' | 'groups' | 'parts'>;

type IsRanked = (group: Group) => boolean;

function exact(amount: Amount): Exact {
  return amount <= Number.MAX_SAFE_INTEGER ? Number(amount) : String(amount);
}

/** Every age, the largest owners and extensions, and those that the page names: in the summary, or for a row. */
function groupsOf(shares: Shares, isNamed: IsRanked): Group[] {
  const all = Array.from(shares, ([at, key, bytes, files]): Group => ({ grouping: GROUPINGS[at], key, bytes, files }));
  return GROUPINGS.flatMap((grouping) => {
    const own = all.filter((group) => group.grouping === grouping).sort((a, b) => (a.key < b.key ? -1 : 1));
    if (grouping === 'age')
      return AGES.map(([key]) => own.find((age) => age.key === key) ?? { grouping, key, bytes: 0, files: 0 });
    const byFiles = own.toSorted((a, b) => b.files - a.files).slice(0, LEGEND_GROUPS);
    const byBytes = own.toSorted((a, b) => b.bytes - a.bytes).slice(0, CHOOSABLE_GROUPS);
    return [...new Set([...byBytes, ...byFiles, ...own.filter(isNamed)])];
  });
}

/**
 * For each directory: each group's files that have no row of their own. That is the directory's amounts less those of its
 * entries' rows. Groups with equal amounts are written as one part, to keep the page small.
 */
function partsOf(items: Sketched[], rows: Row[], groups: Group[]): Tree['parts'] {
  const indexes = new Map(groups.map(({ grouping, key }, index) => [`${GROUPINGS.indexOf(grouping)}${key}`, index]));
  const left = new Map<number, Map<number, [bytes: number, files: number]>>();
  items.forEach((item, row) => {
    if (item.name === undefined) left.set(row, new Map());
    for (const [grouping, key, bytes, files] of sharesOf(item)) {
      const index = indexes.get(`${grouping}${key}`);
      if (index === undefined) continue;
      left.get(row)?.set(index, [bytes, files]);
      const above = left.get(rows[row][0])?.get(index);
      if (above) [above[0], above[1]] = [above[0] - bytes, above[1] - files];
    }
  });
  const parts: Tree['parts'] = {};
  for (const [row, amounts] of left) {
    for (const [index, [bytes, files]] of [...amounts].sort(([a], [b]) => a - b)) {
      if (files <= 0 && bytes <= 0) continue;
      const equal = (parts[row] ??= []).find((part) => part[0] === bytes && part[1] === files);
      if (equal) equal.push(index);
      else parts[row].push([bytes, files, index] satisfies Part);
    }
  }
  return parts;
}

/** Parents first, and in an order that does not depend on the order in which the walk finished them. */
function inOrder(items: Sketched[]): Sketched[] {
  const levels: Sketched[][] = [];
  for (const item of items) (levels[item.node.depth + Number(item.name !== undefined)] ??= []).push(item);
  const ranks = new Map<UsageNode | undefined, number>();
  const parentRank = ({ node, name }: Sketched): number => ranks.get(name === undefined ? node.parent : node) ?? -1;
  const nameOf = ({ node, name }: Sketched): string => name ?? node.name;
  return levels.flatMap((level) => {
    level.sort((a, b) => parentRank(a) - parentRank(b) || (nameOf(a) < nameOf(b) ? -1 : 1));
    for (const { node, name } of level) if (name === undefined) ranks.set(node, ranks.size);
    return level;
  });
}

function treeOf(unsorted: Sketched[], isRanked: IsRanked, hasGrowth: boolean): Tree {
  const items = inOrder(unsorted);
  const numbers = new Map<UsageNode, number>();
  const traits = new Map<string, number>();
  const rows = items.map((item, number): Row => {
    const { node, name, amounts, before } = item;
    let above = name === undefined ? node.parent : node;
    let shown = name ?? node.name;
    // A directory that was counted under another name has no row.
    for (; above && !numbers.has(above); above = above.parent) shown = `${above.name}/${shown}`;
    if (name === undefined) numbers.set(node, number);
    const key = JSON.stringify(item.mains ?? (item.shares ? sharesOf(item).mains() : []));
    if (!traits.has(key)) traits.set(key, traits.size);
    const isFile = name !== undefined || (node.own.files > 0 && node.total.directories === 0 && node.entries === 0);
    const kind = isFile ? KINDS.file : node.complete ? KINDS.directory : KINDS.incomplete;
    const parent = above ? numbers.get(above)! : -1;
    const row: Row = [parent, shown, kind, exact(amounts.bytes), amounts.files, traits.get(key)!];
    if (hasGrowth) row.push(before === undefined ? null : exact(before));
    return row;
  });
  const allTraits = Array.from(traits.keys(), (key): Traits => JSON.parse(key));
  const mains = new Set(
    allTraits.flatMap((keys) => keys.map((key, at) => `${GROUPINGS[at % GROUPINGS.length]} ${key}`)),
  );
  const groups = groupsOf(
    sharesOf(items[0]),
    (group) => isRanked(group) || mains.has(`${group.grouping} ${group.key}`),
  );
  return {
    rows,
    traits: allTraits,
    groups,
    parts: partsOf(items, rows, groups),
  };
}

/** JSON that cannot end the script element that holds it. */
export function embed(data: unknown): string {
  return JSON.stringify(data).replaceAll('<', '\\u003c');
}

/** As much of the sketch as fits. */
export function fitTree(sketch: Sketch, isRanked: IsRanked, hasGrowth: boolean): Tree {
  // Building rows that cannot fit would only take memory.
  const leastSize = sketch.items().reduce((sum, { node, name }) => sum + (name ?? node.name).length + MIN_ROW_BYTES, 0);
  if (leastSize > MAX_TREE_BYTES) sketch.thin(MAX_TREE_BYTES / leastSize);
  for (;;) {
    const tree = treeOf(sketch.items(), isRanked, hasGrowth);
    const size = Buffer.byteLength(embed(tree));
    if (size <= MAX_TREE_BYTES || tree.rows.length === 1) return tree;
    sketch.thin(0.98 * (MAX_TREE_BYTES / size));
  }
}
