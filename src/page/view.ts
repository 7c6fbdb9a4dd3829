import { formatGrowth, formatShare, formatSize, labelOf } from '../usage/wording.js';
import { colouring, type Grouping, mainOf } from './colours.js';
import type { PageData } from './data.js';
import { byId, element, swatch } from './dom.js';
import { List } from './list.js';
import { Treemap } from './map.js';
import { counted, visible } from './text.js';
import { type Item, largestFirst, lineOf, type Measure, pathOf, plant, search, weightOf } from './tree.js';

const MAX_CRUMBS = 12;

/** Shows one directory as the controls say, and keeps the selection. */
export class View {
  readonly map = new Treemap();
  readonly list = new List();
  readonly items: Item[];
  top: Item;
  selected?: Item;
  readonly #data: PageData;
  readonly #owners: Map<string, string>;
  #found?: Item[];

  constructor(data: PageData) {
    this.#data = data;
    this.#owners = new Map(data.owners);
    this.items = plant(data);
    this.top = this.items[0];
  }

  get #measure(): Measure {
    return byId<HTMLSelectElement>('size').value as Measure;
  }

  #growthOf({ bytes, before }: Item): string {
    return before === undefined ? 'unknown' : formatGrowth(bytes - before);
  }

  describe(item: Item): HTMLElement[] {
    const { kind, bytes, files, isComplete } = item;
    const [owner, age] = (['owner', 'age'] as const).map((grouping) => mainOf(item, grouping, this.#measure));
    const mostly = kind === 'file' ? '' : 'mainly ';
    const lines = [
      kind === 'folded' && item.name,
      `${formatSize(bytes)} (${bytes.toLocaleString('en-US')} bytes), ${counted(files, 'file')}`,
      kind !== 'folded' &&
        owner !== undefined &&
        `Owner: ${mostly}${visible(this.#owners.get(owner) ?? owner)}. Age: ${mostly}${age === 'older' ? 'over a year' : labelOf(age!)}.`,
      this.#data.hasGrowth && `Growth: ${this.#growthOf(item)}`,
      !isComplete && 'Incomplete: something in it could not be read.',
    ];
    return [
      element('p', 'path', visible(pathOf(item))),
      ...lines.filter((line) => line !== false).map((line) => element('p', '', line)),
    ];
  }

  #showCrumbs(): void {
    const line = lineOf(this.top);
    const cut = Math.max(0, line.length - MAX_CRUMBS);
    const links = [line[0], ...line.slice(cut + 1)].map((item, at) =>
      Object.assign(element('a', '', (cut > 0 && at === 1 ? '…/' : '') + visible(item.name)), { href: `#${item.id}` }),
    );
    byId('crumbs').replaceChildren(...links);
  }

  render(): void {
    const { top, items } = this;
    const measure = this.#measure;
    const by = byId<HTMLSelectElement>('colour').value as Grouping | 'growth';
    const { legend, colourOf } = colouring(by, measure, this.#data, items);
    const figureOf = (item: Item): string =>
      measure === 'bytes' ? formatSize(item.bytes) : counted(item.files, 'file');
    const text = byId<HTMLInputElement>('search').value;
    const found = (this.#found = text === '' ? undefined : search(items, text));
    const whole = weightOf(found ? items[0] : top, measure);
    const rootLength = pathOf(items[0]).replace(/\/$/, '').length + 1;
    this.map.draw(top, measure, colourOf, figureOf);
    this.list.show(largestFirst(found ?? top.children, measure), (item) => {
      const name = visible(found ? pathOf(item).slice(rootLength) : item.name) + (item.kind === 'directory' ? '/' : '');
      return element(
        'li',
        `row ${item.kind}`,
        swatch(colourOf(item)),
        element('span', 'name', name),
        item.isComplete ? '' : element('span', 'flag', 'incomplete'),
        element('span', 'figure', figureOf(item)),
        by === 'growth'
          ? element('span', 'figure', this.#growthOf(item))
          : element('span', 'share', formatShare(weightOf(item, measure) / whole || 0)),
      );
    });
    const hasFolded = items.some(({ kind, files, children }) => kind !== 'file' && files > 0 && children.length === 0);
    byId('caption').textContent = found
      ? counted(found.length, 'match', 'matches') + (hasFolded ? '; folded files are not searched' : '')
      : `${formatSize(top.bytes)} in ${counted(top.files, 'file')}${top.files > 0 && top.kind === 'directory' && top.children.length === 0 ? ', all too small to list' : ''}`;
    byId('legend').replaceChildren(
      ...legend.map(([label, colour]) => element('li', '', swatch(colour), visible(label))),
      hasFolded ? element('li', 'note', 'Faded tiles hold what is too small to show.') : '',
    );
    this.#showCrumbs();
    this.select(this.selected);
  }

  select(item: Item | undefined): void {
    this.selected = item;
    this.map.mark(item, this.#found);
    this.list.select(this.#found ? item : item && lineOf(item).find(({ parent }) => parent === this.top));
    byId('details').replaceChildren(...this.describe(item ?? this.top));
    byId('copy').textContent = 'Copy path';
  }
}
