/** Attributes in an index: 24 words of struct statx, each stored only if it differs from the record before. */
import * as statx from '../../shared/protocol/statx.js';

const pair = (at: number): number[] => [at, at + 4];
const time = (at: number): number[] => [at, at + 4, at + 8];

const OFFSETS = Int32Array.from([
  statx.MODE,
  ...pair(statx.INO),
  ...pair(statx.DEV_MAJOR),
  ...pair(statx.PLACE),
  statx.ATTRIBUTES,
  ...time(statx.MTIME),
  ...time(statx.CTIME),
  ...time(statx.ATIME),
  ...pair(statx.SIZE),
  ...pair(statx.BLOCKS),
  statx.NLINK,
  statx.UID,
  statx.GID,
]);
export const WORDS = 24;
const [MODE_WORD, INO_WORD, ATTRIBUTES_WORD, MTIME_WORD, CTIME_WORD, SIZE_WORD, UID_WORD] = [0, 1, 7, 8, 11, 17, 22];
const DEVICE_WORD = 3;
const TYPE_OF_MODE = 0xf000;
/** STATX_ATTR_MOUNT_ROOT, which Linux gives since 5.8. */
const MOUNT_ROOT = 0x2000;

/** How many of the words, from the first, a record has: what an entry is; that and its stamp; or all. */
export const IDENTITY_WORDS = 8;
export const STAMP_WORDS = 14;
/** A status, a mask and every word at its longest. */
export const MAX_RECORD_BYTES = 5 + 3 + 5 * WORDS;

function writeVarint(value: number, to: DataView, start: number): number {
  let at = start;
  let rest = value >>> 0;
  for (; rest > 0x7f; rest >>>= 7) to.setUint8(at++, rest | 0x80);
  to.setUint8(at, rest);
  return at + 1;
}

export class AttributeWriter {
  readonly #previous = new Int32Array(WORDS);

  /** Each gives the end of what it wrote. */
  writeFailure(answer: number, to: DataView, at: number): number {
    return writeVarint(-answer, to, at);
  }

  write(view: DataView, stat: number, words: number, to: DataView, start: number): number {
    const previous = this.#previous;
    let at = start + 4;
    let mask = 0;
    for (let word = 0; word < WORDS; word++) {
      let value = word < words ? view.getInt32(stat + OFFSETS[word], true) : 0;
      if (word === MODE_WORD) value &= words === WORDS ? 0xffff : TYPE_OF_MODE;
      else if (word === ATTRIBUTES_WORD) value &= statx.ATTRIBUTE_AUTOMOUNT | MOUNT_ROOT;
      const difference = (value - previous[word]) | 0;
      if (difference === 0) continue;
      previous[word] = value;
      mask |= 1 << word;
      at = writeVarint((difference << 1) ^ (difference >> 31), to, at);
    }
    // The first byte is the status, zero.
    to.setUint32(start, mask << 8, true);
    return at;
  }
}

/** Records, decoded. */
export interface Attributes {
  /** Zero, or why there are none: an errno or a verdict. */
  answers: Int32Array;
  words: Int32Array;
}

/** The words of the last record that was decoded. */
const latest = new Int32Array(WORDS);
const NO_WORDS = new Int32Array(WORDS);

