import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Amount } from '../../workers/sums/amounts.js';
import { scriptPath } from '../../workers/system/scripts.js';
import type { GroupUsage, UsageTree } from '../api/du.js';
import {
  type Exact,
  KINDS,
  type PageData,
  type Row,
  type Section,
  type SummaryRow,
  type Traits,
} from '../page/data.js';
import type { UsageNode } from '../usage/node.js';
import type { Sketched } from '../usage/sketch.js';
import { CROWDED_ADVICE, formatGrowth, formatSize, labelOf } from '../usage/wording.js';
import { timeOf } from './index-info.js';
import type { Report } from './report-data.js';
import { growthPanels, headlineOf, relativeTo, remarksOn } from './report-words.js';
import { counted, withCommas } from './status.js';

const GROUP_ROWS = 10;
const MAX_KEYS = 1000;

function exact(amount: Amount): Exact {
  return amount <= Number.MAX_SAFE_INTEGER ? Number(amount) : String(amount);
}

function sectionsOf(report: Report): Section[] {
  const { root, total, tree, largestFiles, groups, crowded, growth } = report;
  const row = (label: string, bytes: bigint, depth?: number): SummaryRow => ({
    label,
    figure: formatSize(bytes),
    share: Number(bytes) / Number(total.bytes) || 0,
    depth,
  });
  const branches = ({ name, bytes, complete, children }: UsageTree, depth: number): SummaryRow[] => [
    row(complete ? name : `${name} (incomplete)`, bytes, depth),
    ...children.flatMap((child) => branches(child, depth + 1)),
  ];
  const panel = (title: string, all: (GroupUsage & { name?: string })[]): Section => {
    const rows = all.slice(0, GROUP_ROWS).map(({ key, name, bytes }) => row(name ?? labelOf(key), bytes));
    const rest = all.slice(GROUP_ROWS);
    const restBytes = rest.reduce((sum, { bytes }) => sum + bytes, 0n);
    return { title, rows: rest.length > 0 ? [...rows, row(`(${withCommas(rest.length)} more)`, restBytes)] : rows };
  };
  return [
    ...growthPanels(root, growth).map(({ title, rows }) => ({
      title,
      rows: rows.map(({ label, growth: bytes, share }) => ({ label, figure: formatGrowth(bytes), share })),
    })),
    { title: 'Largest directories', rows: branches(tree, 0) },
    { title: 'Largest files', rows: largestFiles.map(({ path, bytes }) => row(relativeTo(root, path), bytes)) },
    panel('By owner', groups.owner),
    panel('By age', groups.age),
    panel('By extension', groups.extension),
    {
      title: 'Crowded directories',
      note: CROWDED_ADVICE,
      rows: crowded.slice(0, GROUP_ROWS).map(({ path, entries, levels }) => ({
        label: `${relativeTo(root, path)} (${counted(levels, 'level', 'levels')})`,
        figure: withCommas(entries),
      })),
    },
  ].filter(({ rows }) => rows.length > 0);
}

function rowsOf(items: Sketched[], hasGrowth: boolean): { rows: Row[]; traits: Traits[] } {
  const depthOf = ({ node, name }: Sketched): number => node.depth + Number(name !== undefined);
  const numbers = new Map<UsageNode, number>();
  const traits = new Map<string, number>();
  const rows = items
    .toSorted((a, b) => depthOf(a) - depthOf(b))
    .map(({ node, name, amounts, mains, before }, number): Row => {
      let above = name === undefined ? node.parent : node;
      let shown = name ?? node.name;
      // A directory that was counted under another name has no row.
      for (; above && !numbers.has(above); above = above.parent) shown = `${above.name}/${shown}`;
      if (name === undefined) numbers.set(node, number);
      const key = JSON.stringify(mains);
      if (!traits.has(key)) traits.set(key, traits.size);
      const isFile = name !== undefined || (node.own.files > 0 && node.total.directories === 0 && node.entries === 0);
      const kind = isFile ? KINDS.file : node.complete ? KINDS.directory : KINDS.incomplete;
      const row: Row = [
        above ? numbers.get(above)! : -1,
        shown,
        kind,
        exact(amounts.bytes),
        amounts.files,
        traits.get(key)!,
      ];
      if (hasGrowth) row.push(before === undefined ? null : exact(before));
      return row;
    });
  return { rows, traits: [...traits.keys()].map((key) => JSON.parse(key) as Traits) };
}

/** One file, which may run its own script and style and fetch nothing. Names are only ever in its JSON. */
export function toHtml(report: Report, items: Sketched[], startedAt: Date): string {
  const { rows, traits } = rowsOf(items, report.growth !== undefined);
  rows[0][1] = report.root;
  const data: PageData = {
    headline: headlineOf(report),
    scanned: `Scanned ${timeOf(report.index?.startedAt ?? startedAt)}.`,
    remarks: remarksOn(report, false),
    hasGrowth: report.growth !== undefined,
    rows,
    traits,
    owners: report.groups.owner.slice(0, MAX_KEYS).map(({ key, name }) => [key, name ?? key]),
    sections: sectionsOf(report),
  };
  const [script, style, body] = ['js', 'css', 'html'].map((kind) =>
    readFileSync(scriptPath(`widewalk-page.${kind}`), 'utf8'),
  );
  const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
  const policy = `default-src 'none'; script-src ${hashOf(script)}; style-src ${hashOf(style)}; base-uri 'none'; form-action 'none'`;
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Disk usage</title>
<style>${style}</style>
${body}
<script type="application/json" id="data">${JSON.stringify(data).replaceAll('<', '\\u003c')}</script>
<script>${script}</script>
</html>
`;
}
