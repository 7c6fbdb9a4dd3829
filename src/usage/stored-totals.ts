/** Sums from an index without reading what its stored totals stand for. */
import type { IndexDirectory, IndexReader, StoredTotal } from '../../workers/entry/index-code.js';
import { indexCode } from '../../workers/entry/index-loader.js';
import { isWithin, pathBelow } from '../../workers/shared/names/paths.js';
import { DIRECTORY, TYPE_BITS } from '../../workers/shared/protocol/kinds.js';
import type { Plan, Root, UsageForm } from '../../workers/shared/protocol/plan.js';
import { deviceOf, typeOf } from '../../workers/shared/protocol/statx.js';
import type { UsageNode } from './node.js';
import { CROWDED_ENTRIES, type Detail } from './tally.js';

/** Longer rankings take in so much of a tree that a plain pass over the index is quicker. */
const MAX_TOP = 1000;

export interface FoundRoot {
  root: Root;
  stat: DataView;
}

/** Whether the query counts each entry once under its own path, and wants nothing of it that a total lacks. */
function isPlainSum(plan: Plan, { onDirectory, sketch }: Detail): boolean {
  const { exclude, duExclude, ignoreRules, filter, typeMask, followSymlinks, maxDepth } = plan;
  const { groupBy, top } = plan.form as UsageForm;
  const leavesOut = exclude.length > 0 || duExclude?.length || ignoreRules || filter || typeMask !== undefined;
  if (leavesOut || followSymlinks || maxDepth < Number.MAX_SAFE_INTEGER) return false;
  return !plan.ordered && !onDirectory && !sketch && groupBy.length === 0 && top <= MAX_TOP;
}

/**
 * The directories from the index's root down to a root of the query, which is the last if it is a directory.
 * Undefined if the way there is not plain, as through `..` or a link.
 */
function wayTo(reader: IndexReader, { root, stat }: FoundRoot): { above: number[]; own?: IndexDirectory } | undefined {
  const top = [reader.summary.root, reader.summary.realRoot].find((each) => isWithin(root.path, each));
  if (top === undefined) return undefined;
  const above: number[] = [];
  let [own, type] = [reader.root, DIRECTORY];
  for (const name of pathBelow(root.path, top).split('/').filter(Boolean)) {
    const stored = own?.way(name);
    if (!stored) return undefined;
    above.push(own!.number);
    [own, type] = [own!.enter(stored), stored.block.flags[stored.entry] & TYPE_BITS];
  }
  return type === typeOf(stat, 0) ? { above, own } : undefined;
}

/** The totals of one index, and which of them give the same answer to one query as the entries would. */
export class StoredTotals {
  /** By root: its directory in the index, if that is known. */
  readonly roots: (IndexDirectory | undefined)[];
  readonly #reader: IndexReader;
  readonly #plan: Plan;
  readonly #form: UsageForm;
  readonly #detail: Detail;
  /** The directories that hold a root. A query that counts such a root once has to meet it. */
  readonly #aboveRoots: Set<number>;

  private constructor(reader: IndexReader, plan: Plan, detail: Detail, ways: ReturnType<typeof wayTo>[]) {
    this.#reader = reader;
    this.#plan = plan;
    this.#form = plan.form as UsageForm;
    this.#detail = detail;
    this.roots = ways.map((way) => way?.own);
    this.#aboveRoots = new Set(this.#form.watched.length > 0 ? ways.flatMap((way) => way!.above) : []);
  }

  /** Undefined if the plan is not for an index with totals, or can use none of them. */
  static open(plan: Plan, detail: Detail, roots: FoundRoot[]): StoredTotals | undefined {
    if (!plan.index || !isPlainSum(plan, detail)) return undefined;
    const { attributesOf, IndexReader } = indexCode();
    const reader = new IndexReader(plan.index);
    const { totals, hasAliases } = reader.summary;
    if (!totals) return undefined;
    const device = deviceOf(attributesOf(reader.rootAttributes, 0), 0);
    if (plan.oneFileSystem && roots.some(({ stat }) => deviceOf(stat, 0) !== device)) return undefined;
    const ways = roots.map((root) => wayTo(reader, root));
    // A root that is reached through a link or a bind mount may lie in any other.
    const mayNest = (plan.form as UsageForm).watched.length > 0;
    if (mayNest && (hasAliases || ways.includes(undefined))) return undefined;
    return new StoredTotals(reader, plan, detail, ways);
  }

  totalOf(number: number, parent: number): StoredTotal {
    return this.#reader.totalOf(number, parent, this.#form.timeField);
  }

  /** Whether the total of the directory with this number can stand for all that is below its node. */
  suffices(total: StoredTotal, number: number, node: UsageNode): boolean {
    if (!total.isExact || this.#aboveRoots.has(number)) return false;
    if (total.hasHardLinks && !this.#form.countLinks) return false;
    if (total.hasOtherDevice && this.#plan.oneFileSystem) return false;
    return !this.#showsInside(total, node);
  }

  /** Whether the result may name something below the node, or needs the node's own files apart from the rest. */
  #showsInside({ directories, fileLimit, directoryLimit, mostEntries }: StoredTotal, node: UsageNode): boolean {
    const { depth, files, separate, sumsOnly } = this.#detail;
    if (node.depth < depth && (files || directories > 0)) return true;
    if (node.depth === depth && separate && directories > 0) return true;
    if (sumsOnly) return false;
    // Every path below the node sorts after the node's own, so it loses each tie that the node's path would lose.
    const { root, path } = node;
    return (
      mostEntries > CROWDED_ENTRIES ||
      root.files.mayRank({ path, bytes: fileLimit }) ||
      root.directories.mayRank({ path, bytes: directoryLimit })
    );
  }
}
