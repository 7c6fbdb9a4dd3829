/** What `report --html` writes into the page. */

/** Bytes: in decimal where a number would not be exact. */
export type Exact = number | string;

export const KINDS = { directory: 0, incomplete: 1, file: 2 };

/**
 * `parent` is the number of an earlier row. `traits` is a place in the list of them. `before` is there with `--since`,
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

/** The main owner, age and extension by bytes, and then by number of files. Null where there are no files. */
export type Traits = (string | null)[];

export interface SummaryRow {
  label: string;
  figure: string;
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
  /** The names of user ids. */
  owners: [key: string, name: string][];
  sections: Section[];
}
