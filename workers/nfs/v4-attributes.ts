/** fattr4, RFC 8881 section 5: a bitmap, and the values that it names in the order of their numbers. */
import { ATIME, CTIME, GID, INO, MTIME, NLINK, SIZE, UID } from '../protocol/statx.js';
import { MalformedReply, OK } from './faults.js';
import { HYPER, type PageBuilder } from './page.js';
import { WORD, type XdrReader, type XdrWriter } from './xdr.js';

export const MAX_HANDLE_BYTES = 128;
const MAX_BITMAP_WORDS = 8;
const MAX_OWNER_BYTES = 1024;
const MAX_ID = 2 ** 32 - 2;
const ZERO = 0x30;

const bits = (...numbers: number[]): number => numbers.reduce((word, number) => word | (1 << (number % 32)), 0);

/** type, size, fsid, filehandle and fileid. */
const FIRST_WORD = bits(1, 4, 8, 19, 20);
/** mode, numlinks, owner, owner_group, space_used, time_access, time_metadata and time_modify. */
const SECOND_WORD = bits(33, 35, 36, 37, 45, 47, 52, 53);
/** Without this, one entry that cannot be read fails the whole READDIR. */
const RDATTR_ERROR = bits(11);
const MOUNTED_ON_FILEID = bits(55);
const TIME_FIELDS = [ATIME, CTIME, MTIME];

export function writeBitmap(call: XdrWriter, isListing: boolean): void {
  call.word(2);
  call.word(isListing ? FIRST_WORD | RDATTR_ERROR : FIRST_WORD).word(SECOND_WORD | MOUNTED_ON_FILEID);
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

/** Ends the builder's entry. One that lacks any attribute of stat(2) is given none, and the mount is asked. */
export function readAttributes(reply: XdrReader, builder: PageBuilder): void {
  const words = reply.length(MAX_BITMAP_WORDS);
  const first = words > 0 ? reply.word() : 0;
  const second = words > 1 ? reply.word() : 0;
  let rest = 0;
  for (let word = 2; word < words; word++) rest |= reply.word();
  const length = reply.length(reply.end);
  if ((first & ~RDATTR_ERROR) !== FIRST_WORD || (second & ~MOUNTED_ON_FILEID) !== SECOND_WORD || rest !== 0) {
    reply.skip(length);
    return builder.commit(0, 0);
  }
  const end = reply.at + length;
  const type = reply.word();
  builder.setHyper(SIZE, reply.skip(HYPER));
  const isOnVolume = builder.volume.hasFsid(reply.view, reply.skip(2 * HYPER), 4);
  const error = first & RDATTR_ERROR ? reply.word() : OK;
  const handleLength = reply.length(MAX_HANDLE_BYTES);
  const handleAt = reply.skip(handleLength);
  const fileidAt = reply.skip(HYPER);
  builder.setHyper(INO, fileidAt);
  const mode = reply.word();
  if (error === OK) builder.setType(type, mode, isOnVolume);
  builder.setWord(NLINK, reply.word());
  readId(reply, builder, UID);
  readId(reply, builder, GID);
  builder.setBlocks(reply.skip(HYPER));
  for (const field of TIME_FIELDS) {
    builder.setHyper(field, reply.skip(HYPER));
    builder.setWord(field + 2 * WORD, reply.word());
  }
  builder.setListedInode(second & MOUNTED_ON_FILEID ? reply.skip(HYPER) : fileidAt);
  if (reply.at !== end) throw new MalformedReply('the attributes do not have their stated length');
  builder.commit(handleAt, handleLength);
}
