/** Access control lists, which Linux keeps in extended attributes. Node has no call for those. */
import { constants } from 'node:os';
import { toBytes } from '../../workers/shared/names/paths.js';
import { load } from '../../workers/shared/system/load.js';

export interface Acl {
  attribute: string;
  value: Buffer;
}

const POSIX_ACL = 'system.posix_acl_access';
const NFS4_ACL = 'system.nfs4_acl';
const CLASSES_OF_MODE = ['OWNER@', 'GROUP@', 'EVERYONE@'];
const XATTR_SIZE_MAX = 65_536;

interface Calls {
  get(path: Buffer, attribute: string, value: Buffer, size: number): number;
  set(fd: number, attribute: string, value: Buffer, size: number, flags: number): number;
  remove(fd: number, attribute: string): number;
  /** Whether the last call failed only because there is no such attribute. */
  wasAbsent(): boolean;
}

let calls: Calls | null | undefined;

/** Null where koffi cannot be loaded. */
function bind(): Calls | null {
  try {
    const koffi = load<typeof import('koffi')>('koffi');
    const libc = koffi.load(null);
    return {
      get: libc.func('long getxattr(const void *, const char *, void *, size_t)'),
      set: libc.func('int fsetxattr(int, const char *, const void *, size_t, int)'),
      remove: libc.func('int fremovexattr(int, const char *)'),
      wasAbsent: () => [constants.errno.ENODATA, constants.errno.ENOTSUP].includes(koffi.errno()),
    };
  } catch {
    return null;
  }
}

/** POSIX has ls put a plus sign after the mode of a file that has an ACL. */
function lsShowsAcl(path: string): boolean {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const input = toBytes(`${path}\0`);
  return /^.{10}\+/.test(spawnSync('xargs', ['-0', 'ls', '-dln', '--'], { input, encoding: 'latin1' }).stdout ?? '');
}

export function readAcl(path: string): Acl | 'none' | 'unreadable' {
  if (process.platform !== 'linux') return 'none';
  calls ??= bind();
  if (!calls) return lsShowsAcl(path) ? 'unreadable' : 'none';
  const value = Buffer.allocUnsafe(XATTR_SIZE_MAX);
  for (const attribute of [POSIX_ACL, NFS4_ACL]) {
    const length = calls.get(toBytes(`${path}\0`), attribute, value, value.length);
    if (length > 0) return { attribute, value: value.subarray(0, length) };
    if (length < 0 && !calls.wasAbsent()) return 'unreadable';
  }
  return 'none';
}

/** An NFSv4 server makes up an ACL from the mode of every file. It names only the owner, the group and everyone. */
export function onlyRestatesMode(acl: ReturnType<typeof readAcl>): boolean {
  if (typeof acl === 'string' || acl.attribute !== NFS4_ACL) return false;
  // In XDR: a count, and for each entry its type, flags and mask, and then the padded name of whom it is for.
  const { value } = acl;
  let at = 4;
  while (at + 16 <= value.length) {
    const length = value.readUInt32BE(at + 12);
    if (!CLASSES_OF_MODE.includes(value.toString('latin1', at + 16, at + 16 + length))) return false;
    at += 16 + Math.ceil(length / 4) * 4;
  }
  return at === value.length;
}

/**
 * Gives an open file this ACL, or takes away the one that it inherited from its directory. `path` names the same file.
 * Returns whether that worked.
 */
export function writeAcl(fd: number, path: string, acl: Acl | 'none'): boolean {
  if (acl !== 'none') return calls!.set(fd, acl.attribute, acl.value, acl.value.length, 0) === 0;
  return readAcl(path) === 'none' || calls?.remove(fd, POSIX_ACL) === 0;
}
