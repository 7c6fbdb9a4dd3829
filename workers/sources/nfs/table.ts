/**
 * Short-lived values, by keys that count upwards. A Map would do, but one that is always changing leaves its old
 * tables to the next full collection, and with them half of all the values that it ever held.
 */
export class Table<Value> {
  readonly #limit: number;
  /** A key's place is its remainder by the length. A key whose place is taken is passed over. */
  #entries: ({ key: number; value: Value } | undefined)[] = Array.from({ length: 256 });
  #size = 0;
  #lastKey: number;

  /** Keys start at a random one, and stay below `limit`. */
  constructor(limit: number) {
    this.#limit = limit;
    this.#lastKey = Math.floor(Math.random() * limit);
  }

  add(value: Value): number {
    if (++this.#size * 2 > this.#entries.length) this.#grow();
    const entries = this.#entries;
    let key = this.#lastKey;
    do key = (key + 1) % this.#limit;
    while (entries[key % entries.length]);
    entries[key % entries.length] = { key, value };
    return (this.#lastKey = key);
  }

  /** Keys with different remainders still differ in them when the length is doubled. */
  #grow(): void {
    const old = this.#entries;
    this.#entries = Array.from({ length: old.length * 2 });
    for (const entry of old) if (entry) this.#entries[entry.key % this.#entries.length] = entry;
  }

  get(key: number): Value | undefined {
    const entry = key < 0 ? undefined : this.#entries[key % this.#entries.length];
    return entry?.key === key ? entry.value : undefined;
  }

  /** The key must be in use. */
  delete(key: number): void {
    this.#entries[key % this.#entries.length] = undefined;
    this.#size--;
  }

  values(): Value[] {
    return this.#entries.flatMap((entry) => (entry ? [entry.value] : []));
  }
}
