import { formatSize, labelOf } from '../usage/wording.js';
import { addressOf, readAddress, type Settings } from './address.js';
import { type Colouring, colouring, mainOf } from './colours.js';
import { Columns } from './list-columns.js';
import type { Group, Grouping, PageData } from './data.js';
import { byId, element, link, swatch } from './dom.js';
import { List } from './item-list.js';
import { Treemap } from './map.js';
import { describeGrowth, type Measure, Scale } from './scale.js';
import { showSummary, type SummaryLinks } from './summary.js';
import { counted, visible } from './text.js';
import { type Item, ancestry, pathOf, buildTree, search } from './tree.js';

const MAX_CRUMBS = 12;

/** Shows one directory as the controls say, and keeps the selection. */
export class View {
  readonly map = new Treemap();
  readonly list = new List();
  readonly items: Item[];
  top: Item;
  /** Only this group's files are shown. */
  group?: Group;
  settings: Settings = {};
  selected?: Item;
  /** With nothing selected: the row from which the keys go on. The details are then those of `top`. */
  cursor?: Item;
  readonly accounts: Map<string, string>;
  readonly #summaryLinks: SummaryLinks;
  readonly #data: PageData;
  readonly #columns: Columns;
  readonly #hasFolded: boolean;
  #scale!: Scale;
  #found?: Item[];

  constructor(data: PageData, onSort: (order: string) => void) {
    this.#data = data;
    this.#summaryLinks = showSummary(data);
    this.accounts = new Map(data.accounts);
    this.#columns = new Columns(data.hasGrowth, onSort);
    this.items = buildTree(data);
    this.top = this.items[0];
    this.#hasFolded = this.items.some(({ kind, files, children }) => kind !== 'file' && files > 0 && !children.length);
  }

  /** Going somewhere keeps the settings, and ends a search. A group brings its own colour, and has no older size. */
  addressOf(target: Item | string, group: Pick<Group, 'grouping' | 'key'> | undefined, changes: Settings = {}): string {
    const settings = { ...this.settings, search: '', ...changes };
    if (group) settings.colour = '';
    if (group && settings.size === 'growth') settings.size = '';
    return addressOf(target, group, settings);
  }

