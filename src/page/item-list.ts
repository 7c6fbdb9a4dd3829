import { byId } from './dom.js';
import type { Item } from './tree.js';

/** Rows are made in runs of this many, as they are scrolled to. */
const RUN = 200;

/** The sorted list beside the picture. */
export class List {
  readonly element = byId('list');
  items: Item[] = [];
  #rowOf!: (item: Item) => HTMLElement;
  #chosen?: HTMLElement;

  constructor() {
    const list = this.element;
    list.addEventListener('scroll', () => {
      if (list.scrollTop + 2 * list.clientHeight > list.scrollHeight) this.#extend(list.childElementCount + 1);
    });
  }

  show(items: Item[], rowOf: (item: Item) => HTMLElement): void {
    this.items = items;
    this.#rowOf = rowOf;
    this.element.replaceChildren();
    this.element.scrollTop = 0;
    this.#extend(1);
  }

  #extend(count: number): void {
    for (const item of this.items.slice(this.element.childElementCount, Math.ceil(count / RUN) * RUN)) {
      const row = this.element.appendChild(this.#rowOf(item));
      row.id = `item-${item.id}`;
      row.setAttribute('role', 'option');
      row.setAttribute('aria-selected', 'false');
    }
  }

  itemOf({ target }: Event): Item | undefined {
    return this.items[[...this.element.children].indexOf((target as HTMLElement).closest('li')!)];
  }

  select(item: Item | undefined): void {
    const list = this.element;
    const at = this.items.indexOf(item!);
    this.#extend(at + 1);
    this.#chosen?.setAttribute('aria-selected', 'false');
    const row = (this.#chosen = list.children[at] as HTMLElement | undefined);
    list.setAttribute('aria-activedescendant', row?.id ?? '');
    if (!row) return;
    row.setAttribute('aria-selected', 'true');
    // Not scrollIntoView, which would move the whole page in a narrow window.
    list.scrollTop = Math.max(
      Math.min(list.scrollTop, row.offsetTop),
      row.offsetTop + row.offsetHeight - list.clientHeight,
    );
  }
}
