/** The page's entry: it ties the pointer, the keys and the browser's history to the view. */
import { addressOf, readAddress } from './address.js';
import type { PageData } from './data.js';
import { byId } from './dom.js';
import { showSummary } from './summary.js';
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
const view = new View(data);
const { list, map } = view;
const search = byId<HTMLInputElement>('search');
const size = byId<HTMLSelectElement>('size');
const colour = byId<HTMLSelectElement>('colour');
const tip = byId('tip');
const prefersDark = matchMedia('(prefers-color-scheme: dark)');

/** The address says what is shown, so the back button and bookmarks work. */
function followAddress(): void {
  const { item, group, missing } = readAddress(location.hash, view.items[0], data.groups);
  const left = view.top;
  view.top = item.kind === 'file' ? (item.parent ?? item) : item;
  view.group = group;
  if (group) colour.value = group.grouping;
  // The page does not know a group's older size.
  if (group && size.value === 'growth') size.value = 'bytes';
  const isBelow = (each?: Item): boolean =>
    each !== undefined && each !== view.top && ancestry(each).includes(view.top);
  view.selected = [item, view.selected, left].find(isBelow);
  byId('missing').hidden = missing.length === 0;
  byId('missing').textContent = `Not on this page, because it is gone or too small: ${visible(missing.join(', '))}`;
  tip.hidden = true;
  view.render();
}

function goTo(address: string): void {
  search.value = '';
  if (address !== (location.hash || '#/')) history.pushState(null, '', address);
  followAddress();
}

function zoomTo(item: Item): void {
  goTo(addressOf(item, view.group));
}

function open(item: Item | undefined): void {
  if (!item) return;
  view.selected = item;
  zoomTo(item.kind === 'directory' ? item : (item.parent ?? item));
}

function onMapClick(event: MouseEvent): void {
  const item = map.itemAt(event);
  const step = item && ancestry(item).find(({ parent }) => parent === view.top);
  view.select(item);
  if (step?.kind === 'directory') zoomTo(step);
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
  const line = view.selected ? ancestry(view.selected) : [];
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

function applyTheme(): void {
  document.documentElement.dataset.theme =
    byId<HTMLSelectElement>('theme').value || (prefersDark.matches ? 'dark' : 'light');
}

function applyControls(): void {
  applyTheme();
  const leavesGroup = view.group && (colour.value !== view.group.grouping || size.value === 'growth');
  if (leavesGroup) goTo(addressOf(view.top));
  else view.render();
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

showSummary(data);
if (data.hasGrowth) {
  size.append(new Option('Growth', 'growth'));
  colour.append(new Option('Growth', 'growth', true, true));
}
applyTheme();
followAddress();
performance.mark('drawn');

addEventListener('popstate', followAddress);
addEventListener('click', onLinkClick);
addEventListener('resize', () => view.render());
prefersDark.addEventListener('change', applyControls);
byId('controls').addEventListener('input', applyControls);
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
