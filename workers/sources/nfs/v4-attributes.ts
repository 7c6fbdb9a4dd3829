/** fattr4, RFC 8881 section 5: a bitmap, and the values that it names in the order of their numbers. */
import { ATIME, CTIME, GID, INO, MTIME, NLINK, SIZE, UID } from '../../shared/protocol/statx.js';
import type { AttributeSet } from '../../engine/rules/policy.js';
import { MalformedReply, OK } from './faults.js';
import { HYPER, type PageBuilder } from './page.js';
import { padded, WORD, type XdrReader, type XdrWriter } from './xdr.js';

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

/** In the order in which they come. */
const ALL_TIMES = [ATIME, CTIME, MTIME];
const MODIFIED_ONLY = [MTIME];
const TIME_BYTES = HYPER + WORD;

/** Reads the values that follow the mode. */
function readAfterMode(reply: XdrReader, builder: PageBuilder, attributes: AttributeSet): void {
  const times = attributes === 'all' ? ALL_TIMES : MODIFIED_ONLY;
  builder.setWord(NLINK, reply.word());
  if (attributes === 'all') {
    readId(reply, builder, UID);
    readId(reply, builder, GID);
  }
  const usedAt = reply.skip(HYPER + times.length * TIME_BYTES);
  builder.setBlocks(usedAt);
  for (let index = 0, at = usedAt + HYPER; index < times.length; index++, at += TIME_BYTES) {
    builder.setHyper(times[index], at);
    builder.setWord(times[index] + HYPER, reply.view.getInt32(at + HYPER));
  }
}

function wrongLength(): MalformedReply {
  return new MalformedReply('the attributes do not have their stated length');
}

/**
 * Ends the builder's entry. One that lacks any attribute that was asked for is given none, and the mount is asked.
 * This runs for every entry, long before V8 has compiled it, so it works out offsets where it could call the reader.
 */
export function readAttributes(reply: XdrReader, builder: PageBuilder): void {
  const { view } = reply;
  const { volume } = builder;
  const { attributes } = volume;
  const bitmap = BITMAPS[attributes];
  const words = reply.length(MAX_BITMAP_WORDS);
  const bitmapAt = reply.skip(words * WORD);
  const typeAt = reply.skip(reply.word());
  const end = reply.at;
  const first = words > 1 && view.getInt32(bitmapAt + WORD) === bitmap[1] ? view.getInt32(bitmapAt) : 0;
  let rest = 0;
  for (let word = 2; word < words; word++) rest |= view.getInt32(bitmapAt + word * WORD);
  if ((first & ~RDATTR_ERROR) !== bitmap[0] || rest !== 0) return builder.commit(0, 0);

  const sizeAt = typeAt + WORD;
  const fsidAt = attributes === 'types' ? sizeAt : sizeAt + HYPER;
  const errorAt = fsidAt + 2 * HYPER;
  const handleAt = errorAt + (first & RDATTR_ERROR ? 2 * WORD : WORD);
  if (handleAt > end) throw wrongLength();
  const handleLength = view.getUint32(handleAt - WORD);
  if (handleLength > MAX_HANDLE_BYTES) throw new MalformedReply(`a handle has ${handleLength} bytes`);
  const fileidAt = handleAt + padded(handleLength);
  const modeAt = fileidAt + HYPER;
  if (modeAt + WORD > end) throw wrongLength();

  builder.setInode(fileidAt);
  const isRead = !(first & RDATTR_ERROR) || view.getInt32(errorAt) === OK;
  if (isRead && builder.setType(view.getUint32(typeAt), volume.hasFsid(view, fsidAt, 4))) {
    builder.setHyper(INO, fileidAt);
    builder.setMode(view.getInt32(modeAt));
    reply.at = modeAt + WORD;
    if (attributes !== 'types') {
      builder.setHyper(SIZE, sizeAt);
      readAfterMode(reply, builder, attributes);
    }
    if (reply.at !== end) throw wrongLength();
  }
  builder.commit(handleAt, handleLength);
}
