import { infoOf } from '../../saved-index/info.js';
import { type CommonOptions, EXECUTOR } from '../../plan/options.js';
import { defaultRoot, readSummary, type FromOptions } from '../../plan/open-index.js';
import { excludesOf, ignoreRulesOf } from './exclude-flags.js';
import { checked, type Flag, type Given, inGroup, UsageError } from './parse-flags.js';
import { describeIndex, noteOnLinks } from '../output/index-info.js';
import { complain, isTerminal } from '../output/standard-streams.js';
import type { Status } from '../output/status.js';
import { choice, duration, positiveNumber, size, wholeNumber } from './values.js';

const REDIS_VARIABLE = 'WIDEWALK_REDIS_URL';

export const REDIS_FLAG: Flag = { name: 'redis', value: 'URL', help: `The cluster's Redis (or set ${REDIS_VARIABLE})` };
export const CONCURRENCY_FLAG: Flag = {
  name: 'concurrency',
  value: 'N',
  help: 'Most file system calls at once (default 128)',
};
const BACKENDS = ['auto', 'getdents', 'node'] as const;
export const BACKEND_FLAG: Flag = {
  name: 'backend',
  value: 'NAME',
  choices: BACKENDS,
  help: 'auto (the default), getdents or node',
};

export const SCOPE_GROUP = 'Where to walk';

/** The part of the scope that `du` spells as the other commands do. */
export const COMMON_SCOPE_FLAGS = inGroup(SCOPE_GROUP, [
  { name: 'gitignore', help: 'Skip what git ignores, by each .gitignore' },
  { name: 'ignore-file', value: 'FILE', help: "Skip by one file of git's rules, from the root" },
  { name: 'one-file-system', short: 'x', help: 'Do not enter other file systems' },
]);

export const SCOPE_FLAGS = inGroup(SCOPE_GROUP, [
  { name: 'exclude', short: 'E', value: 'GLOB', help: 'Skip a name or a path from the root; repeatable' },
  { name: 'exclude-from', value: 'FILE', help: 'Read such patterns from FILE, one on each line' },
  { name: 'max-depth', short: 'd', value: 'N', help: "Go at most N deep; 1 is the root's own entries" },
  { name: 'follow-symlinks', short: 'L', help: 'Follow symbolic links' },
  ...COMMON_SCOPE_FLAGS,
]);

export const FROM_FLAGS = inGroup('Querying an index', [
  { name: 'from', value: 'FILE', help: 'Query this index, and do not touch the tree' },
  { name: 'from-root', value: 'DIR', help: "The index's root is mounted at DIR on this host" },
]);

/** How the tree is read. */
export const ENGINE_FLAGS = [
  ...inGroup('Failures', [
    { name: 'timeout', value: 'SECONDS', help: 'Report and skip what does not answer in time' },
    { name: 'strict', help: 'Fail if something is deleted or moved meanwhile' },
  ]),
  ...inGroup('Speed and load', [
    {
      name: 'direct',
      value: 'require',
      choices: ['require'],
      isOptional: true,
      help: 'On NFS, ask the server itself; or fail if not',
    },
    { name: 'no-direct', help: 'Go through the mount, despite WIDEWALK_DIRECT=1' },
    { name: 'stats', help: 'Say at the end how the tree was read' },
    { name: 'trust-cache', help: 'On NFS, accept cached listings' },
    CONCURRENCY_FLAG,
    { name: 'max-directories-per-second', value: 'N', help: 'Limit the rate, to spare a busy server' },
    { name: 'workers', value: 'N', help: 'Threads that list directories (default: auto)' },
    { name: 'buffer-size', value: 'SIZE', help: 'Bytes for one read of a directory (default 1M)' },
    BACKEND_FLAG,
    REDIS_FLAG,
  ]),
];

function fromOptionsOf(given: Given): FromOptions {
  if (given.has('from-root') && !given.has('from')) throw new UsageError('--from-root needs --from FILE');
  return { from: given.last('from'), fromRoot: given.last('from-root') };
}

/** The operands, or what is walked without any. */
export function rootsOf(given: Given): string[] {
  return given.operands.length > 0 ? given.operands : [checked(() => defaultRoot(fromOptionsOf(given)))];
}

export function redisUrl(given: Given): string | undefined {
  return given.last('redis') ?? (process.env[REDIS_VARIABLE] || undefined);
}

export function backendOf(given: Given): CommonOptions['backend'] {
  return given.last('backend', choice(...BACKENDS));
}

/** Of --direct and --no-direct, the later counts. */
function directOf(given: Given): CommonOptions['direct'] {
  const last = given.flags.findLast(({ key }) => key === 'direct' || key === 'no-direct');
  const direct = given.last('direct', (text) => text === '' || choice('require')(text));
  return last && last.key === 'direct' && direct;
}

export async function engineOptions(given: Given, status: Status, roots: string[]): Promise<CommonOptions> {
  if (given.has('stats')) status.describeWalkAtEnd();
  status.isStrict = given.has('strict');
  const options: CommonOptions = {
    ...fromOptionsOf(given),
    strict: status.isStrict,
    ignoreRules: ignoreRulesOf(given, roots),
    gitignore: given.has('gitignore'),
    oneFileSystem: given.has('one-file-system'),
    timeout: given.last('timeout', duration),
    concurrency: given.last('concurrency', wholeNumber),
    maxDirectoriesPerSecond: given.last('max-directories-per-second', positiveNumber),
    trustCache: given.has('trust-cache'),
    direct: directOf(given),
    workers: given.last('workers', wholeNumber),
    bufferSize: given.last('buffer-size', size),
    backend: backendOf(given),
    onError: status.onError,
    onProgress: status.onProgress,
  };
  const index = options.from ? infoOf(readSummary(options.from)) : undefined;
  if (index && isTerminal(2)) complain(`querying the ${describeIndex(index)}`);
  const note = index && noteOnLinks(index.options, given);
  if (note) complain(note);
  const url = redisUrl(given);
  if (url === undefined || options.from !== undefined) return options;
  const { clusterExecutor } = await import('../../cluster/cluster-executor.js');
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
    ...(await engineOptions(given, status, roots)),
    exclude: patterns.concat(translated),
    maxDepth: given.last('max-depth', wholeNumber),
    followSymlinks: given.has('follow-symlinks'),
  };
}
