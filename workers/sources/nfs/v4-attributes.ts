/** fattr4, RFC 8881 section 5: a bitmap, and the values that it names in the order of their numbers. */
import { ATIME, CTIME, GID, INO, MTIME, NLINK, SIZE, UID } from '../../shared/protocol/statx.js';
import type { AttributeSet } from '../../engine/rules/policy.js';
import { MalformedReply, OK } from './faults.js';
import { HYPER, type PageBuilder } from './page.js';
import { WORD, type XdrReader, type XdrWriter } from './xdr.js';

export const MAX_HANDLE_BYTES = 128;
const MAX_BITMAP_WORDS = 8;
const MAX_OWNER_BYTES = 1024;
const MAX_ID = 2 ** 32 - 2;
const ZERO = 0x30;

const bits = (...numbers: number[]): number => numbers.reduce((word, number) => word | (1 << (number % 32)), 0);

const BITMAPS: Record<AttributeSet, [first: number, second: number]> = {
  // type, fsid, filehandle and fileid; mode, which shows a refusal.
  types: [bits(1, 8, 19, 20), bits(33)],
  // Those, and size; numlinks, space_used and time_modify.
  sizes: [bits(1, 4, 8, 19, 20), bits(33, 35, 45, 53)],
  // Those, and owner, owner_group, time_access and time_metadata.
  all: [bits(1, 4, 8, 19, 20), bits(33, 35, 36, 37, 45, 47, 52, 53)],
};
/** Without this, one entry that cannot be read fails the whole READDIR. */
const RDATTR_ERROR = bits(11);

export function writeBitmap(call: XdrWriter, attributes: AttributeSet, isListing: boolean): void {
  const bitmap = BITMAPS[attributes];
  call.word(2);
  call.word(isListing ? bitmap[0] | RDATTR_ERROR : bitmap[0]).word(bitmap[1]);
}

/** An owner or a group is a number in decimal, or a name that only the mount can turn into one. */
function readId(reply: XdrReader, builder: PageBuilder, field: number): void {
  const length = reply.length(MAX_OWNER_BYTES);
  const start = reply.skip(length);
  // The kernel reads a leading zero as octal.
  let id = length === 0 || (length > 1 && reply.bytes[start] === ZERO) ? Infinity : 0;
  for (let at = start; at < start + length && id <= MAX_ID; at++) {
    const digit = reply.bytes[at] - ZERO;
    id = digit >= 0 && digit <= 9 ? id * 10 + digit : Infinity;
  }
  if (id <= MAX_ID) builder.setWord(field, id);
  else builder.setNamedId(field, start, length);
}

function readTime(reply: XdrReader, builder: PageBuilder, field: number): void {
  const at = reply.skip(HYPER + WORD);
  builder.setHyper(field, at);
  builder.setWord(field + HYPER, reply.view.getInt32(at + HYPER));
}

/** Reads the values that the bitmap's second word names. */
function readSecondWord(reply: XdrReader, builder: PageBuilder, attributes: AttributeSet): void {
  builder.setMode(reply.word());
  if (attributes === 'types') return;
  builder.setWord(NLINK, reply.word());
  if (attributes === 'all') {
    readId(reply, builder, UID);
    readId(reply, builder, GID);
  }
  builder.setBlocks(reply.skip(HYPER));
  if (attributes === 'all') {
    readTime(reply, builder, ATIME);
    readTime(reply, builder, CTIME);
  }
  readTime(reply, builder, MTIME);
}

/** Ends the builder's entry. One that lacks any attribute that was asked for is given none, and the mount is asked. */
export function readAttributes(reply: XdrReader, builder: PageBuilder): void {
  const { volume } = builder;
  const { attributes } = volume;
  const bitmap = BITMAPS[attributes];
  const words = reply.length(MAX_BITMAP_WORDS);
  const first = words > 0 ? reply.word() : 0;
  const second = words > 1 ? reply.word() : 0;
  let rest = 0;
  for (let word = 2; word < words; word++) rest |= reply.word();
  const start = reply.skip(reply.length(reply.end));
  const end = reply.at;
  if ((first & ~RDATTR_ERROR) !== bitmap[0] || second !== bitmap[1] || rest !== 0) return builder.commit(0, 0);
  reply.at = start;
  const type = reply.word();
  const sizeAt = attributes === 'types' ? -1 : reply.skip(HYPER);
  const isOnVolume = volume.hasFsid(reply.view, reply.skip(2 * HYPER), 4);
  const error = first & RDATTR_ERROR ? reply.word() : OK;
  const handleLength = reply.length(MAX_HANDLE_BYTES);
  const handleAt = reply.skip(handleLength);
  const fileidAt = reply.skip(HYPER);
  builder.setInode(fileidAt);
  const isWanted = error === OK && builder.setType(type, isOnVolume);
  if (isWanted) {
    builder.setHyper(INO, fileidAt);
    if (sizeAt >= 0) builder.setHyper(SIZE, sizeAt);
    readSecondWord(reply, builder, attributes);
  }
  if (isWanted ? reply.at !== end : reply.at >= end) {
    throw new MalformedReply('the attributes do not have their stated length');
  }
  reply.at = end;
  builder.commit(handleAt, handleLength);
}
