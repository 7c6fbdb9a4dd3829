/**
 * A rising threshold that leaves at most `limit` of all the sizes offered above it. Equal sizes stay or go together, so
 * the order in which they come decides nothing.
 */
export class Threshold {
  level = -1;
  readonly #limit: number;
  readonly #sizes: Float64Array;
  #count = 0;

  constructor(limit: number) {
    this.#limit = limit;
    this.#sizes = new Float64Array(Math.ceil(limit * 1.25));
  }

  /** False if the size is certainly not among the largest. */
  offer(size: number): boolean {
    if (size <= this.level) return false;
    this.#sizes[this.#count++] = size;
    if (this.#count === this.#sizes.length) this.settle();
    return true;
  }

  settle(): void {
    if (this.#count <= this.#limit) return;
    const sorted = this.#sizes.subarray(0, this.#count).sort().reverse();
    this.level = sorted[this.#limit];
    this.#count = sorted.indexOf(this.level);
  }
}
