/** struct linux_dirent64, getdents(2). */

export const INODE_OFFSET = 0;
export const COOKIE_OFFSET = 8;
export const RECORD_LENGTH_OFFSET = 16;
export const TYPE_OFFSET = 18;
export const NAME_OFFSET = 19;
export const ALIGNMENT = 8;
export const MIN_RECORD_BYTES = 24;
/** A read of this size has room for the largest record, which has 4,120 bytes. */
export const MIN_READ_BYTES = 8192;

export function recordBytes(nameLength: number): number {
  return (NAME_OFFSET + nameLength + ALIGNMENT) & -ALIGNMENT;
}

/** Writes a record with no cookie, and returns its length. */
export function writeRecord(into: Buffer, at: number, name: Uint8Array, type: number, inode = 0n): number {
  const length = recordBytes(name.length);
  into.fill(0, at, at + length);
  if (inode) into.writeBigUInt64LE(BigInt.asUintN(64, inode), at + INODE_OFFSET);
  into.writeUInt16LE(length, at + RECORD_LENGTH_OFFSET);
  into[at + TYPE_OFFSET] = type;
  into.set(name, at + NAME_OFFSET);
  return length;
}
