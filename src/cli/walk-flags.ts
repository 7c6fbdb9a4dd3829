import { infoOf } from '../index/info.js';
import { type CommonOptions, EXECUTOR } from '../plan/options.js';
import { defaultRoot, readSummary } from '../plan/source.js';
import { excludesOf, ignoreRulesOf } from './exclude-flags.js';
import { checked, type Flag, type Given, UsageError } from './flags.js';
import { describeIndex } from './index-info.js';
import { complain, isTerminal } from './output.js';
import type { Status } from './status.js';
import { choice, duration, positiveNumber, size, wholeNumber } from './values.js';

const REDIS_VARIABLE = 'WIDEWALK_REDIS_URL';

export const REDIS_FLAG: Flag = { name: 'redis', value: 'URL', help: `The cluster's Redis (or set ${REDIS_VARIABLE})` };
export const CONCURRENCY_FLAG: Flag = { name: 'concurrency', value: 'N', help: 'Hard cap on calls in flight (128)' };
export const BACKEND_FLAG: Flag = { name: 'backend', value: 'NAME', help: 'auto, getdents or node' };

/** How the tree is read. */
export const ENGINE_FLAGS: Flag[] = [
  { name: 'one-file-system', short: 'x', help: 'Do not enter other file systems' },
  { name: 'strict', help: 'Fail if something vanishes during the walk' },
  { name: 'timeout', value: 'SECONDS', help: 'Give up on a call that has no answer by then' },
  CONCURRENCY_FLAG,
  { name: 'max-directories-per-second', value: 'N', help: 'Spare a busy server' },
  { name: 'trust-cache', help: 'On NFS, accept cached listings' },
  { name: 'direct', help: 'On NFS, ask the server itself, in fewer requests' },
  { name: 'workers', value: 'N', help: 'Threads that list directories' },
  { name: 'buffer-size', value: 'SIZE', help: 'For one read of a directory (1M)' },
  BACKEND_FLAG,
  REDIS_FLAG,
];

export const IGNORE_FLAG: Flag = {
  name: 'ignore-file',
  value: 'FILE',
  help: 'Leave out what git would, by these rules',
};

export const FROM_FLAG: Flag = { name: 'from', value: 'FILE', help: 'Answer from an index, not from the tree' };

/** The operands, or what is walked without any. */
export function rootsOf(given: Given): string[] {
  return given.operands.length > 0 ? given.operands : [checked(() => defaultRoot(given.last('from')))];
}

/** Which part of it is read. `du` has these in GNU's spelling. */
export const SCOPE_FLAGS: Flag[] = [
  { name: 'exclude', short: 'E', value: 'GLOB', help: 'Leave out a name, or a path from the root' },
  { name: 'exclude-from', value: 'FILE', help: 'The same, with a pattern on each line of FILE' },
  IGNORE_FLAG,
  { name: 'max-depth', short: 'd', value: 'N', help: "1 is the root's own entries" },
  { name: 'follow-symlinks', short: 'L', help: 'Follow links' },
];

export function redisUrl(given: Given): string | undefined {
  return given.last('redis') ?? (process.env[REDIS_VARIABLE] || undefined);
}

export function backendOf(given: Given): CommonOptions['backend'] {
  return given.last('backend', choice('auto', 'getdents', 'node'));
}

export async function engineOptions(given: Given, status: Status): Promise<CommonOptions> {
  status.isStrict = given.has('strict');
  const options: CommonOptions = {
    from: given.last('from'),
    strict: status.isStrict,
    ignoreRules: ignoreRulesOf(given),
    oneFileSystem: given.has('one-file-system'),
    timeout: given.last('timeout', duration),
    concurrency: given.last('concurrency', wholeNumber),
    maxDirectoriesPerSecond: given.last('max-directories-per-second', positiveNumber),
    trustCache: given.has('trust-cache'),
    direct: given.has('direct'),
    workers: given.last('workers', wholeNumber),
    bufferSize: given.last('buffer-size', size),
    backend: backendOf(given),
    onError: status.onError,
    onProgress: status.onProgress,
  };
  if (options.from && isTerminal(2)) complain(`answering from the ${describeIndex(infoOf(readSummary(options.from)))}`);
  const url = redisUrl(given);
  if (url === undefined || options.from !== undefined) return options;
  const { clusterExecutor } = await import('../cluster/executor.js');
  try {
    return Object.assign(options, { [EXECUTOR]: clusterExecutor(url, options) });
  } catch (error) {
    throw error instanceof TypeError ? new UsageError(`--${error.message}`) : error;
  }
}

/** `roots` are what excluded paths count from. */
export async function walkOptions(
  given: Given,
  status: Status,
  roots: string[],
): Promise<CommonOptions & { exclude: string[] }> {
  const { patterns, translated } = excludesOf(given, roots);
  return {
    ...(await engineOptions(given, status)),
    exclude: patterns.concat(translated),
    maxDepth: given.last('max-depth', wholeNumber),
    followSymlinks: given.has('follow-symlinks'),
  };
}
