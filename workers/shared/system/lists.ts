const OF_OBJECTS = [{}].slice(1);

/** V8 takes `[]` for a list of integers, and throws away the compiled code that pushes the first object into one. */
export function emptyList<Item>(): Item[] {
  return OF_OBJECTS.slice() as Item[];
}

/** An item's index in the one bag that holds it, or NOT_IN_BAG. */
export interface Bagged {
  indexInBag: number;
}
export const NOT_IN_BAG = -1;

/**
 * Short-lived items, in no order. A Set would do, but one that is always changing leaves its old tables to the next
 * full collection, and with them half of all the items that it ever held.
 */
export class Bag<Item extends Bagged> {
  readonly items: Item[] = emptyList();

  add(item: Item): Item {
    item.indexInBag = this.items.push(item) - 1;
    return item;
  }

  /** Returns whether the item was in the bag. The last item takes its place. */
  delete(item: Item): boolean {
    if (item.indexInBag === NOT_IN_BAG) return false;
    const last = this.items.pop()!;
    if (last !== item) this.items[(last.indexInBag = item.indexInBag)] = last;
    item.indexInBag = NOT_IN_BAG;
    return true;
  }
}
