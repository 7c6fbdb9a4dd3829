import type { EntryType } from '../../workers/shared/protocol/kinds.js';
import { type Job, rootJob } from '../../workers/shared/protocol/task.js';
import type { Entry } from '../coordinator/entry.js';
import * as is from '../plan/checks.js';
import { FILTER_CHECKS, filterOf, type FilterOptions, typeMaskOf, typesCheck } from '../plan/filters.js';
import { COMMON_CHECKS, type CommonOptions, pinRoots, prepare } from '../plan/options.js';
import { ORDER_CHECKS, orderingOf, type OrderOptions, type Printing } from '../plan/ordering.js';
import { resolveExclusions } from '../plan/absolute-exclusions.js';
import { type Roots, toRoots } from '../plan/roots.js';
import { type Search, streamEntries, toSearch } from './search.js';

export interface ScanOptions extends CommonOptions, FilterOptions, OrderOptions {
  /** Give each entry's attributes. Default: false. */
  stat?: boolean;
  /** Give only these types; directories are entered all the same. Default: all. */
  types?: EntryType | readonly EntryType[];
  /** Each root is an entry too, of depth 0, and may then be a file. Default: false. */
  includeRoot?: boolean;
}

const CHECKS: Record<keyof ScanOptions, is.Check> = {
  ...COMMON_CHECKS,
  ...FILTER_CHECKS,
  ...ORDER_CHECKS,
  stat: is.boolean,
  types: typesCheck,
  includeRoot: is.boolean,
};

/** Without `printing`, the search gives entries. With it, it serves `list`, where a root that is a file is always an entry. */
export function prepareScan(root: Roots, options: ScanOptions, printing?: Printing): Search {
  is.checkOptions(options, CHECKS, 'scan');
  const ordering = orderingOf(options, printing ?? { form: { kind: 'entries', stat: options.stat ?? false } });
  const prepared = prepare(options, {
    roots: toRoots(root),
    form: ordering.form,
    typeMask: typeMaskOf(options.types, options.not),
    listsFileRoots: printing && true,
    filter: filterOf(options),
  });
  const jobs = prepared.rules.plan.roots.map((_, at): Job => {
    if (options.includeRoot) return { ...rootJob(at), kind: 'root', mayBeDirectory: true };
    // With no depth to list, the root is still opened, so that a wrong one is an error.
    return options.maxDepth === 0 ? { ...rootJob(at), kind: 'lookUp', names: [] } : rootJob(at);
  });
  const pinned = pinRoots(prepared);
  resolveExclusions(prepared, options, pinned);
  return toSearch(prepared, pinned, jobs, ordering);
}

/** Streams batches of entries for everything below one root, or several. */
export function scan(root: Roots, options: ScanOptions & { stat: true }): AsyncGenerator<Required<Entry>[], void>;
export function scan(root: Roots, options?: ScanOptions): AsyncGenerator<Entry[], void>;
export function scan(root: Roots, options: ScanOptions = {}): AsyncGenerator<Entry[], void> {
  const search = prepareScan(root, options);
  return search.pinned.attachTo(streamEntries(search));
}
