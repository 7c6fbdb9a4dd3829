/** A counting semaphore, first come first served. It runs for every call, where a queue of tasks would cost too much. */
export class Gate {
  #free: number;
  #waiting: (() => void)[] = [];
  #next = 0;

  /** Whoever enters must also get through `outer`. */
  constructor(
    readonly size: number,
    readonly outer?: Gate,
  ) {
    this.#free = size;
  }

  /** Gives a promise only if the caller has to wait. */
  enter(): Promise<void> | undefined {
    if (this.#free === 0)
      return new Promise<void>((resolve) => this.#waiting.push(resolve)).then(() => this.outer?.enter());
    this.#free--;
    return this.outer?.enter();
  }

  leave(): void {
    this.outer?.leave();
    if (this.#next === this.#waiting.length) {
      this.#free++;
      return;
    }
    const admit = this.#waiting[this.#next++];
    if (this.#next * 2 >= this.#waiting.length) {
      this.#waiting = this.#waiting.slice(this.#next);
      this.#next = 0;
    }
    admit();
  }
}
