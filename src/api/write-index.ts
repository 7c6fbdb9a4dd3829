import type { Root } from '../../workers/shared/protocol/plan.js';
import { emitWarning } from '../files/write-errors.js';
import type { Change } from '../saved-index/compare.js';
import { type IndexInfo, infoOf } from '../saved-index/info.js';
import type { WriteIndexOptions } from '../saved-index/write.js';
import * as is from '../plan/checks.js';
import { PinnedRoots } from '../plan/pinned-roots.js';
import { COMMON_CHECKS } from '../plan/options.js';
import { type PathLike, toPath, toRoot } from '../plan/roots.js';
import { readSummary } from '../plan/open-index.js';
import { oneByOne } from './search.js';

export interface DiffOptions {
  /** Compare only this directory. If a relative path does not lead into the index, it is read from the index's root. */
  root?: PathLike;
  signal?: AbortSignal;
}

const notForWriting: is.Check = (_, name) => {
  throw new TypeError(`${name} cannot be used to write an index, which is always made from the tree itself`);
};

export const INDEX_CHECKS: Record<keyof WriteIndexOptions, is.Check> = {
  ...COMMON_CHECKS,
  from: notForWriting,
  fromRoot: notForWriting,
  stat: is.boolean,
  resume: is.boolean,
  full: is.boolean,
  ifComplete: is.boolean,
  previous: toPath,
};

/** Walks a tree and saves it. The file is replaced only by a finished index. */
export async function writeIndex(root: PathLike, file: PathLike, options: WriteIndexOptions = {}): Promise<IndexInfo> {
  is.checkOptions(options, INDEX_CHECKS, 'writeIndex');
  // The paths are fixed at the call, before the code that writes has been loaded.
  const [tree, target] = [toRoot(root), toRoot(file, 'file')];
  const previous = options.previous === undefined ? undefined : toRoot(options.previous, 'previous').path;
  const pinned = new PinnedRoots([tree]);
  const letGo = pinned.use();
  try {
    const { IndexWriter } = await import('../saved-index/write.js');
    return await new IndexWriter(tree, pinned, target.path, { ...options, previous }, emitWarning).run();
  } finally {
    letGo();
  }
}

/** What an index is of, and how it went. */
export async function readIndexInfo(file: PathLike): Promise<IndexInfo> {
  return infoOf(readSummary(file, 'file'));
}

async function* changesOf(
  oldFile: string,
  newFile: string,
  only?: Root,
  signal?: AbortSignal,
): AsyncGenerator<Change, void> {
  const { compare } = await import('../saved-index/compare.js');
  yield* oneByOne(compare(oldFile, newFile, only, signal), signal);
}

/** What was added, removed and changed from one index to another: depth first, and by name. */
export function diff(oldFile: PathLike, newFile: PathLike, options: DiffOptions = {}): AsyncGenerator<Change, void> {
  is.checkOptions(options, { root: toPath, signal: is.abortSignal }, 'diff');
  const only = options.root === undefined ? undefined : toRoot(options.root);
  return is.onlyAsync(
    changesOf(toRoot(oldFile, 'oldFile').path, toRoot(newFile, 'newFile').path, only, options.signal),
  );
}
