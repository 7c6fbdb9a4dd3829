/** What the report says in the same words on a terminal and on the page. */
import { isWithin, pathBelow } from '../../workers/names/paths.js';
import type { Growth } from '../usage/growth.js';
import { formatGrowth, formatSize } from '../usage/wording.js';
import { describeIndex, omissionsOf, timeOf } from './index-info.js';
import type { Report, ReportGrowth } from './report-data.js';
import { counted } from './status.js';

const OWNER_ROWS = 10;

export interface GrowthPanel {
  title: string;
  /** `share` is of the greatest change in any panel. */
  rows: { label: string; growth: bigint; share: number }[];
}

export function relativeTo(root: string, path: string): string {
  return (isWithin(path, root) && pathBelow(path, root)) || path;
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
      'Growth is uncertain: something could not be read on one side. The directories around it are not ranked.',
    maxDepth !== undefined && `Limited: the sums stop at depth ${maxDepth}, and leave out all that lies deeper.`,
    filters !== undefined && `Only what passes ${filters.join(' ')} is counted.`,
    excluded !== undefined && `Left out: ${excluded.join(' ')}.`,
    vanished > 0 && `${counted(vanished, 'path', 'paths')} vanished during the walk: deleted, or moved elsewhere.`,
  ].filter((remark) => remark !== false);
}

export function growthPanels(root: string, all: ReportGrowth | undefined): GrowthPanel[] {
  if (!all) return [];
  const { grown, shrunk, owners } = all;
  const sizeOf = ({ growth }: Growth): number => Math.abs(Number(growth));
  const greatest = Math.max(...[grown, shrunk, owners].flatMap((rows) => rows.slice(0, 1).map(sizeOf)));
  const panel = <Item extends Growth>(title: string, items: Item[], label: (item: Item) => string): GrowthPanel => ({
    title,
    rows: items.map((item) => ({ label: label(item), growth: item.growth, share: sizeOf(item) / greatest })),
  });
  return [
    panel('Grown most', grown, ({ path }) => relativeTo(root, path)),
    panel('Shrunk most', shrunk, ({ path }) => relativeTo(root, path)),
    panel('Growth by owner', owners.slice(0, OWNER_ROWS), ({ key, name }) => name ?? key),
  ].filter(({ rows }) => rows.length > 0);
}
