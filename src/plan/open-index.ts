/** The options `from` and `fromRoot`. */
import { closeSync, realpathSync } from 'node:fs';
import { posix } from 'node:path';
import type { IndexReader } from '../../workers/entry/index-code.js';
import type { IndexSummary } from '../../workers/shared/protocol/index-summary.js';
import { fromBytes, isWithin, joinPath, pathBelow } from '../../workers/shared/names/paths.js';
import { indexCode } from '../../workers/entry/index-loader.js';
import { Mounts } from '../../workers/shared/system/mounts.js';
import { linkTarget } from '../../workers/shared/system/proc.js';
import { emitWarning } from '../files/write-errors.js';
import { absolutePath, type PathLike, toRoot } from './roots.js';

export interface FromOptions {
  /** An index file to query in place of the tree. */
  from?: PathLike;
  /** With `from`: where the index's root is mounted on this host. Default: where it was when the index was written. */
  fromRoot?: PathLike;
}

/** `name` is the argument's, for errors. The reader's descriptor is the caller's to close. */
export function openGivenIndex(file: unknown, name = 'from', fromRoot?: PathLike): IndexReader {
  const { shown, path } = toRoot(file, name);
  if (fromRoot === undefined) return indexCode().openIndex(shown, path);
  const given = toRoot(fromRoot, 'fromRoot').path;
  const mountedAt = { root: posix.normalize(given), realRoot: new Mounts().resolve(given) };
  return indexCode().openIndex(shown, path, { mountedAt });
}

export function readSummary(file: unknown, name?: string, fromRoot?: PathLike): IndexSummary {
  const { file: opened, summary } = openGivenIndex(file, name, fromRoot);
  closeSync(opened.fd);
  return summary;
}

/** The working directory as the shell spells it, which may go through links on a network mount. */
function throughShellDirectory(path: string): string {
  const { PWD } = process.env;
  if (!PWD?.startsWith('/') || !isWithin(path, PWD)) return path;
  try {
    return joinPath(fromBytes(realpathSync.native(PWD, 'buffer')), pathBelow(path, PWD));
  } catch {
    return path;
  }
}

/**
 * Gives a function that spells an absolute path as an index does, and gives nothing for a path that does not lead into
 * that index. It follows this host's links on the way there, and touches nothing in the tree.
 */
export function wayInto({ root, realRoot }: IndexSummary): (path: string) => string | undefined {
  const isHeld = (path: string): boolean => isWithin(path, root) || isWithin(path, realRoot);
  let mounts: Mounts | undefined;
  return (path) => {
    if (isHeld(path)) return path;
    if (isWithin(root, path) || isWithin(realRoot, path)) return undefined;
    const local = (mounts ??= new Mounts()).resolve(path, (each) => (isHeld(each) ? undefined : linkTarget(each)));
    const real = isHeld(local) || !mounts.isRemote(local) ? local : throughShellDirectory(path);
    return isHeld(real) ? real : undefined;
  };
}

/** Gives a test of whether an absolute path leads into the tree of this index. */
export function heldBy({ from, fromRoot }: FromOptions): (path: string) => boolean {
  const intoIndex = wayInto(readSummary(from, 'from', fromRoot));
  return (path) => intoIndex(path) !== undefined;
}

/**
 * What is walked when nothing is named: the working directory, unless the index that is queried does not hold it.
 * `startsOf` gives the directories at which a glob's relative patterns would start from there.
 */
export function defaultRoot(options: FromOptions, startsOf?: () => string[]): string {
  if (options.from === undefined) return '.';
  const isHeld = heldBy(options);
  if (isHeld(absolutePath('.'))) return '.';
  const starts = startsOf?.();
  if (starts?.some(isHeld)) return '.';
  const { root } = readSummary(options.from, 'from', options.fromRoot);
  if (starts?.length !== 0)
    emitWarning('WIDEWALK_INDEX_ROOT', `the index does not hold the working directory, so its root '${root}' is used`);
  return root;
}
