/** Items whose prefixes, and suffixes, are equally long. */
interface Bucket<Item> {
  prefixLength: number;
  suffixLength: number;
  items: Map<string, Item[]>;
}

const NONE: never[] = [];

function file<Item>(items: Map<string, Item[]>, key: string, item: Item): void {
  const alike = items.get(key);
  if (alike) alike.push(item);
  else items.set(key, [item]);
}

/** Finds the few of many patterns that may match a text, by the literal ends that they have. */
export class AffixIndex<Item> {
  readonly #exact = new Map<string, Item[]>();
  readonly #buckets: Bucket<Item>[] = [];
  readonly #byShape = new Map<string, Bucket<Item>>();

  addExact(text: string, item: Item): void {
    file(this.#exact, text, item);
  }

  add(prefix: string, suffix: string, item: Item): void {
    const shape = `${prefix.length}/${suffix.length}`;
    let bucket = this.#byShape.get(shape);
    if (!bucket) {
      bucket = { prefixLength: prefix.length, suffixLength: suffix.length, items: new Map() };
      this.#byShape.set(shape, bucket);
      this.#buckets.push(bucket);
    }
    file(bucket.items, prefix + suffix, item);
  }

  find(text: string): readonly Item[] {
    let found: Item[] = (this.#exact.size > 0 && this.#exact.get(text)) || NONE;
    for (const { prefixLength, suffixLength, items } of this.#buckets) {
      if (prefixLength + suffixLength > text.length) continue;
      const alike = items.get(text.slice(0, prefixLength) + text.slice(text.length - suffixLength));
      if (alike) found = found === NONE ? alike : found.concat(alike);
    }
    return found;
  }
}

/** The literal ends of a pattern in the manner of fnmatch(3); nothing if it is literal throughout. */
export function literalEnds(pattern: string): [prefix: string, suffix: string] | undefined {
  const first = pattern.search(/[*?[\\]/);
  if (first < 0) return undefined;
  let last = pattern.length;
  while (!'*?[]\\'.includes(pattern[last - 1])) last--;
  return [pattern.slice(0, first), pattern.slice(last)];
}
