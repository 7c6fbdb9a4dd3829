import { load } from '../../workers/system/load.js';
import type { GroupUsage, UsageTree } from '../api/du.js';
import { CROWDED_ADVICE, formatGrowth, formatShare, formatSize, labelOf } from '../usage/wording.js';
import { escapeControls } from './output.js';
import type { Report } from './report-data.js';
import { growthPanels, headlineOf, relativeTo, remarksOn } from './report-words.js';
import { counted, withCommas } from './status.js';

const stringWidth = load<typeof import('string-width')>('string-width').default;

const EIGHTHS = ['', '▏', '▎', '▍', '▌', '▋', '▊', '▉'];
/** `1023 MiB 100% `, and the margin before it. */
const FIGURES_WIDTH = 16;
const GROUP_ROWS = 6;
const MIN_PANEL_WIDTH = 44;
const MAX_CROWDED_ROWS = 10;

const STYLES = { bold: 1, dim: 2, yellow: 33, cyan: 36 };

/** Cuts from the front, since the end of a path says most. */
function fit(raw: string, width: number): string {
  const text = escapeControls(raw);
  if (stringWidth(text) <= width) return text;
  const characters = Array.from(text).slice(-Math.max(1, width));
  while (characters.length > 0 && stringWidth(characters.join('')) >= width) characters.shift();
  return `…${characters.join('')}`;
}

function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ')) {
    if (lines.length > 0 && stringWidth(`${lines.at(-1)} ${word}`) <= width) lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  return lines;
}

/** Lays a report out for a terminal. */
class Page {
  constructor(
    readonly report: Report,
    readonly width: number,
    readonly hasColour: boolean,
  ) {}

  paint(style: keyof typeof STYLES, text: string): string {
    return this.hasColour && text !== '' ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
  }

  /** A size, its share of the total as a figure and as a bar, and a label, in `width` columns. */
  row(bytes: bigint, label: string, width: number, branch = '', note = ''): string {
    const share = Number(bytes) / Number(this.report.total.bytes) || 0;
    return this.bar(
      `${formatSize(bytes).padStart(10)} ${formatShare(share).padStart(4)}`,
      share,
      label,
      width,
      branch,
      note,
    );
  }

  bar(figures: string, share: number, label: string, width: number, branch = '', note = ''): string {
    const barWidth = Math.floor(width / 4) - 2;
    const eighths = Math.round(share * barWidth * 8);
    const bar = '█'.repeat(eighths >> 3) + EIGHTHS[eighths % 8];
    const room = width - FIGURES_WIDTH - barWidth - 1;
    const indent = branch.slice(-Math.floor(room / 2));
    const shownNote = room - indent.length > 2 * note.length ? note : note && '!';
    const text =
      this.paint('dim', indent) + fit(label, room - indent.length - shownNote.length) + this.paint('yellow', shownNote);
    return `${figures} ${this.paint('cyan', bar)}${' '.repeat(barWidth - bar.length)} ${text}`;
  }

  heading(): string[] {
    const lines = [this.paint('bold', fit(this.report.root, this.width)), ...wrap(headlineOf(this.report), this.width)];
    const remarks = remarksOn(this.report).flatMap((remark) => wrap(escapeControls(remark), this.width));
    return [...lines, ...remarks.map((line) => this.paint('yellow', line))];
  }

  branches(tree: UsageTree, branch: string, indent: string): string[] {
    return [
      this.row(tree.bytes, tree.name, this.width, branch, tree.complete ? '' : ' (incomplete)'),
      ...tree.children.flatMap((child, at) => {
        const isLast = at === tree.children.length - 1;
        return this.branches(child, indent + (isLast ? '└─ ' : '├─ '), indent + (isLast ? '   ' : '│  '));
      }),
    ];
  }

  relative(path: string): string {
    return relativeTo(this.report.root, path);
  }

  growth(): string[][] {
    return growthPanels(this.report.root, this.report.growth).map(({ title, rows }) => [
      this.paint('bold', title),
      ...rows.map(({ label, growth, share }) =>
        this.bar(formatGrowth(growth).padStart(FIGURES_WIDTH - 1), share, label, this.width),
      ),
    ]);
  }

  panel(title: string, groups: (GroupUsage & { name?: string })[], width: number): string[] {
    const shown = groups.length > GROUP_ROWS ? groups.slice(0, GROUP_ROWS - 1) : groups;
    const rest = groups.slice(shown.length);
    const rows = shown.map(({ key, name, bytes }) => this.row(bytes, name ?? labelOf(key), width));
    const restBytes = rest.reduce((sum, { bytes }) => sum + bytes, 0n);
    if (rest.length > 0) rows.push(this.row(restBytes, `(${withCommas(rest.length)} more)`, width));
    return [this.paint('bold', title), ...rows];
  }

  /** Side by side where there is room. */
  shares(): string[][] {
    const { owner, age, extension } = this.report.groups;
    const isWide = this.width >= 3 * MIN_PANEL_WIDTH;
    const width = isWide ? Math.floor(this.width / 3) - 1 : this.width;
    const panels = [
      this.panel('By owner', owner, width),
      this.panel('By age', age, width),
      this.panel('By extension', extension, width),
    ];
    if (!isWide) return panels;
    const cell = (text = ''): string => text + ' '.repeat(width + 1 - stringWidth(text));
    const height = Math.max(...panels.map((panel) => panel.length));
    return [
      Array.from({ length: height }, (_, at) =>
        panels
          .map((panel) => cell(panel[at]))
          .join('')
          .trimEnd(),
      ),
    ];
  }

  crowded(): string[] {
    const { crowded } = this.report;
    if (crowded.length === 0) return [];
    const rows = crowded.slice(0, MAX_CROWDED_ROWS).map(({ path, entries, levels }) => {
      const figures = `${withCommas(entries).padStart(10)} entries, ${counted(levels, 'level ', 'levels')}  `;
      return figures + fit(this.relative(path), this.width - figures.length);
    });
    if (crowded.length > rows.length) rows.push(`  and ${withCommas(crowded.length - rows.length)} more`);
    return [
      this.paint('bold', 'Crowded directories'),
      ...rows,
      ...wrap(CROWDED_ADVICE, this.width).map((line) => this.paint('dim', line)),
    ];
  }

  sections(): string[][] {
    const { tree, largestFiles } = this.report;
    const files = largestFiles.map(({ path, bytes }) => this.row(bytes, this.relative(path), this.width));
    return [
      this.heading(),
      ...this.growth(),
      [this.paint('bold', 'Largest directories'), ...this.branches(tree, '', '')],
      files.length > 0 ? [this.paint('bold', 'Largest files'), ...files] : [],
      ...this.shares(),
      this.crowded(),
    ];
  }
}

export function toText(report: Report, width: number, hasColour: boolean): string {
  const sections = new Page(report, width, hasColour).sections().filter((lines) => lines.length > 0);
  return `${sections.map((lines) => lines.join('\n')).join('\n\n')}\n`;
}
