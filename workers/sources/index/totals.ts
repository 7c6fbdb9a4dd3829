/** A total sums up all that lies below one directory. docs/index-format.md is the specification. */
import { DIRECTORY } from '../../shared/protocol/kinds.js';
import * as statx from '../../shared/protocol/statx.js';
import { allocatedBytes, type Amounts, apparentBytes, NEVER } from '../../shared/sums/amounts.js';

/** A page is small, since a query inflates a whole one for a single total. */
export const PAGE_TOTALS = 1024;

/** The fields of a total. Those from FILES to APPARENT are sums, the next four maxima, and then come three times. */
export const [FLAGS, PARENT, ENTRIES, FILES, DIRECTORIES, BYTES, APPARENT] = [0, 1, 2, 3, 4, 5, 6];
export const [LARGEST_FILE, LARGEST_DIRECTORY, LARGEST_SUBTREE, MOST_ENTRIES, TIMES] = [7, 8, 9, 10, 11];
export const WIDTH = 17;
const TIME_FIELDS = [statx.MTIME, statx.CTIME, statx.ATIME];

/** Something below cannot be summed in advance: a failure, a directory that was not entered or that may be a loop. */
export const IRREGULAR = 1;
export const HAS_HARD_LINKS = 2;
export const HAS_OTHER_DEVICE = 4;

type Totals = number[] | Float64Array;

/** The first time is always kept, since the zeros of an empty total would beat one from before 1970. */
function keepLater(to: Totals, at: number, seconds: number, nanoseconds: number, isFirst: boolean): void {
  if (!isFirst && (seconds - to[at] || nanoseconds - to[at + 1]) <= 0) return;
  to[at] = seconds;
  to[at + 1] = nanoseconds;
}

/** Adds the total at `from[start]` to that at `to[at]`, except for PARENT and ENTRIES, which are not of a subtree. */
export function addTotal(to: Totals, at: number, from: Totals, start: number): void {
  to[at + FLAGS] |= from[start + FLAGS];
  if (from[start + FILES] + from[start + DIRECTORIES] === 0) return;
  const isFirst = to[at + FILES] + to[at + DIRECTORIES] === 0;
  for (let field = FILES; field <= APPARENT; field++) to[at + field] += from[start + field];
  for (let field = LARGEST_FILE; field <= MOST_ENTRIES; field++)
    to[at + field] = Math.max(to[at + field], from[start + field]);
  for (let field = TIMES; field < WIDTH; field += 2)
    keepLater(to, at + field, from[start + field], from[start + field + 1], isFirst);
}

/** Adds an entry of the directory itself, whose struct statx is at `stat`. */
export function addEntry(to: number[], at: number, view: DataView, stat: number): void {
  const isFirst = to[at + FILES] + to[at + DIRECTORIES] === 0;
  const isDirectory = statx.typeOf(view, stat) === DIRECTORY;
  const bytes = Number(allocatedBytes(view, stat));
  const largest = at + (isDirectory ? LARGEST_DIRECTORY : LARGEST_FILE);
  if (statx.isLinkedFile(view, stat)) to[at + FLAGS] |= HAS_HARD_LINKS;
  to[at + (isDirectory ? DIRECTORIES : FILES)]++;
  to[at + BYTES] += bytes;
  to[at + APPARENT] += Number(apparentBytes(view, stat));
  to[largest] = Math.max(to[largest], bytes);
  for (let time = 0; time < TIME_FIELDS.length; time++) {
    const field = stat + TIME_FIELDS[time];
    keepLater(to, at + TIMES + 2 * time, statx.secondsAt(view, field), view.getUint32(field + 8, true), isFirst);
  }
}

/** A total as a query uses it. It does not take in the directory's own attributes. */
export interface StoredTotal extends Amounts {
  isExact: boolean;
  hasHardLinks: boolean;
  /** Something in it is not on the device of the index's root, or is an automount point. */
  hasOtherDevice: boolean;
  /** No file in it takes more bytes, and no subdirectory with all that is in it. */
  fileLimit: number;
  directoryLimit: number;
  /** Of the directory itself or of any below it. */
  mostEntries: number;
}

/** Undefined unless the page has a sound total there. `timeField` is that of struct statx, for `latest`. */
export function readTotal(page: Buffer, index: number, parent: number, timeField?: number): StoredTotal | undefined {
  if ((index + 1) * WIDTH * 8 > page.length) return undefined;
  const fields: number[] = [];
  for (let field = 0; field < WIDTH; field++) fields.push(page.readDoubleLE((index * WIDTH + field) * 8));
  const isSound = fields.every((value, field) => Number.isInteger(value) && (value >= 0 || field >= TIMES));
  if (!isSound || fields[PARENT] !== parent) return undefined;
  const total: StoredTotal = {
    bytes: fields[BYTES],
    apparentBytes: fields[APPARENT],
    files: fields[FILES],
    directories: fields[DIRECTORIES],
    // From 2^53 on, a number has been rounded.
    isExact: !(fields[FLAGS] & IRREGULAR) && fields.every(Number.isSafeInteger),
    hasHardLinks: (fields[FLAGS] & HAS_HARD_LINKS) !== 0,
    hasOtherDevice: (fields[FLAGS] & HAS_OTHER_DEVICE) !== 0,
    fileLimit: fields[LARGEST_FILE],
    directoryLimit: fields[LARGEST_SUBTREE] + fields[LARGEST_DIRECTORY],
    mostEntries: fields[MOST_ENTRIES],
  };
  if (!timeField) return total;
  const time = TIMES + 2 * TIME_FIELDS.indexOf(timeField);
  const isEmpty = total.files + total.directories === 0;
  total.latest = isEmpty ? NEVER : BigInt(fields[time]) * 1_000_000_000n + BigInt(fields[time + 1]);
  return total;
}
