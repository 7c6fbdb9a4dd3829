import type { Grouping } from './task.js';

/** Past twice as many keys of one grouping, a directory forgets its smaller ones. Only a colour rests on them. */
const MAX_KEYS = 1000;
const WIDTH = 4;

export const GROUPINGS: Grouping[] = ['owner', 'age', 'extension'];

interface Share {
  bytes: number;
  files: number;
}

/** For each share: the grouping's number, the key, bytes and files. */
export type PackedShares = (number | string)[];

/** How the files of one directory divide among owners, ages and extensions. */
export class Shares {
  readonly #maps = GROUPINGS.map(() => new Map<string, Share>());

  add(grouping: number, key: string, bytes: number, files: number): void {
    const map = this.#maps[grouping];
    const share = map.get(key);
    if (share) {
      share.bytes += bytes;
      share.files += files;
    } else if (map.set(key, { bytes, files }).size > 4 * MAX_KEYS) {
      const largest = (by: keyof Share): [string, Share][] =>
        [...map].sort((a, b) => b[1][by] - a[1][by]).slice(0, MAX_KEYS);
      this.#maps[grouping] = new Map([...largest('bytes'), ...largest('files')]);
    }
  }

  addAll(other: Shares): void {
    other.#maps.forEach((map, grouping) =>
      map.forEach(({ bytes, files }, key) => this.add(grouping, key, bytes, files)),
    );
  }

  addPacked(packed: PackedShares): void {
    for (let at = 0; at < packed.length; at += WIDTH)
      this.add(packed[at] as number, packed[at + 1] as string, packed[at + 2] as number, packed[at + 3] as number);
  }

  pack(): PackedShares {
    const packed: PackedShares = [];
    this.#maps.forEach((map, grouping) =>
      map.forEach(({ bytes, files }, key) => packed.push(grouping, key, bytes, files)),
    );
    return packed;
  }

  /** The key of each grouping that has most bytes, and then of each that has most files. */
  mains(): (string | undefined)[] {
    const mainOf = (map: Map<string, Share>, by: keyof Share, then: keyof Share): string | undefined => {
      let main: string | undefined;
      let most: Share | undefined;
      map.forEach((share, key) => {
        if (!most || (share[by] - most[by] || share[then] - most[then] || Number(key < main!)) > 0)
          [main, most] = [key, share];
      });
      return main;
    };
    return [
      ...this.#maps.map((map) => mainOf(map, 'bytes', 'files')),
      ...this.#maps.map((map) => mainOf(map, 'files', 'bytes')),
    ];
  }
}
