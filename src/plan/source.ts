/** The option `from`. */
import { closeSync } from 'node:fs';
import type { IndexReader } from '../../workers/index-file.js';
import type { IndexSummary } from '../../workers/protocol/index-file.js';
import { isWithin } from '../../workers/names/paths.js';
import { indexCode } from '../../workers/index-loader.js';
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

/** What is walked when nothing is named: the working directory, unless an index is asked that does not hold it. */
export function defaultRoot(from: PathLike | undefined): string {
  if (from === undefined) return '.';
  const { root, realRoot } = readSummary(from);
  const here = absolutePath('.');
  return isWithin(here, root) || isWithin(here, realRoot) ? '.' : root;
}
