/**
 *   header | block ... | trailer          block = frame, then three deflated sections
 *
 * docs/index-format.md is the specification.
 */
import { randomBytes } from 'node:crypto';
import { crc32, deflateRawSync } from 'node:zlib';
import { INDEX_VERSION } from '../../shared/protocol/index-summary.js';

export const MAGIC = Buffer.from('\x89WWINDX\n', 'latin1');
export const VERSION_AT = 8;
export const ID_AT = 12;
export const HEADER_BYTES = 20;
/** The offset of the summary, and the magic again. */
export const TRAILER_BYTES = 16;

export const ENTRIES = 1;
export const TABLE_PAGE = 2;
export const SUMMARY = 3;
export const TOTALS_PAGE = 4;
export const CHECKSUM_AT = 28;
export const FRAME_BYTES = 32;
export const MAX_SECTION_BYTES = 2 ** 24;
export const MAX_SUMMARY_BYTES = 2 ** 27;
/** A summary above the size of a section may inflate by this factor. Real lists of patterns stay far below it. */
export const MAX_SUMMARY_INFLATION = 200;
/** What a summary may need beside the options, mostly for the offsets of the table's pages. */
const SUMMARY_ROOM_BYTES = 2 ** 20;
export const PAGE_DIRECTORIES = 8192;

/** The words of a piece's row. */
export const NUMBER = 0;
export const PARENT = 1;
export const FIRST_CHILD = 2;
export const COUNT = 3;
export const FLAGS = 4;
export const FAILURE = 5;
export const LEVELS_UP = 6;
export const PREVIOUS = 7;
export const ROW_WORDS = 9;

/** A row's flags. */
export const STAMPED = 1;
export const HAS_EXCLUDED = 2;
export const FAILED_TO_OPEN = 4;
export const FAILED_TO_READ = 8;

/** An entry's flags, beside its type, ENTERED and FOREIGN. */
export const HAS_OWN = 0x20;
export const HAS_TARGET = 0x80;

export interface Section {
  bytes: Uint8Array;
  /** When it is inflated. */
  length: number;
}

const NO_SECTION: Section = { bytes: new Uint8Array(0), length: 0 };

export function deflate(plain: Uint8Array): Section {
  // A copy, since zlib's result is part of a larger buffer, which a message would carry whole.
  return plain.length === 0
    ? NO_SECTION
    : { bytes: new Uint8Array(deflateRawSync(plain, { level: 1, chunkSize: 65_536 })), length: plain.length };
}

export function createHeader(): Buffer {
  const header = Buffer.concat([MAGIC, Buffer.alloc(4), randomBytes(HEADER_BYTES - ID_AT)]);
  header.writeUInt32LE(INDEX_VERSION, VERSION_AT);
  return header;
}

export function createTrailer(summaryAt: number): Buffer {
  const trailer = Buffer.concat([Buffer.alloc(8), MAGIC]);
  trailer.writeBigUInt64LE(BigInt(summaryAt));
  return trailer;
}

export function isSummaryWithinLimits(stored: number, inflated: number): boolean {
  return inflated <= MAX_SECTION_BYTES || inflated <= Math.min(MAX_SUMMARY_BYTES, stored * MAX_SUMMARY_INFLATION);
}

/** Whether a summary with these options could be read again. */
export function fitsInSummary(options: object): boolean {
  const { bytes, length } = deflate(Buffer.from(JSON.stringify(options)));
  return isSummaryWithinLimits(bytes.length, length + SUMMARY_ROOM_BYTES);
}

export function storedLength(frame: Buffer, section: number): number {
  return frame.readUInt32LE(4 + section * 8);
}

/** It begins with the block's offset, so that a block which is found in another's place fails. */
export function checksumOf(block: Buffer, offset: number): number {
  return crc32(block.subarray(FRAME_BYTES), crc32(block.subarray(0, CHECKSUM_AT), offset % 2 ** 32));
}

export function createBlock(kind: number, offset: number, sections: Section[]): Buffer {
  const block = Buffer.concat([Buffer.alloc(FRAME_BYTES), ...sections.map(({ bytes }) => bytes)]);
  block.writeUInt32LE(kind);
  sections.forEach(({ bytes, length }, at) => {
    block.writeUInt32LE(bytes.length, 4 + at * 8);
    block.writeUInt32LE(length, 8 + at * 8);
  });
  block.writeUInt32LE(checksumOf(block, offset), CHECKSUM_AT);
  return block;
}
