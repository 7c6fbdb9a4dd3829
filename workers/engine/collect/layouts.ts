/** How each format writes the fields of an entry. */

import { type Column, needsStat } from '../../shared/protocol/columns.js';
import { ACCOUNT_MARKS, csvPath, csvText } from '../../shared/names/csv.js';
import type { RecordsForm } from '../../shared/protocol/plan.js';
import { millisecondsAt, secondsAt } from '../../shared/protocol/statx.js';

/** What kind of value a cell holds, and how it is written. */
export enum Cell {
  Path,
  Name,
  Type,
  Depth,
  PathBytes,
  Short,
  Word,
  Long,
  Device,
  Time,
}

export interface Layout {
  /** The text before each cell, and that after the last. */
  cells: { before: string; kind: Cell; column: Column }[];
  after: string;
  /** For each byte: whether a name that holds it needs `path` and `text`. */
  isSpecial: Uint8Array;
  /** A whole path, and other text, as they go between `before` and what follows. */
  path(text: string): string;
  text(text: string): string;
  time(view: DataView, at: number): string;
}

const KINDS: Record<Column, Cell> = {
  path: Cell.Path,
  name: Cell.Name,
  type: Cell.Type,
  depth: Cell.Depth,
  path_bytes: Cell.PathBytes,
  size: Cell.Long,
  blocks: Cell.Long,
  ino: Cell.Long,
  mode: Cell.Short,
  uid: Cell.Word,
  gid: Cell.Word,
  nlink: Cell.Word,
  dev: Cell.Device,
  owner: Cell.Word,
  group: Cell.Word,
  atime: Cell.Time,
  mtime: Cell.Time,
  ctime: Cell.Time,
};

function special(pattern: RegExp): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => Number(pattern.test(String.fromCharCode(byte))));
}

/** `<column>` in the template stands for a cell. */
function cellsOf(template: string): Pick<Layout, 'cells' | 'after'> {
  const parts = template.split(/<(\w+)>/);
  const cells = parts.flatMap((column, at) =>
    at % 2 ? { before: parts[at - 1], kind: KINDS[column as Column], column: column as Column } : [],
  );
  return { cells, after: parts.at(-1)! };
}

/** Inode and device numbers are strings, since most readers of JSON would round them. */
const JSON_STAT =
  ',"stat":{"size":<size>,"blocks":<blocks>,"mode":<mode>,"uid":<uid>,"gid":<gid>,"nlink":<nlink>,"ino":"<ino>",' +
  '"dev":"<dev>","atimeMs":<atime>,"mtimeMs":<mtime>,"ctimeMs":<ctime>}';

function jsonLayout(withStat: boolean): Layout {
  const text = (each: string): string => JSON.stringify(each).slice(1, -1);
  return {
    ...cellsOf(`{"path":"<path>","name":"<name>","type":"<type>","depth":<depth>${withStat ? JSON_STAT : ''}}`),
    isSpecial: special(/[\0-\x1f"\\\x80-\xff]/),
    path: text,
    text,
    time: (view, at) => `${millisecondsAt(view, at)}`,
  };
}

function textLayout(): Layout {
  const same = (text: string): string => text;
  return {
    ...cellsOf('<size>\t<mtime>\t<path>'),
    isSpecial: special(/$^/),
    path: same,
    text: same,
    time: (view, at) => new Date(millisecondsAt(view, at)).toJSON() ?? `@${millisecondsAt(view, at) / 1000}`,
  };
}

const YEAR_ONE = -62_135_596_800;
const YEAR_10000 = 253_402_300_800;
const DAY_SECONDS = 86_400;
const TWO_DIGITS = Array.from({ length: 60 }, (_, number) => `${number}`.padStart(2, '0'));

let lastDay = { number: NaN, text: '' };

/** Empty for a time that has no year of four digits. */
function isoMicroseconds(view: DataView, at: number): string {
  const seconds = secondsAt(view, at);
  if (seconds < YEAR_ONE || seconds >= YEAR_10000) return '';
  const number = Math.floor(seconds / DAY_SECONDS);
  if (number !== lastDay.number) lastDay = { number, text: new Date(seconds * 1000).toISOString().slice(0, 11) };
  const within = seconds - number * DAY_SECONDS;
  const clock = `${TWO_DIGITS[(within / 3600) | 0]}:${TWO_DIGITS[((within / 60) | 0) % 60]}:${TWO_DIGITS[within % 60]}`;
  return `${lastDay.text}${clock}.${`${1_000_000 + Math.floor(view.getUint32(at + 8, true) / 1000)}`.slice(1)}Z`;
}

function csvLayout(columns: Column[]): Layout {
  return {
    ...cellsOf(columns.map((column) => `${ACCOUNT_MARKS[column] ?? ''}<${column}>`).join(',')),
    isSpecial: special(/[",;\t\r\n\x80-\xff]/),
    path: csvPath,
    text: csvText,
    time: isoMicroseconds,
  };
}

export function layoutOf({ format, columns }: RecordsForm): Layout {
  switch (format) {
    case 'csv':
      return csvLayout(columns);
    case 'json':
      return jsonLayout(columns.some(needsStat));
    case 'text':
      return textLayout();
  }
}
