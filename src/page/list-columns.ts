import { formatShare, formatSize } from '../usage/wording.js';
import { byId, element, swatch } from './dom.js';
import { describeGrowth, growthOf, type Scale } from './scale.js';
import type { Item } from './tree.js';

const TITLES = { name: 'Name', bytes: 'Size', files: 'Files', share: 'Share', growth: 'Growth' };

/** The word itself would leave the name no room. */
const INCOMPLETE = 'incomplete';

type Column = keyof typeof TITLES;

/** The list's columns, and the order that a click on their headings has chosen. */
export class Columns {
  readonly #buttons = new Map<Column, HTMLElement>();
  /** The share follows the picture's measure. */
  #sortedBy: Column = 'share';
  #isDescending = true;

  /** `onSort` gets the order that a click asks for. */
  constructor(hasGrowth: boolean, onSort: (order: string) => void) {
    for (const column of Object.keys(TITLES) as Column[]) {
      if (column === 'growth' && !hasGrowth) continue;
      const button = byId('columns').appendChild(element('button', `by-${column}`, TITLES[column]));
      this.#buttons.set(column, button);
      button.addEventListener('click', () => {
        const isDescending = column === this.#sortedBy ? !this.#isDescending : column !== 'name';
        onSort(isDescending && column === 'share' ? '' : `${isDescending ? '-' : ''}${column}`);
      });
    }
  }

  /** An order is a column, after a minus sign if it descends. Anything else is the usual order. */
  setOrder(order = ''): void {
    const column = order.replace(/^-/, '') as Column;
    const isKnown = this.#buttons.has(column);
    this.#sortedBy = isKnown ? column : 'share';
    this.#isDescending = !isKnown || order.startsWith('-');
    this.#markOrder();
  }

  #markOrder(): void {
    const order = this.#isDescending ? 'descending' : 'ascending';
    for (const [column, button] of this.#buttons) button.dataset.order = column === this.#sortedBy ? order : '';
    byId('list').ariaLabel = `Entries by ${TITLES[this.#sortedBy].toLowerCase()}, ${order}`;
  }

  sort(items: Item[], scale: Scale, nameOf: (item: Item) => string): Item[] {
    const column = this.#sortedBy;
    const sign = this.#isDescending ? -1 : 1;
    const { compare } = new Intl.Collator('en', { numeric: true });
    const byName = (a: Item, b: Item): number => compare(nameOf(a), nameOf(b));
    if (column === 'name') return items.toSorted((a, b) => sign * byName(a, b));
    const valueOf = (item: Item): number => {
      // An unknown growth comes last in either order.
      if (column === 'growth') return Number(growthOf(item) ?? sign * Infinity);
      return column === 'share' ? scale.weigh(item) : Number(scale.amountsOf(item)[column]);
    };
    return items.toSorted((a, b) => sign * (valueOf(a) - valueOf(b)) || byName(a, b));
  }

  rowOf(item: Item, scale: Scale, name: string, colour: string, share: number): HTMLElement {
    const { bytes, files } = scale.amountsOf(item);
    return element(
      'li',
      `row ${item.kind}`,
      swatch(colour),
      element('span', 'name', name),
      item.isComplete
        ? ''
        : Object.assign(element('span', 'flag', '⚠'), { title: INCOMPLETE, ariaLabel: INCOMPLETE, role: 'img' }),
      element('span', 'figure by-bytes', formatSize(bytes)),
      element('span', 'figure by-files', files.toLocaleString('en-US')),
      element('span', 'share by-share', formatShare(share)),
      this.#buttons.has('growth') ? element('span', 'figure by-growth', describeGrowth(item)) : '',
    );
  }
}
