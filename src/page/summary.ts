import type { PageData, SummaryRow } from './data.js';
import { byId, element, link } from './dom.js';
import { counted, visible } from './text.js';

/** Where these links lead depends on the settings, so each is given its address later. */
export type SummaryLinks = Map<HTMLElement, SummaryRow>;

function rowOf(entry: SummaryRow, links: SummaryLinks): HTMLElement {
  const { label, figure, files, path, group, share, depth = 0 } = entry;
  const isLink = path !== undefined || group !== undefined;
  const name = isLink ? link('#/', 'name', visible(label)) : element('span', 'name', visible(label));
  if (isLink) links.set(name, entry);
  name.style.paddingLeft = `${Math.min(depth, 8) * 12}px`;
  const count = files === undefined ? '' : element('span', 'figure note', counted(files, 'file'));
  const row = element('li', 'row', name, count, element('span', 'figure', figure));
  if (share === undefined) return row;
  row.appendChild(element('span', 'bar')).appendChild(element('span', '')).style.width = `${share * 100}%`;
  return row;
}

/** The parts of the page that never change. */
export function showSummary({ rows, headline, scanned, remarks, sections }: PageData): SummaryLinks {
  const links: SummaryLinks = new Map();
  const root = visible(rows[0][1]);
  document.title = `Disk usage of ${root}`;
  byId('root').textContent = root;
  byId('headline').textContent = `${headline}. ${scanned}`;
  byId('remarks').append(...remarks.map((remark) => element('li', '', visible(remark))));
  for (const { title, rows: entries, note = '' } of sections) {
    const list = element('ul', '', ...entries.map((entry) => rowOf(entry, links)));
    byId('summary').append(element('section', '', element('h2', '', title), list, element('p', 'note', note)));
  }
  return links;
}
