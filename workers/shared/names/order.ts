import { toBytes, SLASH } from './paths.js';

export type Order = 'name' | 'natural';

/** Below the surrogates, the order of UTF-16 is the order of UTF-8. */
const SORTS_DIFFERENTLY = /[\ud800-\uffff]/;

/** A string with a character for each byte. */
function byteKey(text: string): string {
  return toBytes(text).toString('latin1');
}

/** A run of digits sorts by its length, then its digits; `01` and `1` are told apart by the bytes at the end. */
export function naturalKey(text: string): string {
  const numbers = text.replace(/\d+/g, (run) => {
    const digits = run.replace(/^0+/, '');
    return `0${String.fromCharCode(digits.length + 1)}${digits}`;
  });
  return `${numbers}\0${text}`;
}

function compare(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** Sorts by bytes or naturally. Neither depends on the locale. */
export function sortBy<Item>(items: Item[], order: Order, textOf: (item: Item) => string): Item[] {
  let keys = items.map(textOf);
  if (keys.some((key) => SORTS_DIFFERENTLY.test(key))) keys = keys.map(byteKey);
  if (order === 'natural') keys = keys.map(naturalKey);
  const indexes = keys.map((_, index) => index).sort((a, b) => compare(keys[a], keys[b]));
  return indexes.map((index) => items[index]);
}

/** May reuse the array. */
export function sortNames(names: string[], order: Order): string[] {
  if (order === 'name' && !names.some((name) => SORTS_DIFFERENTLY.test(name))) return names.sort();
  return sortBy(names, order, (name) => name);
}

/** The order of a sorted depth-first walk: by bytes, except that a slash comes before everything. */
export function comparePaths(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let at = 0; at < shared; at++) {
    const x = a.charCodeAt(at);
    const y = b.charCodeAt(at);
    if (x === y) continue;
    if (x === SLASH || y === SLASH) return x === SLASH ? -1 : 1;
    if (x < 0xd800 && y < 0xd800) return x - y;
    return compare(byteKey(a.replaceAll('/', '\0')), byteKey(b.replaceAll('/', '\0')));
  }
  return a.length - b.length;
}
