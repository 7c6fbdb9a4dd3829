import type { EntryType } from '../../workers/shared/protocol/kinds.js';
import type { Order } from '../../workers/shared/names/order.js';
import type { Form } from '../../workers/shared/protocol/plan.js';
import { type Job, rootJob } from '../../workers/shared/protocol/task.js';
import type { Entry } from '../coordinator/entry.js';
import * as is from '../plan/checks.js';
import { FILTER_CHECKS, filterOf, type FilterOptions, typeMaskOf, typesCheck } from '../plan/filters.js';
import { COMMON_CHECKS, type CommonOptions, pinRoots, prepare, sortCheck } from '../plan/options.js';
import { placeExclusions } from '../plan/absolute-exclusions.js';
import { type Roots, toRoots } from '../plan/roots.js';
import { type Search, streamEntries } from './search.js';

export interface ScanOptions extends CommonOptions, FilterOptions {
  /** Give each entry's attributes. Default: false. */
  stat?: boolean;
  /** Give only these types; directories are entered all the same. Default: all. */
  types?: EntryType | readonly EntryType[];
  /** Each root is an entry too, of depth 0, and may then be a file. Default: false. */
  includeRoot?: boolean;
  /** Orders the whole result by path, which holds it in memory. Default: any order. */
  sort?: Order | false;
}

const CHECKS: Record<keyof ScanOptions, is.Check> = {
  ...COMMON_CHECKS,
  ...FILTER_CHECKS,
  stat: is.boolean,
  types: typesCheck,
  includeRoot: is.boolean,
  sort: sortCheck,
};

/** Without a form, the search gives entries. With one it serves `list`, where a root that is a file is always an entry. */
export function prepareScan(root: Roots, options: ScanOptions, form?: Form): Search {
  is.checkOptions(options, CHECKS, 'scan');
  const prepared = prepare(options, {
    roots: toRoots(root),
    form: form ?? { kind: 'entries', stat: options.stat ?? false },
    typeMask: typeMaskOf(options.types, options.not),
    listsFileRoots: form && true,
    filter: filterOf(options),
  });
  const jobs = prepared.rules.plan.roots.map((_, at): Job => {
    if (options.includeRoot) return { ...rootJob(at), kind: 'root', mayBeDirectory: true };
    // With no depth to list, the root is still opened, so that a wrong one is an error.
    return options.maxDepth === 0 ? { ...rootJob(at), kind: 'lookUp', names: [] } : rootJob(at);
  });
  const pinned = pinRoots(prepared);
  placeExclusions(prepared, options, pinned);
  return { ...prepared, pinned, jobs };
}

/** Streams batches of entries for everything below one root, or several. */
export function scan(root: Roots, options: ScanOptions & { stat: true }): AsyncGenerator<Required<Entry>[], void>;
export function scan(root: Roots, options?: ScanOptions): AsyncGenerator<Entry[], void>;
export function scan(root: Roots, options: ScanOptions = {}): AsyncGenerator<Entry[], void> {
  const search = prepareScan(root, options);
  return search.pinned.attachTo(streamEntries(search, options.sort ?? false));
}