  #labelOf({ grouping, key }: Pick<Group, 'grouping' | 'key'>): string {
    return visible(this.accounts.get(`${grouping} ${key}`) ?? labelOf(key));
  }

  /** Such as "4.0 GiB in 12 files". */
  #sumOf(item: Item): string {
    const { bytes, files } = this.#scale.amountsOf(item);
    const only = this.group ? `Only ${this.group.grouping} ${this.#labelOf(this.group)}: ` : '';
    return `${only}${formatSize(bytes)} in ${counted(files, 'file')}`;
  }

  describe(item: Item): HTMLElement[] {
    const { kind, bytes, files, isComplete } = item;
    const [owner, age, group] = (['owner', 'age', 'group'] as const).map((grouping) =>
      mainOf(item, grouping, this.#scale.measure),
    );
    const mostly = kind === 'file' ? '' : 'mainly ';
    const lines = [
      kind === 'folded' && item.name,
      `${formatSize(bytes)} (${bytes.toLocaleString('en-US')} bytes), ${counted(files, 'file')}`,
      !isComplete && 'Incomplete: something in it could not be read.',
      this.group !== undefined && kind !== 'file' && this.#sumOf(item),
      kind !== 'folded' &&
        owner !== undefined &&
        `Owner: ${mostly}${this.#labelOf({ grouping: 'owner', key: owner })}. Age: ${mostly}${labelOf(age!)} since modified. Group: ${mostly}${this.#labelOf({ grouping: 'group', key: group! })}.`,
      this.#data.hasGrowth && `Growth${this.group ? ' of all files' : ''}: ${describeGrowth(item)}`,
    ];
    return [
      element('p', 'path', visible(pathOf(item))),
      ...lines.filter((line) => line !== false).map((line) => element('p', '', line)),
    ];
  }

  #showCrumbs(): void {
    const line = ancestry(this.top);
    const cut = Math.max(0, line.length - MAX_CRUMBS);
    const links = [line[0], ...line.slice(cut + 1)].map((item, at) =>
      link(this.addressOf(item, this.group), '', (cut > 0 && at === 1 ? '…/' : '') + visible(item.name)),
    );
    byId('crumbs').replaceChildren(...links);
  }

  /** A group's entry leads to that group alone, and from there back to all files. */
  #showLegend({ legend }: Colouring): void {
    const entries = legend.map(([entry, colour]) => {
      if (typeof entry === 'string') return element('li', '', swatch(colour), entry);
      const isShown = entry === this.group;
      const label = link(
        this.addressOf(this.top, isShown ? undefined : entry),
        '',
        swatch(colour),
        this.#labelOf(entry),
      );
      label.ariaCurrent = String(isShown);
      return element('li', '', label);
    });
    const note = this.#hasFolded ? element('li', 'note', 'Faded tiles hold what is too small to show.') : '';
    byId('legend').replaceChildren(...entries, note);
  }

  /** The legend has room for a few groups, and this menu has all of their kind. */
  #showChoices(by: Grouping | 'growth'): void {
    const options = this.#data.groups.flatMap((group, at) =>
      group.grouping === by ? new Option(this.#labelOf(group), `${at}`, false, group === this.group) : [],
    );
    byId('only').replaceChildren(new Option('All', ''), ...options);
    byId<HTMLSelectElement>('only').disabled = options.length === 0;
  }

  #aimSummary(): void {
    for (const [link, { path = '', group, isNear }] of this.#summaryLinks) {
      const target = isNear ? readAddress(addressOf(path), this.items[0]).item : path;
      link.setAttribute('href', this.addressOf(target, group));
    }
  }

  #showList({ colourOf }: Colouring): void {
    const { top, items } = this;
    const [scale, found] = [this.#scale, this.#found];
    const rootLength = pathOf(items[0]).replace(/\/$/, '').length + 1;
    const nameOf = (item: Item): string => (found ? pathOf(item).slice(rootLength) : item.name);
    const whole = (found ? items[0] : top).children.reduce((sum, child) => sum + scale.weigh(child), 0);
    const listed = found ?? top.children.filter((child) => scale.includes(child));
    this.list.show(this.#columns.sort(listed, scale, nameOf), (item) => {
      const name = visible(nameOf(item)) + (item.kind === 'directory' ? '/' : '');
      return this.#columns.rowOf(item, scale, name, colourOf(item), whole && scale.weigh(item) / whole);
    });
  }

  #caption(): string {
    const { top } = this;
    if (this.#found) {
      return (
        counted(this.#found.length, 'match', 'matches') + (this.#hasFolded ? '; small files are not searched' : '')
      );
    }
    const isAllFolded = top.files > 0 && top.kind === 'directory' && top.children.length === 0;
    if (isAllFolded) return `${this.#sumOf(top)}, all too small to list`;
    return this.#sumOf(top) + (this.#scale.measure === 'growth' ? '; tiles count only what has grown' : '');
  }

  render(): void {
    const { top, items, group } = this;
    const measure = byId<HTMLSelectElement>('size').value as Measure;
    const by = byId<HTMLSelectElement>('colour').value as Grouping | 'growth';
    const text = byId<HTMLInputElement>('search').value;
    const colours = colouring(by, measure, this.#data.groups, group);
    const scale = (this.#scale = new Scale(measure, group, items, this.#data));
    this.#found = text === '' ? undefined : search(items, text).filter((item) => scale.includes(item));
    this.map.draw(top, scale, colours.colourOf);
    this.#columns.setOrder(this.settings.sort);
    this.#showList(colours);
    this.#showChoices(by);
    this.#aimSummary();
    this.#showLegend(colours);
    this.#showCrumbs();
    byId('caption').replaceChildren(this.#caption(), group ? link(this.addressOf(top, undefined), '', 'Show all') : '');
    // The page does not know a group's older size.
    byId('side').classList.toggle('narrowed', group !== undefined);
    this.select(this.selected && scale.includes(this.selected) ? this.selected : undefined);
  }

  select(item: Item | undefined, cursor = this.cursor): void {
    this.selected = item;
    this.cursor = item ?? cursor;
    this.map.mark(item, this.#found);
    const row = this.cursor;
    this.list.select(this.#found ? row : row && ancestry(row).find(({ parent }) => parent === this.top));
    this.list.element.classList.toggle('resting', item === undefined);
    byId('details').replaceChildren(...this.describe(item ?? this.top));
    byId('copy').textContent = 'Copy path';
  }
}
