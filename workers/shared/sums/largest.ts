import { comparePaths } from '../names/order.js';
import type { Amount } from './amounts.js';

interface Sized {
  path: string;
  bytes: Amount;
}

/** Larger first, and of two equal ones the first by path, so that the order of arrival decides nothing. */
export function bySize(a: Sized, b: Sized): number {
  return a.bytes > b.bytes ? -1 : a.bytes < b.bytes ? 1 : comparePaths(a.path, b.path);
}

/** The largest of what it is offered. What takes no space is not among the largest. */
export class Largest<Item extends Sized> {
  readonly #limit: number;
  #items: Item[] = [];
  /** The last of the largest, when they were last sorted out. */
  #cutOff?: Item;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** False if an item of this size need not be offered. */
  mayTake(bytes: Amount): boolean {
    return this.#limit > 0 && bytes > 0 && (this.#cutOff === undefined || bytes >= this.#cutOff.bytes);
  }

  /** False if the item is certainly not among the largest. */
  mayRank(item: Sized): boolean {
    return this.mayTake(item.bytes) && !(this.#cutOff && bySize(item, this.#cutOff) > 0);
  }

  /** Keeps the item if it may rank, and returns whether it did. */
  offer(item: Item): boolean {
    if (!this.mayRank(item)) return false;
    if (this.#items.push(item) >= 2 * this.#limit) this.#cutOff = this.items().at(-1);
    return true;
  }

  items(): Item[] {
    return (this.#items = this.#items.sort(bySize).slice(0, this.#limit));
  }
}
