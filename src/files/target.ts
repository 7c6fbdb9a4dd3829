/** What the name of an output stands for. Whatever would keep a result from its place is found here, before the walk. */
import { constants, type Stats } from 'node:fs';
import fs from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { fromBytes, joinPath, toBytes } from '../../workers/shared/names/paths.js';
import { Mounts, MAX_LINKS } from '../../workers/shared/system/mounts.js';
import { cannotWrite, ignoring } from './write-errors.js';

/** A regular file, or the place for a new one. */
export interface FileTarget {
  kind: 'file';
  /** As the user gave it. */
  name: string;
  /** Its last component is no link. */
  path: string;
  exists: boolean;
}

export type Target =
  | FileTarget
  /** An open descriptor of this process. */
  | { kind: 'descriptor'; fd: number }
  /** A pipe, a character device, or a descriptor of another process. */
  | { kind: 'stream'; path: string };

const STANDARD_NAMES = ['/dev/stdin', '/dev/stdout', '/dev/stderr'];
const OWN_DESCRIPTOR = /^\/(?:dev|proc\/self|proc\/thread-self)\/fd\/(\d+)$/;
const ANY_DESCRIPTOR = /^(\/proc\/\d+)(?:\/task\/\d+)?\/fd\/(\d+)$/;
const STICKY = 0o1000;

/** The path with the links of its directory resolved; or as it is, if a directory above cannot be searched. */
export async function withRealDirectory(path: string): Promise<string> {
  const directory = await fs.realpath(toBytes(dirname(path)), 'buffer').catch(() => undefined);
  return directory ? joinPath(fromBytes(directory), basename(path)) : path;
}

async function descriptorNamed(path: string): Promise<Target | undefined> {
  const fd = STANDARD_NAMES.includes(path) ? STANDARD_NAMES.indexOf(path) : OWN_DESCRIPTOR.exec(path)?.[1];
  if (fd !== undefined) return { kind: 'descriptor', fd: Number(fd) };
  const [, owner, number] = ANY_DESCRIPTOR.exec(await withRealDirectory(path)) ?? [];
  if (owner === undefined) return undefined;
  const isOwn = owner === (await ignoring(fs.realpath('/proc/self'), 'ENOENT'));
  return isOwn ? { kind: 'descriptor', fd: Number(number) } : { kind: 'stream', path };
}

/** Throws for the known reasons why rename(2) would fail. */
async function checkReplaceable(path: string, existing: Stats | undefined): Promise<void> {
  const directory = toBytes(dirname(path));
  // access(2) judges by the real user, who need not be the one that writes.
  if (process.getuid?.() === process.geteuid?.()) await fs.access(directory, constants.W_OK);
  if (!existing) return;
  const real = await withRealDirectory(path);
  if (new Mounts().holding(real)?.point === real)
    throw new Error('it is mounted by itself, so it cannot be replaced; mount its directory instead');
  const { mode, uid } = await fs.stat(directory);
  if (mode & STICKY && ![0, uid, existing.uid].includes(process.geteuid?.() ?? 0))
    throw new Error('it belongs to another user, and its directory is sticky');
}

async function follow(name: string, path: string, linksLeft: number): Promise<Target> {
  const descriptor = await descriptorNamed(path);
  if (descriptor) return descriptor;
  const existing = await ignoring(fs.lstat(toBytes(path)), 'ENOENT');
  if (existing?.isSymbolicLink()) {
    if (linksLeft === 0) throw Object.assign(new Error('ELOOP: too many symbolic links'), { code: 'ELOOP' });
    const next = fromBytes(await fs.readlink(toBytes(path), 'buffer'));
    return follow(name, next.startsWith('/') ? next : joinPath(dirname(path), next), linksLeft - 1);
  }
  if (existing?.isFIFO() || existing?.isCharacterDevice()) return { kind: 'stream', path };
  if (existing && !existing.isFile()) throw new Error('it is not a regular file');
  if (path.endsWith('/')) throw new Error('it is not the name of a file');
  await checkReplaceable(path, existing);
  return { kind: 'file', name, path, exists: existing !== undefined };
}

/** Where a link stands at `name`, its target is what gets written. */
export async function findTarget(name: string): Promise<Target> {
  try {
    // The kernel refuses to follow some links, such as another user's in /tmp, and reading them would get around that.
    await ignoring(fs.stat(toBytes(name)), 'ENOENT');
    return await follow(name, name, MAX_LINKS);
  } catch (error) {
    throw cannotWrite(name, error);
  }
}

/** For a format that is not written from start to end. */
export async function findFile(name: string): Promise<FileTarget> {
  const target = await findTarget(name);
  if (target.kind === 'file') return target;
  throw cannotWrite(name, new Error('it is not a regular file, and this format cannot go to a pipe or a descriptor'));
}
