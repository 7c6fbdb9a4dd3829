import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { fromBytes, joinPath } from '../../workers/shared/names/paths.js';
import type { Root } from '../../workers/shared/protocol/plan.js';
import { linkTarget } from '../../workers/shared/system/proc.js';

export type PathLike = string | Uint8Array | URL;

function decodeUrl(url: URL, name: string): string {
  if (url.protocol !== 'file:' || (url.host !== '' && process.platform !== 'win32')) {
    throw new TypeError(`${name} must be a file: URL without a host, not ${url.href}`);
  }
  if (process.platform === 'win32') return fileURLToPath(url);
  // fileURLToPath refuses bytes that are not UTF-8.
  const bytes = url.pathname.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return fromBytes(Buffer.from(bytes, 'latin1'));
}

export function toPath(value: unknown, name: string): string {
  let path: string;
  if (typeof value === 'string') path = value;
  else if (value instanceof Uint8Array) path = fromBytes(value);
  else if (value instanceof URL) path = decodeUrl(value, name);
  else throw new TypeError(`${name} must be a string, a Buffer or a file: URL, not ${inspect(value, { depth: 0 })}`);
  if (path === '') throw new TypeError(`${name} must not be empty; '.' is the working directory`);
  if (path.includes('\0')) throw new TypeError(`${name} must not hold a NUL`);
  return path;
}

export const WORKING_DIRECTORY = '/proc/self/cwd';

/** process.cwd() replaces bytes that are not UTF-8, does not notice a rename, and fails beyond PATH_MAX. */
function workingDirectory(): string {
  const path = process.platform === 'linux' ? linkTarget(WORKING_DIRECTORY) : undefined;
  if (path !== undefined) return path;
  try {
    return process.cwd();
  } catch {
    return WORKING_DIRECTORY;
  }
}

/** `..` stays, since after a link it does not undo the name before it. */
export function absolutePath(path: string, cwd?: string): string {
  if (process.platform === 'win32') return resolve(path);
  const full = path.startsWith('/') ? path : joinPath(cwd ?? workingDirectory(), path);
  if (!/\/\.?(\/|$)/.test(full)) return full;
  const names = full.split('/').filter((name) => name !== '' && name !== '.');
  return `/${names.join('/')}`;
}

/** A root as the caller spelled it. A `PinnedRoots` fixes what that means. */
export function toRoot(value: unknown, name = 'root', cwd?: string): Root {
  const shown = toPath(value, name);
  return { path: absolutePath(shown, cwd), shown, route: shown };
}

export type Roots = PathLike | readonly PathLike[];

export function toRoots(roots: Roots): Root[] {
  const cwd = workingDirectory();
  return (Array.isArray(roots) ? roots : [roots]).map((each) => toRoot(each, 'root', cwd));
}
