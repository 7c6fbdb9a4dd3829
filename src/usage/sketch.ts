import { Threshold } from '../../workers/sums/threshold.js';
import type { Amount, Amounts } from '../../workers/sums/amounts.js';
import type { UsageNode } from './node.js';

/** So many directories and files are kept for their size, and so many more directories for their number of files. */
export const KEPT_BY_SIZE = 35_000;
const KEPT_BY_FILES = 15_000;

export interface Sketched {
  /** The directory itself, or the one that the file is in. */
  node: UsageNode;
  /** Only a file has one here. */
  name?: string;
  amounts: Amounts;
  /** As `Shares.mains` gives them. */
  mains: (string | undefined)[];
  /** Its size in an older measurement, where that is known. */
  before?: Amount;
}

/** The largest parts of a tree. What is kept has all its ancestors kept, since none of them is smaller. */
export class Sketch {
  readonly tiles = KEPT_BY_SIZE;
  readonly #bySize = new Threshold(KEPT_BY_SIZE);
  readonly #byFiles = new Threshold(KEPT_BY_FILES);
  #kept: Sketched[] = [];

  /** False if the file is too small to be kept. Otherwise follow it with `keep`. */
  wantsFile(bytes: Amount): boolean {
    return this.#bySize.offer(Number(bytes));
  }

  addDirectory(node: UsageNode, before?: Amount): void {
    const isLarge = this.#bySize.offer(Number(node.total.bytes));
    if (this.#byFiles.offer(node.total.files) || isLarge || !node.parent)
      this.keep({ node, amounts: node.total, mains: node.shares?.mains() ?? [], before });
  }

  keep(item: Sketched): void {
    if (this.#kept.push(item) > 2 * (KEPT_BY_SIZE + KEPT_BY_FILES)) this.items();
  }

  items(): Sketched[] {
    this.#bySize.settle();
    this.#byFiles.settle();
    return (this.#kept = this.#kept.filter(
      ({ node, name, amounts }) =>
        Number(amounts.bytes) > this.#bySize.level ||
        (name === undefined && (amounts.files > this.#byFiles.level || !node.parent)),
    ));
  }
}
