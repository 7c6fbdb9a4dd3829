import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { scriptPath } from '../../workers/system/scripts.js';
import type { UsageTree } from '../api/du.js';
import type { Group, PageData, Section, SummaryRow } from '../page/data.js';
import type { Sketch } from '../usage/sketch.js';
import { CROWDED_ADVICE, formatGrowth, formatSize } from '../usage/wording.js';
import { timeOf } from './index-info.js';
import type { Report } from './report-data.js';
import { embed, fitTree } from './report-rows.js';
import { groupPanels, growthPanels, headlineOf, relativeTo, remarksOn } from './report-words.js';
import { counted, withCommas } from './status.js';

const MAX_OWNER_NAMES = 1000;

function sectionsOf(report: Report, top: number, groups: Group[]): Section[] {
  const { root, total, tree, largestFiles, crowded } = report;
  const below = (path: string): string => (path === root ? '' : relativeTo(root, path));
  const row = (label: string, bytes: bigint, more: Partial<SummaryRow>): SummaryRow => ({
    label,
    figure: formatSize(bytes),
    share: Number(bytes) / Number(total.bytes) || 0,
    ...more,
  });
  const branches = ({ name, path, bytes, complete, children }: UsageTree, depth: number): SummaryRow[] => [
    row(complete ? name : `${name} (incomplete)`, bytes, { depth, path: below(path) }),
    ...children.flatMap((child) => branches(child, depth + 1)),
  ];
  const groupOf = (grouping: string, key?: string): Group | undefined =>
    groups.find((group) => group.grouping === grouping && group.key === key);
  return [
    ...growthPanels(report, top).map(({ title, rows }) => ({
      title,
      rows: rows.map(({ label, path, owner, growth, share }) => ({
        label,
        figure: formatGrowth(growth),
        share,
        path: path && below(path),
        group: groupOf('owner', owner),
      })),
    })),
    { title: 'Largest directories', rows: branches(tree, 0) },
    {
      title: 'Largest files',
      rows: largestFiles.map(({ path, bytes }) => row(relativeTo(root, path), bytes, { path: below(path) })),
    },
    ...groupPanels(report, top).map(({ title, grouping, rows }) => ({
      title,
      rows: rows.map(({ label, key, bytes, files }) => row(label, bytes, { files, group: groupOf(grouping, key) })),
    })),
    {
      title: 'Crowded directories',
      note: (crowded.length > top ? `There are ${withCommas(crowded.length - top)} more. ` : '') + CROWDED_ADVICE,
      rows: crowded.slice(0, top).map(({ path, entries, levels }) => ({
        label: `${relativeTo(root, path)} (${counted(levels, 'level', 'levels')})`,
        figure: withCommas(entries),
        path: below(path),
      })),
    },
  ].filter(({ rows }) => rows.length > 0);
}

/** One file, whose content security policy allows no request. */
export function toHtml(report: Report, top: number, sketch: Sketch, startedAt: Date): string {
  const hasGrowth = report.growth !== undefined;
  const ranked = new Set([
    ...groupPanels(report, top).flatMap(({ grouping, rows }) => rows.map(({ key }) => `${grouping} ${key}`)),
    ...growthPanels(report, top).flatMap(({ rows }) => rows.map(({ owner }) => `owner ${owner}`)),
  ]);
  const tree = fitTree(sketch, ({ grouping, key }) => ranked.has(`${grouping} ${key}`), hasGrowth);
  tree.rows[0][1] = report.root;
  const data: PageData = {
    headline: headlineOf(report),
    scanned: `Scanned ${timeOf(report.index?.startedAt ?? startedAt)}.`,
    remarks: remarksOn(report, false),
    hasGrowth,
    ...tree,
    owners: report.groups.owner.slice(0, MAX_OWNER_NAMES).map(({ key, name }) => [key, name ?? key]),
    sections: sectionsOf(report, top, tree.groups),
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
<script type="application/json" id="data">${embed(data)}</script>
<script>${script}</script>
</html>
`;
}
