import { Largest } from '../../workers/shared/sums/largest.js';
import { joinPath, pathBelow } from '../../workers/shared/names/paths.js';
import { addAmounts, type Amount } from '../../workers/shared/sums/amounts.js';
import type { UsageNode } from './node.js';

/** A directory that has this much of its growth in one subdirectory gets no row of its own. */
const PASS_THROUGH_SHARE = 0.95;
export const CANDIDATES_PER_ROW = 10;

/** Allocated bytes then and now. */
export interface Growth {
  before: bigint;
  after: bigint;
  growth: bigint;
}

export interface DirectoryGrowth extends Growth {
  path: string;
  /** The same parts of the directory could not be read on both sides, and are left out. */
  partlyRead?: true;
  /** The newer side does not have it. */
  removed?: true;
}

interface Candidate {
  path: string;
  /** How much it has changed, in either direction. */
  bytes: number;
  before: Amount;
  after: Amount;
  isRemoved?: boolean;
}

export function growthOf(before: Amount, after: Amount): Growth {
  return { before: BigInt(before), after: BigInt(after), growth: BigInt(after) - BigInt(before) };
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}

/** Ranks directories by how they have changed between two measurements of one root. It keeps every older size. */
export class GrowthRanking {
  readonly #root: string;
  readonly #top: number;
  /** By path from the root. */
  readonly #sizes = new Map<string, Amount>();
  /** For each directory with a failure in or below it: zero if both sides failed in the same directories. */
  readonly #mismatches = new Map<string, number>();
  readonly #grown: Largest<Candidate>;
  readonly #shrunk: Largest<Candidate>;
  readonly #removed: Largest<Candidate>;
  /** The directories that could not be read on either side, or hold an entry that could not. */
  readonly #unread = new Set<string>();

  constructor(root: string, top: number) {
    this.#root = root;
    this.#top = top;
    this.#grown = new Largest(top * CANDIDATES_PER_ROW);
    this.#shrunk = new Largest(top * CANDIDATES_PER_ROW);
    this.#removed = new Largest(top);
  }

  #note(node: UsageNode): string {
    const path = node.parent ? pathBelow(node.path, this.#root) : '';
    if (!node.hasFailure) return path;
    const change = this.#unread.has(path) ? -1 : 1;
    this.#unread.add(path);
    for (let above = path; ; above = parentOf(above)) {
      this.#mismatches.set(above, (this.#mismatches.get(above) ?? 0) + change);
      if (above === '') return path;
    }
  }

  /** Whether a directory that one side lacks may only have been hidden from it. */
  #mayBeHidden(path: string): boolean {
    for (let above = path; this.#unread.size > 0 && above !== '';)
      if (this.#unread.has((above = parentOf(above)))) return true;
    return false;
  }

  readonly addOlder = (node: UsageNode): void => {
    // A copy, so that the key does not keep its node's chain of strings alive.
    this.#sizes.set(` ${this.#note(node)}`.slice(1), node.total.bytes);
  };

  /**
   * Adds to the older size of a directory and of those above it. So a file with several names is counted on both sides
   * where the newer side counts it, and is no growth anywhere.
   */
  shiftOlder(directory: string, bytes: number): void {
    for (let above = directory; ; above = parentOf(above)) {
      this.#sizes.set(above, addAmounts(this.#sizes.get(above) ?? 0, bytes));
      if (above === '') return;
    }
  }

  /** A file that is gone from a directory which is still there. */
  addRemovedFile(path: string, bytes: number): void {
    this.#removed.offer({ path, bytes, before: bytes, after: 0, isRemoved: true });
  }

  /** Gives the directory's older size, unless that or its growth is unknown. */
  addNewer(node: UsageNode): Amount | undefined {
    const path = this.#note(node);
    const known = this.#sizes.get(path);
    this.#sizes.delete(path);
    if (this.#mismatches.get(path) || (known === undefined && this.#mayBeHidden(path))) return undefined;
    if (path !== '') this.#offer(path, known ?? 0, node.total.bytes);
    return known ?? 0;
  }

  #offer(path: string, before: Amount, after: Amount, isRemoved = false): void {
    const change = Number(after) - Number(before);
    const candidate = { path, bytes: Math.abs(change), before, after, isRemoved };
    (change > 0 ? this.#grown : this.#shrunk).offer(candidate);
    if (isRemoved && !this.#sizes.has(parentOf(path))) this.#removed.offer(candidate);
  }

  #rows(largest: Largest<Candidate>): DirectoryGrowth[] {
    const candidates = largest.items();
    const byPath = new Map(candidates.map((each) => [each.path, each]));
    const passed = new Set(
      candidates
        .filter(({ path, bytes }) => bytes >= (byPath.get(parentOf(path))?.bytes ?? Infinity) * PASS_THROUGH_SHARE)
        .map(({ path }) => parentOf(path)),
    );
    return candidates
      .filter(({ path }) => !passed.has(path))
      .slice(0, this.#top)
      .map(this.#rowOf);
  }

  readonly #rowOf = ({ path, before, after, isRemoved }: Candidate): DirectoryGrowth => ({
    path: joinPath(this.#root, path),
    ...growthOf(before, after),
    ...(this.#mismatches.has(path) && { partlyRead: true }),
    ...(isRemoved && { removed: true }),
  });

  /** `isWhole` says that the newer measurement ran to its end, so that what it did not meet is gone. */
  finish(isWhole: boolean): Record<'grown' | 'shrunk' | 'removed', DirectoryGrowth[]> {
    for (const [path, before] of isWhole ? this.#sizes : []) {
      if (!this.#mismatches.has(path) && !this.#mayBeHidden(path)) this.#offer(path, before, 0, true);
    }
    return {
      grown: this.#rows(this.#grown),
      shrunk: this.#rows(this.#shrunk),
      removed: this.#removed.items().map(this.#rowOf),
    };
  }
}
