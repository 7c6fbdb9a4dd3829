import type { Grouping } from '../protocol/plan.js';
import { Shares } from './shares.js';
import { GID, millisecondsAt, MTIME, UID } from '../protocol/statx.js';
import { type Amounts, amountsOf, Sum, toUsage } from './amounts.js';
import type { Usage } from '../protocol/task.js';
import { DAY_MS } from '../system/clock.js';

/** Each age group holds what was modified within its span, and not within the one before. */
export const AGES = [
  ['day', DAY_MS],
  ['week', 7 * DAY_MS],
  ['month', 30 * DAY_MS],
  ['year', 365 * DAY_MS],
  ['older', Infinity],
] as const;

export const DIRECTORIES_KEY = '/';
export const NO_EXTENSION_KEY = '';
export const OTHER_EXTENSIONS_KEY = '*';

const MAX_EXTENSION_LENGTH = 12;
const EXTENSION = /^\.(?=.*[a-z])[a-z0-9_]+$/;
const MAX_EXTENSIONS = 10_000;

/** In lower case, with its dot. A number, as in `part.0001`, is no extension. */
export function extensionOf(name: string): string {
  const dot = name.lastIndexOf('.');
  if (dot <= 0 || name.length - dot - 1 > MAX_EXTENSION_LENGTH) return NO_EXTENSION_KEY;
  const extension = name.slice(dot).toLowerCase();
  return EXTENSION.test(extension) ? extension : NO_EXTENSION_KEY;
}

/** Totals by owner, group, age and extension. Each of them adds up to the whole. */
export class Groups {
  readonly #sums: Map<Grouping, Map<string, Sum>>;
  readonly #groupBy: Grouping[];
  readonly #now: number;
  /** By grouping: the last entry's group, which its neighbours mostly share. */
  readonly #lastKeys: string[] = [];
  readonly #lastSums: Sum[] = [];

  constructor(groupBy: Grouping[], now: number) {
    this.#sums = new Map(groupBy.map((grouping) => [grouping, new Map()]));
    this.#groupBy = [...this.#sums.keys()];
    this.#now = now;
  }

  addEntry(name: string, view: DataView, stat: number, shares?: Shares): void {
    const modified = millisecondsAt(view, stat + MTIME);
    this.addAmounts(
      name,
      view.getUint32(stat + UID, true),
      view.getUint32(stat + GID, true),
      modified,
      amountsOf(view, stat),
      shares,
    );
  }

  /** `shares` go with all the groupings, in their usual order. */
  addAmounts(name: string, uid: number, gid: number, modified: number, amounts: Amounts, shares?: Shares): void {
    const groupBy = this.#groupBy;
    for (let at = 0; at < groupBy.length; at++) {
      const key =
        amounts.directories && groupBy[at] === 'extension'
          ? DIRECTORIES_KEY
          : this.keyOf(groupBy[at], name, uid, gid, modified);
      if (this.#lastKeys[at] !== key) this.#lastSums[at] = this.#sumOf(groupBy[at], key);
      this.#lastKeys[at] = key;
      this.#lastSums[at].add(amounts);
      // A directory has an owner and an age, but must not pass for the main extension of what it holds.
      if (key !== DIRECTORIES_KEY) shares?.add(at, key, Number(amounts.bytes), amounts.files);
    }
  }

  keyOf(grouping: Grouping, name: string, uid: number, gid: number, modified: number): string {
    if (grouping === 'owner') return String(uid);
    if (grouping === 'group') return String(gid);
    if (grouping === 'extension') return extensionOf(name);
    let age = 0;
    while (this.#now - modified >= AGES[age][1]) age++;
    return AGES[age][0];
  }

  add(grouping: Grouping, key: string, amounts: Amounts): void {
    this.#sumOf(grouping, key).add(amounts);
  }

  #sumOf(grouping: Grouping, key: string): Sum {
    const sums = this.#sums.get(grouping)!;
    if (sums.size >= 2 * MAX_EXTENSIONS && grouping === 'extension') this.#foldExtensions(sums);
    let sum = sums.get(key);
    if (!sum) sums.set(key, (sum = new Sum()));
    return sum;
  }

  /**
   * Keeps memory flat when every file has an extension of its own. The shortest are kept, since that rule gives the
   * same result in whatever order the files arrive.
   */
  #foldExtensions(sums: Map<string, Sum>): void {
    this.#lastKeys.length = 0;
    const keys = [...sums.keys()].filter((key) => key.startsWith('.'));
    keys.sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
    for (const key of keys.slice(MAX_EXTENSIONS)) {
      sums.set(OTHER_EXTENSIONS_KEY, (sums.get(OTHER_EXTENSIONS_KEY) ?? new Sum()).add(sums.get(key)!));
      sums.delete(key);
    }
  }

  rows(): [Grouping, string, Usage][] {
    return [...this.#sums].flatMap(([grouping, sums]) => {
      if (grouping === 'extension' && sums.size > MAX_EXTENSIONS) this.#foldExtensions(sums);
      return [...sums].map(([key, sum]): [Grouping, string, Usage] => [grouping, key, toUsage(sum)]);
    });
  }
}
