/** Names as cells of CSV. */

/** What a spreadsheet takes for the start of a formula, or drops before it looks. */
const FORMULA = /^[=+\-@\s]/;

/**
 * By column: the byte that a worker writes before the number of an owner or a group. The caller's process puts the name
 * in place of both. The text of a cell is valid UTF-8, which never has the bytes FE and FF.
 */
export const ACCOUNT_MARKS: Record<string, string | undefined> = { owner: '\udcfe', group: '\udcff' };

function quote(text: string): string {
  // Some spreadsheets split at semicolons or tabs.
  return (/[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text).toWellFormed();
}

export function csvPath(path: string): string {
  return quote(FORMULA.test(path) ? `./${path}` : path);
}

export function csvText(text: string): string {
  return quote(FORMULA.test(text) ? `'${text}` : text);
}
