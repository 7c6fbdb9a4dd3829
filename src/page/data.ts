/** What `report --html` writes into the page. */

/** Bytes: in decimal where a number would not be exact. */
export type Exact = number | string;

export const KINDS = { directory: 0, incomplete: 1, file: 2 };

/**
 * `parent` is the number of an earlier row. `traits` is an index into `PageData.traits`. `before` is there with `--since`,
 * and null where it is not known.
 */
export type Row = [
  parent: number,
  name: string,
  kind: number,
  bytes: Exact,
  files: number,
  traits: number,
  before?: Exact | null,
];

/** The main one of each grouping by bytes, and then by number of files. Null where there are no files. */
export type Traits = (string | null)[];

export const GROUPINGS = ['owner', 'age', 'extension', 'group'] as const;

export type Grouping = (typeof GROUPINGS)[number];

/** The files of one owner, group, age or extension. The page can be narrowed to a group. */
export interface Group {
  grouping: Grouping;
  key: string;
  bytes: number;
  files: number;
}

/** Each of these groups, given by its index, has this many bytes and files. */
export type Part = [bytes: number, files: number, ...groups: number[]];

export interface SummaryRow {
  label: string;
  figure: string;
  files?: number;
  /** What a click leads to: a path from the root, or a group. */
  path?: string;
  group?: { grouping: Grouping; key: string };
  /** The page need not have the path, and a click then leads to the nearest directory above. */
  isNear?: boolean;
  /** Of the bar, from 0 to 1. */
  share?: number;
  depth?: number;
}

export interface Section {
  title: string;
  rows: SummaryRow[];
  note?: string;
}

export interface PageData {
  headline: string;
  scanned: string;
  remarks: string[];
  hasGrowth: boolean;
  /** The first is the root. */
  rows: Row[];
  traits: Traits[];
  groups: Group[];
  /** By a directory's row: how the files divide that lie below the directory, and in none of its entries' rows. */
  parts: Record<number, Part[]>;
  /** The names of accounts, by a grouping and a number such as `owner 1000`. */
  accounts: [key: string, name: string][];
  /** What the areas stand for at first. */
  by: 'bytes' | 'files';
  sections: Section[];
}
