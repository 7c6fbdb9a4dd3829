/** The same calls, with the option `redis`, done by the hosts that run `widewalk serve`. */
import type { Patterns } from '../api/glob.js';
import * as local from '../index.js';
import type {
  CommonOptions,
  DuOptions,
  DuResult,
  Entry,
  GlobOptions,
  IndexInfo,
  PathLike,
  ScanOptions,
  UsageTree,
  WalkOptions,
  WalkTuple,
  WriteIndexOptions,
} from '../index.js';
import { EXECUTOR } from '../plan/options.js';
import type { Roots } from '../plan/roots.js';
import { clusterExecutor } from './cluster-executor.js';

export { serve, type ServeOptions, type Server } from './server.js';

export interface ClusterOptions {
  /** `redis://host:6379`, or `rediss://` for TLS. */
  redis: string;
}

function onCluster<Options extends CommonOptions>(options: Options & ClusterOptions): Options {
  const { redis, ...rest } = options ?? {};
  return { ...rest, [EXECUTOR]: clusterExecutor(redis, rest) } as unknown as Options;
}

export function walk(root: PathLike, options: WalkOptions & ClusterOptions): AsyncGenerator<WalkTuple, void> {
  return local.walk(root, onCluster(options));
}

export function scan(
  root: Roots,
  options: ScanOptions & ClusterOptions & { stat: true },
): AsyncGenerator<Required<Entry>[], void>;
export function scan(root: Roots, options: ScanOptions & ClusterOptions): AsyncGenerator<Entry[], void>;
export function scan(root: Roots, options: ScanOptions & ClusterOptions): AsyncGenerator<Entry[], void> {
  return local.scan(root, onCluster(options));
}

export function glob(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions & { stat: true },
): Promise<Required<Entry>[]>;
export function glob(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions & { stat?: false },
): Promise<string[]>;
export function glob(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions & { stat: boolean },
): Promise<string[] | Required<Entry>[]>;
export function glob(patterns: Patterns, options: GlobOptions & ClusterOptions): Promise<string[]>;
export function glob(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions,
): Promise<string[] | Required<Entry>[]>;
export async function glob(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions,
): Promise<string[] | Entry[]> {
  return local.glob(patterns, onCluster(options));
}

export function globStream(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions & { stat: true },
): AsyncGenerator<Required<Entry>, void>;
export function globStream(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions & { stat?: false },
): AsyncGenerator<string, void>;
export function globStream(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions & { stat: boolean },
): AsyncGenerator<string | Required<Entry>, void>;
export function globStream(patterns: Patterns, options: GlobOptions & ClusterOptions): AsyncGenerator<string, void>;
export function globStream(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions,
): AsyncGenerator<string | Required<Entry>, void>;
export function globStream(
  patterns: Patterns,
  options: GlobOptions<boolean> & ClusterOptions,
): AsyncGenerator<string | Entry, void> {
  return local.globStream(patterns, onCluster(options));
}

export async function writeIndex(
  root: PathLike,
  file: PathLike,
  options: WriteIndexOptions & ClusterOptions,
): Promise<IndexInfo> {
  return local.writeIndex(root, file, onCluster(options));
}

export function du(root: PathLike, options: DuOptions & ClusterOptions): Promise<DuResult>;
export function du(roots: readonly PathLike[], options: DuOptions & ClusterOptions): Promise<DuResult<UsageTree[]>>;
export async function du(
  roots: PathLike | readonly PathLike[],
  options: DuOptions & ClusterOptions,
): Promise<DuResult<UsageTree | UsageTree[]>> {
  return local.du(roots as PathLike, onCluster(options));
}
