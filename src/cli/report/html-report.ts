import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { Mounts } from '../../../workers/shared/system/mounts.js';
import { scriptPath } from '../../../workers/shared/system/scripts.js';
import type { UsageTree } from '../../api/du.js';
import type { Group, PageData, Section, SummaryRow } from '../../page/data.js';
import type { Sketch } from '../../usage/sketch.js';
import { CROWDED_ADVICE, formatGrowth, formatSize } from '../../usage/wording.js';
import { accountNames } from '../output/account-names.js';
import { timeOf } from '../output/index-info.js';
import type { Report } from './report-data.js';
import { embed, fitTree } from './rows.js';
import {
  directoriesTitle,
  failurePanel,
  groupPanels,
  growthPanels,
  headlineOf,
  relativeTo,
  remarksOn,
  shareOf,
} from './words.js';
import { counted, withCommas } from '../output/status.js';

const MAX_ACCOUNT_NAMES = 1000;
const MAX_FAILURE_CHARACTERS = 10_000;

function failuresOf(report: Report): Section {
  let characters = 0;
  const fitting = report.failures.filter(({ path }) => (characters += path.length + 30) < MAX_FAILURE_CHARACTERS);
  const { rows, more } = failurePanel(report, Math.max(1, fitting.length));
  return {
    title: 'Could not be read',
    note: more > 0 ? `There are ${withCommas(more)} more, which the command named on standard error.` : '',
    rows: rows.map(({ path, code }) => ({
      label: path,
      figure: code,
      path: path === report.root ? '' : path,
      isNear: true,
    })),
  };
}

function sectionsOf(report: Report, top: number, groups: Group[], fullRoot: string): Section[] {
  const { root, by, tree, largestFiles, crowded } = report;
  const below = (path: string): string => (path === root ? '' : relativeTo(root, path));
  const row = (label: string, bytes: bigint, more: Partial<SummaryRow>): SummaryRow => ({
    label,
    figure: formatSize(bytes),
    share: shareOf(report, { bytes, files: more.files }),
    ...more,
  });
  const branches = ({ name, path, bytes, files, complete, children }: UsageTree, depth: number): SummaryRow[] => [
    row(complete ? name : `${name} (incomplete)`, bytes, {
      depth,
      path: below(path),
      files: by === 'files' ? files : undefined,
    }),
    ...children.flatMap((child) => branches(child, depth + 1)),
  ];
  const groupOf = (grouping: string, key?: string): Group | undefined =>
    groups.find((group) => group.grouping === grouping && group.key === key);
  return [
    failuresOf(report),
    ...growthPanels(report, top).map(({ title, rows }) => ({
      title,
      rows: rows.map(({ label, isRemoved, path, owner, growth, share }) => ({
        label,
        figure: formatGrowth(growth),
        share,
        path: path && below(path),
        isNear: isRemoved,
        group: groupOf('owner', owner),
      })),
    })),
    { title: directoriesTitle(report), rows: branches({ ...tree, name: fullRoot }, 0) },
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

function accountsOf(groups: Group[]): PageData['accounts'] {
  return (['owner', 'group'] as const).flatMap((grouping) => {
    const keys = groups.flatMap((group) => (group.grouping === grouping ? group.key : [])).slice(0, MAX_ACCOUNT_NAMES);
    const names = accountNames(grouping, keys);
    return keys.flatMap((key): PageData['accounts'] => {
      const name = names.get(Number(key));
      return name === undefined ? [] : [[`${grouping} ${key}`, name]];
    });
  });
}

/** One file, whose content security policy allows no request. */
export function toHtml(report: Report, top: number, sketch: Sketch, startedAt: Date, rootPath: string): string {
  // After a link, `..` does not undo the name before it.
  const fullRoot = /\/\.\.(\/|$)/.test(rootPath) ? posix.normalize(new Mounts().resolve(rootPath)) : rootPath;
  const hasGrowth = report.growth !== undefined;
  const ranked = new Set([
    ...groupPanels(report, top).flatMap(({ grouping, rows }) => rows.map(({ key }) => `${grouping} ${key}`)),
    ...growthPanels(report, top).flatMap(({ rows }) => rows.map(({ owner }) => `owner ${owner}`)),
  ]);
  const tree = fitTree(sketch, ({ grouping, key }) => ranked.has(`${grouping} ${key}`), hasGrowth);
  tree.rows[0][1] = fullRoot;
  const data: PageData = {
    headline: headlineOf(report),
    scanned: `Scanned ${timeOf(report.index?.startedAt ?? startedAt)}.`,
    remarks: remarksOn(report, false),
    hasGrowth,
    ...tree,
    accounts: accountsOf(tree.groups),
    by: report.by,
    sections: sectionsOf(report, top, tree.groups, fullRoot),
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
