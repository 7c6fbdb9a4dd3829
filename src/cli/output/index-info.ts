import type { IndexScope } from '../../../workers/shared/protocol/index-summary.js';
import type { IndexInfo } from '../../saved-index/info.js';
import type { Given } from '../flags/parse-flags.js';
import { counted } from './status.js';

const SPANS: [unit: string, milliseconds: number][] = [
  ['day', 86_400_000],
  ['hour', 3_600_000],
  ['minute', 60_000],
];
const MAX_SHOWN_PATTERNS = 5;

export function timeOf(date: Date): string {
  return `${date.toISOString().slice(0, 19).replace('T', ' ')} UTC`;
}

function ageOf(date: Date): string {
  const age = Math.max(0, Date.now() - date.getTime());
  const [unit, span] = SPANS.find(([, each]) => age >= 2 * each) ?? ['second', 1000];
  return counted(Math.floor(age / span), unit, `${unit}s`);
}

/** What an index does not hold, in a few words each. */
export function omissionsOf({ exclude, ignoreRules, gitignore, maxDepth, oneFileSystem }: IndexScope): string[] {
  const more = exclude.length - MAX_SHOWN_PATTERNS;
  return [
    ...exclude.slice(0, MAX_SHOWN_PATTERNS),
    more > 0 && counted(more, 'more pattern', 'more patterns'),
    ignoreRules !== undefined && 'what its ignore rules match',
    gitignore === true && 'what git ignores',
    maxDepth !== undefined && `all below depth ${maxDepth}`,
    oneFileSystem && 'other file systems',
  ].filter((omission) => omission !== false);
}

/** An index holds what lies behind links, and a query shows that only if it follows them too. */
export function noteOnLinks(scope: IndexScope, { flags }: Given): string | undefined {
  const hasChosen = flags.some(({ key }) => ['follow-symlinks', 'dereference', 'no-dereference'].includes(key));
  if (!scope.followSymlinks || hasChosen) return undefined;
  return 'the index followed links, and this query does not; add -L to take in what lies behind them';
}

export function describeIndex({ root, startedAt, options }: Pick<IndexInfo, 'root' | 'startedAt' | 'options'>): string {
  const omissions = omissionsOf(options);
  const excluded = omissions.length > 0 ? `, which excluded ${omissions.join(', ')}` : '';
  return `index of '${root}' from ${timeOf(startedAt)}, ${ageOf(startedAt)} old${excluded}`;
}
