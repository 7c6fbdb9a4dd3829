/** The options `from` and `fromRoot`. */
import { closeSync } from 'node:fs';
import { posix } from 'node:path';
import type { IndexReader } from '../../workers/index-file.js';
import type { IndexSummary } from '../../workers/protocol/index-file.js';
import { isWithin } from '../../workers/names/paths.js';
import { indexCode } from '../../workers/index-loader.js';
import { Mounts } from '../../workers/system/mounts.js';
import { emitWarning } from '../files/errors.js';
import { absolutePath, type PathLike, toRoot } from './roots.js';

export interface SourceOptions {
  /** An index file to query in place of the tree. */
  from?: PathLike;
  /** With `from`: where the index's root is mounted on this host. Default: where it was when the index was written. */
  fromRoot?: PathLike;
}

/** `name` is the argument's, for errors. The reader's descriptor is the caller's to close. */
export function openSource(file: unknown, name = 'from', fromRoot?: PathLike): IndexReader {
  const { shown, path } = toRoot(file, name);
  if (fromRoot === undefined) return indexCode().openIndex(shown, path);
  const given = toRoot(fromRoot, 'fromRoot').path;
  const mountedAt = { root: posix.normalize(given), realRoot: new Mounts().resolve(given) };
  return indexCode().openIndex(shown, path, { mountedAt });
}

export function readSummary(file: unknown, name?: string, fromRoot?: PathLike): IndexSummary {
  const { source, summary } = openSource(file, name, fromRoot);
  closeSync(source.fd);
  return summary;
}

/** Gives a test of whether an absolute path lies in the tree of this index. */
export function heldBy({ from, fromRoot }: SourceOptions): (path: string) => boolean {
  const { root, realRoot } = readSummary(from, 'from', fromRoot);
  return (path) => isWithin(path, root) || isWithin(path, realRoot);
}

/**
 * What is walked when nothing is named: the working directory, unless the index that is queried does not hold it.
 * `startsOf` gives the directories at which a glob's relative patterns would start from there.
 */
export function defaultRoot(options: SourceOptions, startsOf?: () => string[]): string {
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
