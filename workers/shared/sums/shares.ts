import type { Grouping } from '../protocol/plan.js';
import type { PackedShares } from '../protocol/task.js';

export const GROUPINGS: Grouping[] = ['owner', 'age', 'extension', 'group'];

const [GROUPING, KEY, BYTES, FILES, WIDTH] = [0, 1, 2, 3, 4];
/** Most directories have fewer shares, and searching those is cheaper than making a map. */
const FEW = 16;
/** A directory with far more keys of one grouping forgets the smaller ones. Only the page's picture rests on them. */
const KEPT_KEYS = 1000;
const MAX_SHARES = 4 * KEPT_KEYS * GROUPINGS.length;

type Share = [grouping: number, key: string, bytes: number, files: number];

/** How the files of one directory divide among owners, ages, extensions and groups. */
export class Shares {
  packed: PackedShares;
  #places?: Map<string, number>;

  constructor(packed: PackedShares = []) {
    this.packed = packed;
  }

  /** Where the share is, or else the end. */
  #placeOf(grouping: number, key: string): number {
    const { packed } = this;
    if (packed.length <= FEW * WIDTH) {
      let at = 0;
      while (at < packed.length && (packed[at + GROUPING] !== grouping || packed[at + KEY] !== key)) at += WIDTH;
      return at;
    }
    const places = (this.#places ??= new Map<string, number>());
    for (let at = places.size * WIDTH; at < packed.length; at += WIDTH)
      places.set(`${packed[at]}${packed[at + KEY]}`, at);
    return places.get(`${grouping}${key}`) ?? packed.length;
  }

  add(grouping: number, key: string, bytes: number, files: number): void {
    const { packed } = this;
    const at = this.#placeOf(grouping, key);
    if (at < packed.length) {
      (packed[at + BYTES] as number) += bytes;
      (packed[at + FILES] as number) += files;
    } else if (packed.push(grouping, key, bytes, files) > MAX_SHARES * WIDTH) {
      this.packed = this.largest(KEPT_KEYS).packed;
      this.#places = undefined;
    }
  }

  addAll({ packed }: Shares): this {
    for (let at = 0; at < packed.length; at += WIDTH)
      this.add(
        packed[at] as number,
        packed[at + KEY] as string,
        packed[at + BYTES] as number,
        packed[at + FILES] as number,
      );
    return this;
  }

  /** Above zero if the share at `a` is the larger. */
  #compare(a: number, b: number, by: number): number {
    const amounts = this.packed as number[];
    const then = BYTES + FILES - by;
    return (
      amounts[a + by] - amounts[b + by] ||
      amounts[a + then] - amounts[b + then] ||
      (this.packed[a + KEY] < this.packed[b + KEY] ? 1 : -1)
    );
  }

  /** A copy, without the keys that are not among the `count` largest of their grouping by bytes or by files. */
  largest(count: number): Shares {
    const { packed } = this;
    if (packed.length <= count * WIDTH) return new Shares(packed.slice());
    const all = Array.from({ length: packed.length / WIDTH }, (_, share) => share * WIDTH);
    const largest = (grouping: number, by: number): number[] =>
      all
        .filter((at) => packed[at] === grouping)
        .sort((a, b) => this.#compare(b, a, by))
        .slice(0, count);
    const kept = new Set(
      GROUPINGS.flatMap((_, grouping) => [...largest(grouping, BYTES), ...largest(grouping, FILES)]),
    );
    return new Shares([...kept].flatMap((at) => packed.slice(at, at + WIDTH)));
  }

  *[Symbol.iterator](): Generator<Share> {
    for (let at = 0; at < this.packed.length; at += WIDTH) yield this.packed.slice(at, at + WIDTH) as Share;
  }

  /** The key of each grouping that has most bytes, and then of each that has most files. */
  mains(): (string | undefined)[] {
    const { packed } = this;
    const places = [...GROUPINGS, ...GROUPINGS].map(() => -1);
    for (let at = 0; at < packed.length; at += WIDTH) {
      for (let by = BYTES, slot = packed[at] as number; by <= FILES; by++, slot += GROUPINGS.length)
        if (places[slot] < 0 || this.#compare(at, places[slot], by) > 0) places[slot] = at;
    }
    return places.map((at) => (at < 0 ? undefined : (packed[at + KEY] as string)));
  }
}
