import { sortBy } from '../../workers/shared/names/order.js';
import type { Amount, Amounts } from '../../workers/shared/sums/amounts.js';

/** The files of one directory, for `du -a`. Millions are kept until the end, so none has an object or a string. */
export class FileList {
  #names: string[] | string = [];
  /** For each file its bytes, its length, and its time if it has one. */
  #values: Amount[] = [];
  #width = 2;

  add(name: string, { bytes, apparentBytes, latest }: Amounts): void {
    (this.#names as string[]).push(name);
    this.#values.push(bytes, apparentBytes);
    if (latest === undefined) return;
    this.#values.push(latest);
    this.#width = 3;
  }

  /** Sorts them by name. Nothing can be added afterwards. */
  pack(): void {
    const names = this.#names as string[];
    const order = sortBy(
      names.map((_, at) => at),
      'name',
      (at) => names[at],
    );
    const unsorted = this.#values;
    const width = this.#width;
    this.#values = unsorted.map((_, at) => unsorted[order[Math.floor(at / width)] * width + (at % width)]);
    this.#names = order.map((at) => names[at]).join('/');
  }

  names(): string[] {
    return (this.#names as string).split('/');
  }

  amountsAt(file: number): Amounts {
    const values = this.#values;
    const at = file * this.#width;
    const latest = this.#width > 2 ? (values[at + 2] as bigint) : undefined;
    return { bytes: values[at], apparentBytes: values[at + 1], files: 1, directories: 0, latest };
  }
}
