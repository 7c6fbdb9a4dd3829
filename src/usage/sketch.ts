import type { Amount, Amounts } from '../../workers/shared/sums/amounts.js';
import { Shares } from '../../workers/shared/sums/shares.js';
import { Threshold } from '../../workers/shared/sums/threshold.js';
import type { UsageNode } from './node.js';

/** The most directories and files that are kept for their size, and further directories for their number of files. */
export const KEPT_BY_SIZE = 35_000;
const KEPT_BY_FILES = 15_000;
/** A kept directory remembers this many of its owners and extensions. The files of others count in its parent. */
const KEPT_KEYS = 64;

/** The most that the rows of directories with failures, and of those above them, may take of a page. */
const PINNED_BYTES = 150_000;
const PINNED_ROW_BYTES = 50;

export interface Sketched {
  /** The directory itself, or the one that the file is in. */
  node: UsageNode;
  /** Only a file has one here. */
  name?: string;
  amounts: Amounts;
  /** For a file: its owner, age and extension. */
  mains?: string[];
  /** For a directory: how the files in and below it divide. As JSON, the shares take a third of the memory. */
  shares?: string;
  /** Its size in an older measurement, where that is known. */
  before?: Amount;
}

export function sharesOf({ amounts, mains, shares = '[]' }: Sketched): Shares {
  return new Shares(mains?.flatMap((key, grouping) => [grouping, key, Number(amounts.bytes), 1]) ?? JSON.parse(shares));
}

/** The largest parts of a tree, and its failures. What is kept has all its ancestors kept. */
export class Sketch {
  readonly tiles = KEPT_BY_SIZE;
  #bySize = new Threshold(KEPT_BY_SIZE);
  #byFiles = new Threshold(KEPT_BY_FILES);
  #kept: Sketched[] = [];
  /** These are kept whatever their size. */
  readonly #pinned = new Set<UsageNode>();
  #pinnedBytes = 0;

  /** False if the file is too small to be kept. Otherwise follow it with `keep`. */
  wantsFile(bytes: Amount): boolean {
    return this.#bySize.offer(Number(bytes));
  }

  #pin(failed: UsageNode): void {
    const line: UsageNode[] = [];
    for (let node: UsageNode | undefined = failed; node && !this.#pinned.has(node); node = node.parent) line.push(node);
    const bytes = line.reduce((sum, { name }) => sum + name.length + PINNED_ROW_BYTES, this.#pinnedBytes);
    if (bytes > PINNED_BYTES) return;
    this.#pinnedBytes = bytes;
    for (const node of line) this.#pinned.add(node);
  }

  addDirectory(node: UsageNode, before?: Amount): void {
    const { total, shares, parent } = node;
    if (node.hasFailure) this.#pin(node);
    const isLarge = this.#bySize.offer(Number(total.bytes));
    if (!this.#byFiles.offer(total.files) && !isLarge && parent && !this.#pinned.has(node)) return;
    const kept = parent ? shares?.largest(KEPT_KEYS) : shares;
    this.keep({ node, amounts: total, shares: kept && JSON.stringify(kept.packed), before });
  }

  keep(item: Sketched): void {
    if (this.#kept.push(item) > 2 * (KEPT_BY_SIZE + KEPT_BY_FILES)) this.items();
  }

  /** Keeps about this fraction of what is kept now. Nothing can be added afterwards. */
  thin(fraction: number): void {
    const thresholdFor = (values: number[], level: number): Threshold => {
      const above = values.filter((value) => value > level);
      const threshold = new Threshold(Math.max(1, Math.floor(above.length * fraction)));
      threshold.level = level;
      for (const value of above) threshold.offer(value);
      return threshold;
    };
    const items = this.items();
    const sizes = items.map(({ amounts }) => Number(amounts.bytes));
    const counts = items.flatMap(({ name, amounts }) => (name === undefined ? amounts.files : []));
    this.#bySize = thresholdFor(sizes, this.#bySize.level);
    this.#byFiles = thresholdFor(counts, this.#byFiles.level);
    if (this.items().length === items.length) this.#pinned.clear();
  }

  items(): Sketched[] {
    this.#bySize.settle();
    this.#byFiles.settle();
    return (this.#kept = this.#kept.filter(
      ({ node, name, amounts }) =>
        Number(amounts.bytes) > this.#bySize.level ||
        (name === undefined && (amounts.files > this.#byFiles.level || !node.parent || this.#pinned.has(node))),
    ));
  }
}
