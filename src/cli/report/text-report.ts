import { load } from '../../../workers/shared/system/load.js';
import type { UsageTree } from '../../api/du.js';
import { CROWDED_ADVICE, formatGrowth, formatShare, formatSize } from '../../usage/wording.js';
import { escapeControls } from '../output/standard-streams.js';
import type { Report } from './report-data.js';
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

/** Loading the library takes as long as a small walk, and ASCII does not need it. */
function stringWidth(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : load<typeof import('string-width')>('string-width').default(text);
}

const EIGHTHS = ['', '▏', '▎', '▍', '▌', '▋', '▊', '▉'];
/** `1023 MiB 100%`, and the margin before it. */
const FIGURES_WIDTH = 15;
/** In a narrower terminal, a row with a count of files has no bar. */
const MIN_WIDTH_FOR_ALL = 64;

const [MIN_WIDTH, USUAL_WIDTH, MAX_WIDTH] = [40, 80, 160];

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
    readonly top: number,
    readonly width: number,
    readonly hasColour: boolean,
    readonly cutsPaths: boolean,
  ) {}

  fit(text: string, width: number): string {
    return fit(text, this.cutsPaths ? width : Infinity);
  }

  paint(style: keyof typeof STYLES, text: string): string {
    return this.hasColour && text !== '' ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
  }

  /** A size and a share of the total; and the number of files, if that is given. */
  figures(amounts: { bytes: bigint; files?: number }): string {
    const figures = `${formatSize(amounts.bytes).padStart(10)} ${formatShare(shareOf(this.report, amounts)).padStart(4)}`;
    if (amounts.files === undefined) return figures;
    const countWidth = counted(this.report.total.files, 'file', 'files').length + 1;
    return `${figures} ${counted(amounts.files, 'file ', 'files').padStart(countWidth)}`;
  }

  /** The figures, the share as a bar, and a label. */
  row(amounts: { bytes: bigint; files?: number }, label: string, branch = '', note = ''): string {
    const hasBar = amounts.files === undefined || this.width >= MIN_WIDTH_FOR_ALL;
    return this.bar(this.figures(amounts), hasBar ? shareOf(this.report, amounts) : undefined, label, branch, note);
  }

  bar(figures: string, share: number | undefined, label: string, branch = '', note = ''): string {
    const barWidth = share === undefined ? 0 : Math.floor(this.width / 4) - 2;
    const eighths = Math.round((share ?? 0) * barWidth * 8);
    const bar = '█'.repeat(eighths >> 3) + EIGHTHS[eighths % 8];
    const room = this.width - figures.length - barWidth - 2;
    const indent = this.cutsPaths ? branch.slice(-Math.floor(room / 2)) : branch;
    const shownNote = !this.cutsPaths || room - indent.length > 2 * note.length ? note : note && '!';
    const text =
      this.paint('dim', indent) +
      this.fit(label, room - indent.length - shownNote.length) +
      this.paint('yellow', shownNote);
    return `${figures} ${this.paint('cyan', bar)}${' '.repeat(barWidth - bar.length)} ${text}`;
  }

  heading(): string[] {
    const lines = [
      this.paint('bold', this.fit(this.report.root, this.width)),
      ...wrap(headlineOf(this.report), this.width),
    ];
    const remarks = remarksOn(this.report).flatMap((remark) => wrap(escapeControls(remark), this.width));
    return [...lines, ...remarks.map((line) => this.paint('yellow', line))];
  }

  branches(tree: UsageTree, branch: string, indent: string): string[] {
    return [
      this.row(
        this.report.by === 'files' ? tree : { bytes: tree.bytes },
        tree.name,
        branch,
        tree.complete ? '' : ' (incomplete)',
      ),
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
    return growthPanels(this.report, this.top).map(({ title, rows }) => [
      this.paint('bold', title),
      ...rows.map(({ label, growth, share }) => this.bar(formatGrowth(growth).padStart(FIGURES_WIDTH), share, label)),
    ]);
  }

  groups(): string[][] {
    return groupPanels(this.report, this.top).map(({ title, rows }) => [
      this.paint('bold', title),
      ...rows.map((row) => this.row(row, row.label)),
    ]);
  }

  crowded(): string[] {
    const { crowded } = this.report;
    if (crowded.length === 0) return [];
    const rows = crowded.slice(0, this.top).map(({ path, entries, levels }) => {
      const figures = `${withCommas(entries).padStart(10)} entries, ${counted(levels, 'level ', 'levels')}  `;
      return figures + this.fit(this.relative(path), this.width - figures.length);
    });
    if (crowded.length > rows.length) rows.push(`  and ${withCommas(crowded.length - rows.length)} more`);
    return [
      this.paint('bold', 'Crowded directories'),
      ...rows,
      ...wrap(CROWDED_ADVICE, this.width).map((line) => this.paint('dim', line)),
    ];
  }

  failures(): string[] {
    const { rows, more } = failurePanel(this.report, this.top);
    if (rows.length === 0) return [];
    return [
      this.paint('bold', 'Could not be read'),
      ...rows.map(
        ({ path, code }) => `${code.padStart(FIGURES_WIDTH)} ${this.fit(path, this.width - FIGURES_WIDTH - 1)}`,
      ),
      ...(more > 0 ? [`  and ${withCommas(more)} more`] : []),
    ];
  }

  sections(): string[][] {
    const { tree, largestFiles } = this.report;
    const files = largestFiles.map(({ path, bytes }) => this.row({ bytes }, this.relative(path)));
    return [
      this.heading(),
      ...this.growth(),
      [this.paint('bold', directoriesTitle(this.report)), ...this.branches(tree, '', '')],
      files.length > 0 ? [this.paint('bold', 'Largest files'), ...files] : [],
      ...this.groups(),
      this.crowded(),
      this.failures(),
    ];
  }
}

/** Without a number of `columns`, the text is for a file or a pipe, and no path is cut. */
export function toText(report: Report, top: number, columns: number | undefined, hasColour: boolean): string {
  const width = Math.max(MIN_WIDTH, Math.min(columns ?? USUAL_WIDTH, MAX_WIDTH));
  const sections = new Page(report, top, width, hasColour, columns !== undefined)
    .sections()
    .filter((lines) => lines.length > 0);
  return `${sections.map((lines) => lines.join('\n')).join('\n\n')}\n`;
}
