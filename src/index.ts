export type { Order } from '../workers/shared/names/order.js';
export { fromBytes, toBytes } from '../workers/shared/names/paths.js';
export type { Entry, EntryStat } from './coordinator/entry.js';
export type { EntryType } from '../workers/shared/protocol/kinds.js';
export { escape, glob, type GlobOptions, globStream } from './api/glob.js';
export type { CommonOptions } from './plan/options.js';
export type { FilterOptions } from './plan/filters.js';
export type { Sort } from './plan/ordering.js';
export type { PathLike } from './plan/roots.js';
export { scan, type ScanOptions } from './api/scan.js';
export { walk, type WalkOptions, type WalkTuple } from './api/walk.js';
export { IncompleteWalkError, WalkError } from './coordinator/errors.js';
export type { Progress } from './coordinator/traversal.js';
export type { Grouping } from '../workers/shared/protocol/plan.js';
export type { Usage } from '../workers/shared/protocol/task.js';
export {
  type CrowdedDirectory,
  type DirectoryUsage,
  du,
  type DuOptions,
  type DuResult,
  type FileUsage,
  type GroupUsage,
  type UsageTree,
} from './api/du.js';
export { type ShardOptions, shardPath } from './api/shard.js';
export { diff, type DiffOptions, readIndexInfo, writeIndex } from './api/write-index.js';
export type { Change } from './saved-index/compare.js';
export type { IndexInfo } from './saved-index/info.js';
export type { WriteIndexOptions } from './saved-index/write.js';
