import { TYPE_CODES } from '../../workers/protocol/kinds.js';
import type { Order } from '../../workers/protocol/order.js';
import { type Form, rootJob } from '../../workers/protocol/task.js';
import * as is from '../plan/checks.js';
import {
  COMMON_CHECKS,
  type CommonOptions,
  FILTER_CHECKS,
  type FilterOptions,
  holdRoots,
  limitsOf,
  prepare,
  sortCheck,
  toArray,
} from '../plan/options.js';
import { type PathLike, toRoot } from '../plan/roots.js';
import type { Entry, EntryType } from './entry.js';
import { type Search, streamEntries } from './search.js';

export interface ScanOptions extends CommonOptions, FilterOptions {
  /** Give each entry's attributes. Default: false. */
  stat?: boolean;
  /** Give only these types; directories are entered all the same. Default: all. */
  types?: EntryType | readonly EntryType[];
  /** Orders the whole result by path, which holds it in memory. Default: any order. */
  sort?: Order | false;
}

const CHECKS: Record<keyof ScanOptions, is.Check> = {
  ...COMMON_CHECKS,
  ...FILTER_CHECKS,
  stat: is.boolean,
  types: is.oneOrMany(is.oneOf(...Object.keys(TYPE_CODES))),
  sort: sortCheck,
};

export function typeMaskOf(types: ScanOptions['types']): number | undefined {
  return types && toArray(types).reduce((mask, type) => mask | (1 << TYPE_CODES[type]), 0);
}

/** Without a form, the search gives entries. */
export function prepareScan(root: PathLike, options: ScanOptions, form?: Form): Search {
  is.checkOptions(options, CHECKS, 'scan');
  const prepared = prepare(options, {
    roots: [toRoot(root)],
    form: form ?? { kind: 'entries', stat: options.stat ?? false },
    typeMask: typeMaskOf(options.types),
    limits: limitsOf(options),
  });
  // With no depth to list, the root is still opened, so that a wrong one is an error.
  return {
    ...prepared,
    hold: holdRoots(prepared),
    jobs: [options.maxDepth === 0 ? { ...rootJob(), names: [] } : rootJob()],
  };
}

/** Streams batches of entries for everything below `root`. */
export function scan(root: PathLike, options: ScanOptions & { stat: true }): AsyncGenerator<Required<Entry>[], void>;
export function scan(root: PathLike, options?: ScanOptions): AsyncGenerator<Entry[], void>;
export function scan(root: PathLike, options: ScanOptions = {}): AsyncGenerator<Entry[], void> {
  const search = prepareScan(root, options);
  return search.hold.attachTo(streamEntries(search, options.sort ?? false));
}
