/** The page's entry: it ties the pointer, the keys and the browser's history to the view. */
import { readAddress, type Settings } from './address.js';
import type { PageData } from './data.js';
import { byId } from './dom.js';
import { copyable, visible } from './text.js';
import { type Item, ancestry, pathOf } from './tree.js';
import { View } from './view.js';

const STEPS: Record<string, number> = {
  ArrowDown: 1,
  ArrowUp: -1,
  PageDown: 15,
  PageUp: -15,
  End: Infinity,
  Home: -Infinity,
};
const TIP_OFFSET = 14;

const data = JSON.parse(byId('data').textContent) as PageData;
const view = new View(data, (sort) => change({ sort }));
const { list, map } = view;
const search = byId<HTMLInputElement>('search');
const size = byId<HTMLSelectElement>('size');
const colour = byId<HTMLSelectElement>('colour');
const only = byId<HTMLSelectElement>('only');
const theme = byId<HTMLSelectElement>('theme');
const usualColour = data.hasGrowth ? 'growth' : 'extension';
const tip = byId('tip');
const prefersDark = matchMedia('(prefers-color-scheme: dark)');

/** An address may be typed, or come from a page that has other choices. */
function choose(control: HTMLSelectElement, value: string | undefined, usual: string): string {
  control.value = [...control.options].some((option) => option.value === value) ? value! : usual;
  return control.value === usual ? '' : control.value;
}

function applyTheme(): void {
  document.documentElement.dataset.theme = theme.value || (prefersDark.matches ? 'dark' : 'light');
}

/** The address says what is shown, so the back button and bookmarks work. */
function followAddress(): void {
  const { item, group, settings, missing } = readAddress(location.hash, view.items[0], data.groups, view.accounts);
  const left = view.top;
  view.top = item.kind === 'file' ? (item.parent ?? item) : item;
  view.group = group;
  view.settings = {
    ...settings,
    // The page does not know a group's older size.
    size: choose(size, group && settings.size === 'growth' ? '' : settings.size, data.by),
    colour: choose(colour, group?.grouping ?? settings.colour, usualColour),
    theme: choose(theme, settings.theme, ''),
  };
  if (search.value !== settings.search) search.value = settings.search!;
  applyTheme();
  const isBelow = (each?: Item): boolean =>
    each !== undefined && each !== view.top && ancestry(each).includes(view.top);
  // A search lists the whole tree, wherever the picture is.
  view.selected =
    [item, view.selected, left].find(isBelow) ?? (settings.search && left === view.top ? view.selected : undefined);
  byId('missing').hidden = missing.length === 0;
  byId('missing').textContent = `Not on this page, because it is gone or too small: ${visible(missing.join(', '))}`;
  tip.hidden = true;
  view.render();
}

function goTo(address: string): void {
  if (address !== (location.hash || '#/')) history.pushState(null, '', address);
  followAddress();
}

/** Stays in the directory, and keeps a search. */
function change(changes: Settings, keepsGroup = true): void {
  goTo(view.addressOf(view.top, keepsGroup ? view.group : undefined, { search: search.value, ...changes }));
}

/** A search is one step of the history, however many keys it takes. */
function onSearch(): void {
  if (!view.settings.search) return change({});
  history.replaceState(null, '', view.addressOf(view.top, view.group, { search: search.value }));
  followAddress();
}

function zoomTo(item: Item): void {
  goTo(view.addressOf(item, view.group));
}

/** The details, and so the path that is copied, are then those of the directory. */
function zoomInto(directory: Item, toward?: Item): void {
  zoomTo(directory);
  view.select(undefined, toward ?? list.items[0]);
}

function open(item: Item | undefined): void {
  if (!item) return;
  if (item.kind === 'directory') return zoomInto(item);
  view.selected = item;
  zoomTo(item.parent ?? item);
}

function onMapClick(event: MouseEvent): void {
  const item = map.itemAt(event);
  const step = item && ancestry(item).find(({ parent }) => parent === view.top);
  if (step?.kind === 'directory') zoomInto(step, item === step ? undefined : item);
  else view.select(item);
}

function onHover(event: MouseEvent): void {
  const item = map.itemAt(event);
  tip.hidden = !item;
  if (!item) return;
  tip.replaceChildren(...view.describe(item));
  tip.style.left = '0';
  const place = (at: number, size: number, room: number): string =>
    `${Math.max(0, at + TIP_OFFSET + size > room ? at - TIP_OFFSET - size : at + TIP_OFFSET)}px`;
  tip.style.top = place(event.clientY, tip.offsetHeight, innerHeight);
  tip.style.left = place(event.clientX, tip.offsetWidth, document.documentElement.clientWidth);
}

function onListKey(event: KeyboardEvent): void {
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  const line = view.cursor ? ancestry(view.cursor) : [];
  const at = list.items.indexOf(line.findLast((item) => list.items.includes(item))!);
  if (event.key in STEPS) view.select(list.items[Math.max(0, Math.min(at + STEPS[event.key], list.items.length - 1))]);
  else if (event.key === 'Enter' || event.key === 'ArrowRight') open(list.items[at]);
  else if (event.key === 'ArrowLeft' || event.key === 'Backspace') zoomTo(view.top.parent ?? view.top);
  else return;
  event.preventDefault();
}

async function copyPath(): Promise<void> {
  try {
    await navigator.clipboard.writeText(copyable(pathOf(view.selected ?? view.top)));
    byId('copy').textContent = 'Copied';
  } catch {
    // A page served without TLS has no clipboard.
    getSelection()!.selectAllChildren(byId('details').firstChild!);
    byId('copy').textContent = 'Press Ctrl-C';
  }
}

/** The legend and the caption are made anew by each click, so the keyboard's focus goes to the list. */
function onLinkClick(event: MouseEvent): void {
  const address = (event.target as HTMLElement).closest('a')?.getAttribute('href');
  if (!address || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  goTo(address);
  if (byId('summary').contains(event.target as Node)) scrollTo(0, 0);
  list.element.focus({ preventScroll: true });
}

if (data.hasGrowth) {
  size.append(new Option('Growth', 'growth'));
  colour.append(new Option('Growth', 'growth'));
}
followAddress();
performance.mark('drawn');

addEventListener('popstate', followAddress);
addEventListener('click', onLinkClick);
addEventListener('resize', () => view.render());
prefersDark.addEventListener('change', followAddress);
size.addEventListener('input', () =>
  change({ size: size.value === data.by ? '' : size.value }, size.value !== 'growth'),
);
colour.addEventListener('input', () => change({ colour: colour.value === usualColour ? '' : colour.value }, false));
theme.addEventListener('input', () => change({ theme: theme.value }));
only.addEventListener('input', () =>
  goTo(view.addressOf(view.top, only.value ? data.groups[Number(only.value)] : undefined, { search: search.value })),
);
search.addEventListener('input', onSearch);
byId('marks').addEventListener('click', onMapClick);
byId('marks').addEventListener('mousemove', onHover);
byId('marks').addEventListener('mouseleave', () => (tip.hidden = true));
byId('copy').addEventListener('click', copyPath);
list.element.addEventListener('click', (event) => view.select(list.itemOf(event)));
list.element.addEventListener('dblclick', (event) => open(list.itemOf(event)));
list.element.addEventListener('keydown', onListKey);
search.addEventListener('keydown', ({ key }) => {
  if (key !== 'Enter' && key !== 'ArrowDown') return;
  list.element.focus();
  view.select(list.items[0]);
});
addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.target === search) return;
  event.preventDefault();
  search.focus();
});
