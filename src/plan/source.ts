/** The option `from`. */
import { closeSync } from 'node:fs';
import type { IndexReader } from '../../workers/index-file.js';
import type { IndexSummary } from '../../workers/protocol/index-file.js';
import { isWithin } from '../../workers/names/paths.js';
import { indexCode } from '../../workers/index-loader.js';
import { emitWarning } from '../files/errors.js';
import { absolutePath, type PathLike, toRoot } from './roots.js';

/** Its descriptor is the caller's to close. */
export function openSource(file: unknown, name = 'from'): IndexReader {
  const { shown, path } = toRoot(file, name);
  return indexCode().openIndex(shown, path);
}

export function readSummary(file: unknown, name?: string): IndexSummary {
  const { source, summary } = openSource(file, name);
  closeSync(source.fd);
  return summary;
}

/** Gives a test of whether an absolute path lies in the tree of this index. */
export function heldBy(from: PathLike): (path: string) => boolean {
  const { root, realRoot } = readSummary(from);
  return (path) => isWithin(path, root) || isWithin(path, realRoot);
}

/**
 * What is walked when nothing is named: the working directory, unless the index that is queried does not hold it.
 * `startsOf` gives the directories at which a glob's relative patterns would start from there.
 */
export function defaultRoot(from: PathLike | undefined, startsOf?: () => string[]): string {
  if (from === undefined) return '.';
  const isHeld = heldBy(from);
  if (isHeld(absolutePath('.'))) return '.';
  const starts = startsOf?.();
  if (starts?.some(isHeld)) return '.';
  const { root } = readSummary(from);
  if (starts?.length !== 0)
    emitWarning('WIDEWALK_INDEX_ROOT', `the index does not hold the working directory, so its root '${root}' is used`);
  return root;
}