/** Nothing unless the bytes hold exactly this many records. The memory of `spare` is taken over if it is enough. */
export function decodeAttributes(bytes: Uint8Array, count: number, spare?: Attributes): Attributes | undefined {
  if (count > bytes.length) return undefined;
  const fits = spare !== undefined && spare.answers.length >= count;
  const answers = fits ? spare.answers.fill(0) : new Int32Array(count);
  const words = fits ? spare.words : new Int32Array(count * WORDS);
  latest.fill(0);
  let at = 0;
  for (let record = 0; record < count; record++) {
    const isFailure = at + 4 > bytes.length || bytes[at] !== 0;
    // A failure has one number, and any other record one for each bit of its mask.
    let mask = isFailure ? 1 : bytes[at + 1] | (bytes[at + 2] << 8) | (bytes[at + 3] << 16);
    for (at += isFailure ? 0 : 4; mask !== 0; mask &= mask - 1) {
      let value = 0;
      for (let shift = 0, byte = 0x80; byte > 0x7f && shift < 32; shift += 7) {
        if (at === bytes.length) return undefined;
        value |= ((byte = bytes[at++]) & 0x7f) << shift;
      }
      if (!isFailure) latest[31 - Math.clz32(mask & -mask)] += (value >>> 1) ^ -(value & 1);
      else if ((answers[record] = -value) >= 0) return undefined;
    }
    words.set(isFailure ? NO_WORDS : latest, record * WORDS);
  }
  return at === bytes.length ? { answers, words } : undefined;
}

/** One record by itself. */
export function encodeAttributes(view: DataView, isWhole: boolean): Buffer {
  const bytes = Buffer.alloc(MAX_RECORD_BYTES);
  return bytes.subarray(
    0,
    new AttributeWriter().write(view, 0, isWhole ? WORDS : IDENTITY_WORDS, statx.viewOf(bytes), 0),
  );
}

/** Writes a struct statx, and gives the record's answer. As in the kernel, a failure writes nothing. */
export function writeStat({ answers, words }: Attributes, record: number, to: DataView, stat: number): number {
  if (answers[record] < 0) return answers[record];
  for (let word = 0; word < WORDS; word++) to.setInt32(stat + OFFSETS[word], words[record * WORDS + word], true);
  return 0;
}

export function attributesOf(attributes: Attributes, record: number): DataView {
  const view = new DataView(new ArrayBuffer(statx.STAT_BYTES));
  writeStat(attributes, record, view, 0);
  return view;
}

export function typeOfRecord({ words }: Attributes, record: number): number {
  return (words[record * WORDS + MODE_WORD] & TYPE_OF_MODE) >> 12;
}

export function inodeWords({ words }: Attributes, record: number): Int32Array {
  return words.subarray(record * WORDS + INO_WORD, record * WORDS + INO_WORD + 2);
}

export function deviceOfRecord({ words }: Attributes, record: number): string {
  return `${words[record * WORDS + DEVICE_WORD]}:${words[record * WORDS + DEVICE_WORD + 1]}`;
}

/** Whether a record is of something that was mounted in a directory on `device`. */
export function isMounted(attributes: Attributes, record: number, device: string): boolean {
  const flags = attributes.words[record * WORDS + ATTRIBUTES_WORD];
  return (flags & MOUNT_ROOT) !== 0 || deviceOfRecord(attributes, record) !== device;
}

const STAMP = [INO_WORD, INO_WORD + 1, ...[0, 1, 2].flatMap((at) => [MTIME_WORD + at, CTIME_WORD + at])];

/** Whether a directory's inode number, mtime and ctime are those of a record. */
export function hasStamp({ words }: Attributes, record: number, view: DataView): boolean {
  return STAMP.every((word) => words[record * WORDS + word] === view.getInt32(OFFSETS[word], true));
}

const OF_ALL = Int32Array.of(MODE_WORD, UID_WORD, UID_WORD + 1);
const OF_FILES = Int32Array.of(...OF_ALL, SIZE_WORD, SIZE_WORD + 1, MTIME_WORD, MTIME_WORD + 1, MTIME_WORD + 2);

/** By mode, owner and group; and size and mtime too, except for a directory, whose own follow its entries. */
export function isSameContent(
  a: Attributes,
  aRecord: number,
  b: Attributes,
  bRecord: number,
  isDirectory: boolean,
): boolean {
  const compared = isDirectory ? OF_ALL : OF_FILES;
  for (let at = 0; at < compared.length; at++) {
    if (a.words[aRecord * WORDS + compared[at]] !== b.words[bRecord * WORDS + compared[at]]) return false;
  }
  return true;
}
