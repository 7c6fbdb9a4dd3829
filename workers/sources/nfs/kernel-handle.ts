import { addressOf, loadLibc, SYS, AT_EMPTY_PATH } from '../kernel/libc.js';
import { INO, MODE } from '../../shared/protocol/statx.js';
import type { Opaque } from './xdr.js';

const S_IFMT = 0o170000;
/** The offsets in a struct file_handle, name_to_handle_at(2), as Linux's NFS client fills it. */
const [FILEID_HIGH, FILEID_LOW, TYPE, HANDLE_LENGTH, HANDLE] = [8, 12, 16, 20, 22];
const MAX_BYTES = 128;
const MOUNT_ID = 8 + MAX_BYTES;

const buffer = Buffer.alloc(MOUNT_ID + 8);

/**
 * The NFS file handle that the kernel has for an open directory, whose attributes are `stat`. Asking needs no privilege
 * and no server. Undefined where the kernel does not tell, or tells in another layout.
 */
export function kernelHandleOf(fd: number, stat: DataView): Opaque | undefined {
  buffer.fill(0).writeUInt32LE(MAX_BYTES);
  const { syscallWithPath } = loadLibc();
  const address = addressOf(buffer);
  if (syscallWithPath(SYS.nameToHandleAt, fd, '', address, address + MOUNT_ID, AT_EMPTY_PATH) < 0) return undefined;
  const end = HANDLE + buffer.readUInt16LE(HANDLE_LENGTH);
  const isNfsLayout =
    buffer.readUInt32LE(FILEID_HIGH) === stat.getUint32(INO + 4, true) &&
    buffer.readUInt32LE(FILEID_LOW) === stat.getUint32(INO, true) &&
    buffer.readUInt32LE(TYPE) === (stat.getUint16(MODE, true) & S_IFMT) &&
    end > HANDLE &&
    end <= FILEID_HIGH + buffer.readUInt32LE();
  return isNfsLayout ? buffer.toString('latin1', HANDLE, end) : undefined;
}
