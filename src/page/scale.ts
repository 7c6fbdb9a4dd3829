import { formatGrowth, formatSize } from '../usage/wording.js';
import { type Group, GROUPINGS, type PageData } from './data.js';
import { counted } from './text.js';
import type { Item } from './tree.js';

export type Measure = 'bytes' | 'files' | 'growth';

export interface Amounts {
  bytes: bigint | number;
  files: number;
}

/** By item id: the group's files and directories in and below each item. */
function sumGroup(group: Group, items: Item[], { groups, parts }: PageData): Amounts[] {
  const [index, trait] = [groups.indexOf(group), GROUPINGS.indexOf(group.grouping)];
  const sums = items.map(({ id, parent, kind, children, traits, bytes, files }) => {
    if (kind === 'file') return traits[trait] === group.key ? { bytes: Number(bytes), files } : { bytes: 0, files: 0 };
    const own = children.length > 0 ? [] : parts[kind === 'folded' ? parent!.id : id];
    const part = own?.find((each) => each.includes(index, 2));
    return { bytes: part?.[0] ?? 0, files: part?.[1] ?? 0 };
  });
  for (const { id, parent } of items.toReversed()) {
    if (!parent) continue;
    sums[parent.id].bytes += sums[id].bytes;
    sums[parent.id].files += sums[id].files;
  }
  return sums;
}

export function growthOf({ bytes, before }: Item): bigint | undefined {
  return before === undefined ? undefined : bytes - before;
}

/** By item id: the growth of all that has grown in and below each item, so that what has shrunk beside it cannot hide it. */
function sumGains(items: Item[]): number[] {
  const gains = items.map(() => 0);
  for (const item of items.toReversed()) {
    gains[item.id] = Math.max(gains[item.id], Number(growthOf(item) ?? 0));
    if (item.parent) gains[item.parent.id] += gains[item.id];
  }
  return gains;
}

export function describeGrowth(item: Item): string {
  const growth = growthOf(item);
  return growth === undefined ? 'unknown' : formatGrowth(growth);
}

/** What the areas stand for: a measure of all files, or of one group's. */
export class Scale {
  readonly measure: Measure;
  readonly #sums?: Amounts[];
  readonly #gains?: number[];

  constructor(measure: Measure, group: Group | undefined, items: Item[], data: PageData) {
    this.measure = measure;
    this.#sums = group && sumGroup(group, items, data);
    if (measure === 'growth') this.#gains = sumGains(items);
  }

  amountsOf(item: Item): Amounts {
    return this.#sums?.[item.id] ?? item;
  }

  includes(item: Item): boolean {
    return !this.#sums || this.#sums[item.id].files > 0 || this.#sums[item.id].bytes > 0;
  }

  weigh(item: Item): number {
    return this.measure === 'growth' ? this.#gains![item.id] : Number(this.amountsOf(item)[this.measure]);
  }

  figureOf(item: Item): string {
    const { bytes, files } = this.amountsOf(item);
    if (this.measure === 'growth') return formatGrowth(this.weigh(item));
    return this.measure === 'bytes' ? formatSize(bytes) : counted(files, 'file');
  }

  largestFirst(items: Item[]): Item[] {
    return items.toSorted((a, b) => this.weigh(b) - this.weigh(a) || (a.name < b.name ? -1 : 1));
  }
}
