/** What the report says in the same words on a terminal and on the page. */
import { isWithin, pathBelow } from '../../../workers/shared/names/paths.js';
import type { Grouping } from '../../../workers/shared/protocol/plan.js';
import type { Usage } from '../../../workers/shared/protocol/task.js';
import type { GroupUsage } from '../../api/du.js';
import type { DirectoryGrowth, Growth } from '../../usage/growth.js';
import { formatGrowth, formatSize, labelOf } from '../../usage/wording.js';
import { describeIndex, omissionsOf, timeOf } from '../output/index-info.js';
import type { Failed, Report } from './report-data.js';
import { counted, withCommas } from '../output/status.js';

export interface GrowthPanel {
  title: string;
  /** A row is of a directory or of an owner. `share` is of the greatest change in any panel. */
  rows: { label: string; isRemoved?: boolean; path?: string; owner?: string; growth: bigint; share: number }[];
}

export interface GroupPanel {
  title: string;
  grouping: Grouping;
  /** The last row has no key if it sums the groups that are not shown. */
  rows: { label: string; key?: string; bytes: bigint; files: number }[];
}

export function relativeTo(root: string, path: string): string {
  return (isWithin(path, root) && pathBelow(path, root)) || path;
}

export function directoriesTitle({ by }: Report): string {
  return by === 'files' ? 'Directories with most files' : 'Largest directories';
}

/** Of the total, in what the report ranks by; or in bytes, for a single file. */
export function shareOf({ by, total }: Report, { bytes, files }: Pick<Usage, 'bytes'> & { files?: number }): number {
  return (by === 'files' && files !== undefined ? files / total.files : Number(bytes) / Number(total.bytes)) || 0;
}

export function headlineOf({ total, growth }: Report): string {
  const contents = `${counted(total.files, 'file', 'files')} and ${counted(total.directories, 'directory', 'directories')}`;
  const change = growth ? `; ${formatGrowth(growth.total.growth)} since ${timeOf(growth.since.startedAt)}` : '';
  return `${formatSize(total.bytes)} on disk (${formatSize(total.apparentBytes)} apparent) in ${contents}${change}`;
}

/** What a reader must know before trusting the sums. An index's age is told only to one who reads it at once. */
export function remarksOn(report: Report, tellsAge = true): string[] {
  const { complete, interrupted, errors, vanished, maxDepth, filters, excluded, index, growth } = report;
  const cause = interrupted ? 'the walk was interrupted' : `${counted(errors, 'path', 'paths')} could not be read`;
  const omissions = index ? omissionsOf(index.options) : [];
  return [
    index !== undefined && tellsAge && `From the ${describeIndex(index)}.`,
    !tellsAge && omissions.length > 0 && `The index excluded ${omissions.join(', ')}.`,
    !complete && `Incomplete: ${cause}, so sizes are lower bounds.`,
    growth?.complete === false &&
      'Growth is uncertain: it leaves out what could not be read. A directory is not ranked if part of it could be read for only one of the two indexes.',
    maxDepth !== undefined && `Limited: the sums stop at depth ${maxDepth}, and leave out all that lies deeper.`,
    filters !== undefined && `Only what passes ${filters.join(' ')} is counted.`,
    excluded !== undefined && `Left out: ${excluded.join(' ')}.`,
    vanished > 0 && `${counted(vanished, 'path', 'paths')} vanished during the walk: deleted, or moved elsewhere.`,
  ].filter((remark) => remark !== false);
}

export function growthPanels({ root, growth: all }: Report, top: number): GrowthPanel[] {
  if (!all) return [];
  const { grown, shrunk, removed, owners } = all;
  const sizeOf = ({ growth }: Growth): number => Math.abs(Number(growth));
  const greatest = Math.max(...[grown, shrunk, removed, owners].flatMap((rows) => rows.slice(0, 1).map(sizeOf)));
  const rowOf = (item: Growth, label: string) => ({ label, growth: item.growth, share: sizeOf(item) / greatest });
  const directoryRow = (item: DirectoryGrowth): GrowthPanel['rows'][number] => ({
    ...rowOf(
      item,
      relativeTo(root, item.path) + (item.partlyRead ? ' (partly read)' : item.removed ? ' (removed)' : ''),
    ),
    isRemoved: item.removed,
    path: item.path,
  });
  const ownerRows = owners.slice(0, top).map((item) => ({ ...rowOf(item, item.name ?? item.key), owner: item.key }));
  return [
    { title: 'Grown most', rows: grown.map(directoryRow) },
    { title: 'Shrunk most', rows: shrunk.map(directoryRow) },
    { title: 'Largest removals', rows: removed.map(directoryRow) },
    { title: 'Growth by owner', rows: ownerRows },
  ].filter(({ rows }) => rows.length > 0);
}

export function groupPanels({ groups }: Report, top: number): GroupPanel[] {
  return (['owner', 'group', 'age', 'extension'] as const).map((grouping) => {
    const all: (GroupUsage & { name?: string })[] = groups[grouping];
    // The ages are a scale, and no ranking.
    const shown = grouping === 'age' ? all.length : top;
    const rows: GroupPanel['rows'] = all
      .slice(0, shown)
      .map((each) => ({ ...each, label: each.name ?? labelOf(each.key) }));
    const rest = all.slice(shown);
    const bytes = rest.reduce((sum, each) => sum + each.bytes, 0n);
    const files = rest.reduce((sum, each) => sum + each.files, 0);
    if (rest.length > 0) rows.push({ label: `(${withCommas(rest.length)} more)`, bytes, files });
    return { title: grouping === 'age' ? 'By age (mtime)' : `By ${grouping}`, grouping, rows };
  });
}

/** The first of the paths that could not be read, and how many more there are. */
export function failurePanel({ root, failures, errors }: Report, count: number): { rows: Failed[]; more: number } {
  const rows = failures.slice(0, count).map(({ path, code }) => ({ path: relativeTo(root, path), code }));
  return { rows, more: rows.length > 0 ? errors - rows.length : 0 };
}
