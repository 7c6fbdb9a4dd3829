import {
  INDEX_VERSION,
  type IndexCounts,
  type IndexScope,
  type IndexSummary,
} from '../../workers/shared/protocol/index-summary.js';

export interface IndexInfo extends IndexCounts {
  /** Of the file's format. */
  version: number;
  /** Absolute. */
  root: string;
  startedAt: Date;
  finishedAt: Date;
  options: IndexScope;
  /** False if something could not be read. */
  complete: boolean;
}

export function infoOf(summary: IndexSummary): IndexInfo {
  const { root, complete, entries, directories, reused, errors, vanished } = summary;
  const { stat, maxDepth, followSymlinks, oneFileSystem, exclude, ignoreRules, gitignore } = summary.options;
  return {
    version: INDEX_VERSION,
    root,
    startedAt: new Date(summary.startedAt),
    finishedAt: new Date(summary.finishedAt),
    options: { stat, maxDepth, followSymlinks, oneFileSystem, exclude, ignoreRules, ...(gitignore && { gitignore }) },
    complete,
    entries,
    directories,
    reused,
    errors,
    vanished,
  };
}
