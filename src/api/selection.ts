/**
 * The options `limit` and `reverse`, and sorting by an attribute. The workers send packed entries, of which only those
 * that may be given become rows. The rows then go through the collector of the form that the caller asked for.
 */
import { collectRows } from '../../workers/entry/calling-thread.js';
import { naturalKey } from '../../workers/shared/names/order.js';
import { asBuffer } from '../../workers/shared/names/paths.js';
import { PackCursor } from '../../workers/shared/protocol/packed.js';
import { secondsAt, SIZE, STAT_BYTES } from '../../workers/shared/protocol/statx.js';
import { bulkOf, type Row, type TaskResult } from '../../workers/shared/protocol/task.js';
import { discard } from '../../workers/shared/system/discard.js';
import { inBatches } from '../coordinator/entry.js';
import type { TakeResults } from '../coordinator/traversal.js';
import type { Selection } from '../plan/ordering.js';

/**
 * Rows are ordered by these in turn, ascending. `major` and `minor` are the two halves of a time or a size, negated so that
 * the newest or largest comes first. In an order by path, `major` may be the root's number. `key` is the path.
 */
interface Ranked extends Row {
  major: number;
  minor: number;
  key: string;
}

/** The rows are cut back to the limit when there are twice as many, but not more often than after this many. */
const MIN_SURPLUS = 1024;

function compare(a: Ranked, b: Ranked): number {
  return a.major - b.major || a.minor - b.minor || (a.key < b.key ? -1 : a.key > b.key ? 1 : 0);
}

/** It shares no memory with the pack. */
function rowAt(cursor: PackCursor, withStat: boolean, major = 0, minor = 0, key = ''): Ranked {
  const { pack, index, piece, name } = cursor;
  return {
    directory: pack.paths[piece],
    depth: pack.depths[piece],
    name,
    kind: pack.kinds[index],
    stat: withStat ? asBuffer(pack.stats!).toString('latin1', index * STAT_BYTES, (index + 1) * STAT_BYTES) : '',
    linkTarget: pack.linkTargets?.[index],
    major,
    minor,
    key,
  };
}

/** The first `limit` entries in an order. */
class Ranking {
  readonly #rows: Ranked[] = [];
  /** Once `limit` rows are known: the last of them. What comes after it is not kept. */
  #last?: Ranked;
  readonly #sign: number;

  constructor(
    readonly order: NonNullable<Selection['order']>,
    readonly limit: number,
    readonly withStat: boolean,
  ) {
    this.#sign = order.isReversed ? -1 : 1;
  }

  add({ entries, root }: TaskResult): void {
    const { field, isNatural, keepsRootOrder } = this.order;
    for (const cursor = new PackCursor(entries!); cursor.next();) {
      const { view } = cursor;
      const at = cursor.index * STAT_BYTES + (field ?? 0);
      // The largest and the newest come first.
      let major = keepsRootOrder ? root! : 0;
      let minor = 0;
      if (field !== undefined) {
        major = -(field === SIZE ? view.getUint32(at + 4, true) : secondsAt(view, at));
        minor = -view.getUint32(field === SIZE ? at : at + 8, true);
      }
      const last = this.#last;
      const standing = last ? this.#sign * (major - last.major || minor - last.minor) : -1;
      if (standing > 0) continue;
      const key = isNatural ? naturalKey(cursor.prefix + cursor.name) : cursor.prefix + cursor.name;
      if (standing === 0 && (this.#sign > 0 ? key >= last!.key : key <= last!.key)) continue;
      const count = this.#rows.push(rowAt(cursor, this.withStat, major, minor, key));
      if (count >= this.limit + Math.max(this.limit, MIN_SURPLUS)) this.#last = this.sorted().at(-1);
    }
  }

  sorted(): Ranked[] {
    this.#rows.sort((a, b) => this.#sign * compare(a, b)).splice(this.limit);
    return this.#rows;
  }
}

/** Gives groups of results, as `take` does. */
export async function* select(
  take: TakeResults,
  { form, withStat, order, limit }: Selection,
): AsyncGenerator<TaskResult[], undefined> {
  const ranking = order && limit > 0 ? new Ranking(order, limit, withStat) : undefined;
  let wanted = limit;
  for (let results; (results = await take());) {
    const rows: Row[] = [];
    for (const result of results) {
      if (ranking) ranking.add(result);
      else
        for (const cursor = new PackCursor(result.entries!); rows.length < wanted && cursor.next();)
          rows.push(rowAt(cursor, withStat));
      bulkOf(result).forEach(discard);
    }
    if (rows.length > 0) yield [collectRows(rows, form)];
    if ((wanted -= rows.length) === 0) return;
  }
  for (const rows of inBatches(ranking?.sorted() ?? [])) yield [collectRows(rows, form)];
}
