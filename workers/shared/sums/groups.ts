import { DOT } from '../names/paths.js';
import type { Grouping } from '../protocol/plan.js';
import { GROUPINGS, type Shares } from './shares.js';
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

/** Neighbours mostly end alike. */
let last = { ending: '', key: NO_EXTENSION_KEY };

/** In lower case, with its dot. A number, as in `part.0001`, is no extension. */
export function extensionOf(name: string): string {
  const first = Math.max(name.length - 1 - MAX_EXTENSION_LENGTH, 1);
  let dot = name.length - 1;
  while (dot >= first && name.charCodeAt(dot) !== DOT) dot--;
  if (dot < first) return NO_EXTENSION_KEY;
  const ending = name.slice(dot);
  if (ending !== last.ending) {
    const extension = ending.toLowerCase();
    last = { ending, key: EXTENSION.test(extension) ? extension : NO_EXTENSION_KEY };
  }
  return last.key;
}

/** Totals by owner, group, age and extension. Each of them adds up to the whole. */
export class Groups {
  readonly #sums: Map<Grouping, Map<string, Sum>>;
  readonly #byExtension: boolean;
  readonly #now: number;
  /** The latest entries that share an owner, a group and an age. They join those groups when the run ends. */
  #run?: { uid: number; gid: number; age: number; sum: Sum };
  #lastExtension?: { key: string; sum: Sum };

  constructor(groupBy: Grouping[], now: number) {
    this.#sums = new Map(groupBy.map((grouping) => [grouping, new Map()]));
    this.#byExtension = groupBy.includes('extension');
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
    if (this.#sums.size === 0) return;
    const age = this.#ageOf(modified);
    const run = this.#run;
    if (run?.uid !== uid || run.gid !== gid || run.age !== age) {
      this.#endRun();
      this.#run = { uid, gid, age, sum: new Sum() };
    }
    this.#run!.sum.add(amounts);
    if (this.#byExtension) {
      const key = amounts.directories ? DIRECTORIES_KEY : extensionOf(name);
      if (this.#lastExtension?.key !== key) this.#lastExtension = { key, sum: this.#sumOf('extension', key) };
      this.#lastExtension.sum.add(amounts);
    }
    for (let at = 0; shares && at < GROUPINGS.length; at++) {
      // A directory has an owner and an age, but must not pass for the main extension of what it holds.
      if (amounts.directories && GROUPINGS[at] === 'extension') continue;
      shares.add(at, this.keyOf(GROUPINGS[at], name, uid, gid, modified), Number(amounts.bytes), amounts.files);
    }
  }

  #endRun(): void {
    if (!this.#run) return;
    const { uid, gid, age, sum } = this.#run;
    if (this.#sums.has('owner')) this.add('owner', String(uid), sum);
    if (this.#sums.has('group')) this.add('group', String(gid), sum);
    if (this.#sums.has('age')) this.add('age', AGES[age][0], sum);
    this.#run = undefined;
  }

  #ageOf(modified: number): number {
    let age = 0;
    while (this.#now - modified >= AGES[age][1]) age++;
    return age;
  }

  keyOf(grouping: Grouping, name: string, uid: number, gid: number, modified: number): string {
    if (grouping === 'owner') return String(uid);
    if (grouping === 'group') return String(gid);
    return grouping === 'extension' ? extensionOf(name) : AGES[this.#ageOf(modified)][0];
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
    this.#lastExtension = undefined;
    const keys = [...sums.keys()].filter((key) => key.startsWith('.'));
    keys.sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
    for (const key of keys.slice(MAX_EXTENSIONS)) {
      sums.set(OTHER_EXTENSIONS_KEY, (sums.get(OTHER_EXTENSIONS_KEY) ?? new Sum()).add(sums.get(key)!));
      sums.delete(key);
    }
  }

  rows(): [Grouping, string, Usage][] {
    this.#endRun();
    return [...this.#sums].flatMap(([grouping, sums]) => {
      if (grouping === 'extension' && sums.size > MAX_EXTENSIONS) this.#foldExtensions(sums);
      return [...sums].map(([key, sum]): [Grouping, string, Usage] => [grouping, key, toUsage(sum)]);
    });
  }
}
