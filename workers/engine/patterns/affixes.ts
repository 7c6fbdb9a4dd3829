/** Items whose prefixes, and suffixes, are equally long. */
interface Bucket<Item> {
  prefixLength: number;
  suffixLength: number;
  items: Map<string, Item[]>;
}

const NONE: never[] = [];

/** Beyond this many patterns with the same ends, further ones are found by a literal in their middle. */
const FEW_ALIKE = 16;
/** The most patterns that no literal tells apart, all of which may have to be tried on every name. */
const MAX_ALIKE = 2000;

function file<Item>(items: Map<string, Item[]>, key: string, item: Item): number {
  const alike = items.get(key);
  if (alike) return alike.push(item);
  items.set(key, [item]);
  return 1;
}

/** Runs of characters that every match of the pattern holds. It stops at the first construct that is hard to read. */
export function literalsWithin(pattern: string): string[] {
  const [plain] = pattern.replace(/\[(?![!^]\])[^[\]\\]+\]/g, '*').split(/[[\\]|.?\(/s, 1);
  return plain.split(/[*?/]/).filter((literal) => literal !== '');
}

/** Finds the few of many patterns that may match a text, by the literal ends that they have, or a literal between. */
export class AffixIndex<Item> {
  readonly #exact = new Map<string, Item[]>();
  readonly #buckets: Bucket<Item>[] = [];
  readonly #byShape = new Map<string, Bucket<Item>>();
  readonly #byMiddle = new Map<string, Item[]>();
  readonly #middleLengths: number[] = [];

  addExact(text: string, item: Item): void {
    file(this.#exact, text, item);
  }

  /** Without `pattern`, the ends are all that there is to it. Throws if too many patterns are alike. */
  add(prefix: string, suffix: string, item: Item, pattern = ''): void {
    const shape = `${prefix.length}/${suffix.length}`;
    let bucket = this.#byShape.get(shape);
    if (!bucket) {
      bucket = { prefixLength: prefix.length, suffixLength: suffix.length, items: new Map() };
      this.#byShape.set(shape, bucket);
      this.#buckets.push(bucket);
    }
    const isCrowded = (bucket.items.get(prefix + suffix)?.length ?? 0) >= FEW_ALIKE;
    const middle = isCrowded ? this.#rarest(literalsWithin(pattern)) : undefined;
    if (middle !== undefined && !this.#middleLengths.includes(middle.length)) this.#middleLengths.push(middle.length);
    const count = middle === undefined ? file(bucket.items, prefix + suffix, item) : file(this.#byMiddle, middle, item);
    if (count <= MAX_ALIKE || pattern === '') return;
    throw new RangeError(
      `the patterns like '${pattern.slice(0, 60)}' are more than the limit of ${MAX_ALIKE}: no plain text tells them apart, so each would be tried on every name`,
    );
  }

  #rarest(literals: string[]): string | undefined {
    const uses = (literal: string): number => this.#byMiddle.get(literal)?.length ?? 0;
    return literals.sort((a, b) => uses(a) - uses(b) || b.length - a.length)[0];
  }

  find(text: string): readonly Item[] {
    let found: Item[] = (this.#exact.size > 0 && this.#exact.get(text)) || NONE;
    for (const { prefixLength, suffixLength, items } of this.#buckets) {
      if (prefixLength + suffixLength > text.length) continue;
      const alike = items.get(text.slice(0, prefixLength) + text.slice(text.length - suffixLength));
      if (alike) found = found === NONE ? alike : found.concat(alike);
    }
    for (const length of this.#middleLengths) {
      for (let at = 0; at + length <= text.length; at++) {
        const alike = this.#byMiddle.get(text.slice(at, at + length));
        if (alike) found = found.concat(alike);
      }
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
