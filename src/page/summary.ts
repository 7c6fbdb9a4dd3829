import { addressOf } from './address.js';
import type { PageData, SummaryRow } from './data.js';
import { byId, element, link } from './dom.js';
import { counted, visible } from './text.js';

function rowOf({ label, figure, files, path, group, share, depth = 0 }: SummaryRow): HTMLElement {
  const text = visible(label);
  const name =
    path !== undefined || group ? link(addressOf(path ?? '', group), 'name', text) : element('span', 'name', text);
  name.style.paddingLeft = `${Math.min(depth, 8) * 12}px`;
  const count = files === undefined ? '' : element('span', 'figure note', counted(files, 'file'));
  const row = element('li', 'row', name, count, element('span', 'figure', figure));
  if (share === undefined) return row;
  row.appendChild(element('span', 'bar')).appendChild(element('span', '')).style.width = `${share * 100}%`;
  return row;
}

/** The parts of the page that never change. */
export function showSummary({ rows, headline, scanned, remarks, sections }: PageData): void {
  const root = visible(rows[0][1]);
  document.title = `Disk usage of ${root}`;
  byId('root').textContent = root;
  byId('headline').textContent = `${headline}. ${scanned}`;
  byId('remarks').append(...remarks.map((remark) => element('li', '', visible(remark))));
  for (const { title, rows: entries, note = '' } of sections) {
    const list = element('ul', '', ...entries.map(rowOf));
    byId('summary').append(element('section', '', element('h2', '', title), list, element('p', 'note', note)));
  }
}
