/** The options that order the results of `scan` and `glob`, and cut them short. */
import { showsStats } from '../../workers/entry/calling-thread.js';
import type { Order } from '../../workers/shared/names/order.js';
import type { Form } from '../../workers/shared/protocol/plan.js';
import { ATIME, CTIME, MTIME, SIZE } from '../../workers/shared/protocol/statx.js';
import * as is from './checks.js';

export type Sort = Order | 'size' | 'mtime' | 'atime' | 'ctime';

export interface OrderOptions {
  /**
   * Orders the whole result: by path, or with the largest or newest first and ties by path. Without `limit`, that holds
   * the result in memory. Default: `name` for `glob`, and otherwise any order.
   */
  sort?: Sort | false;
  /** Turns the order of `sort` around. Default: false. */
  reverse?: boolean;
  /** Give only the first so many. Without `sort`, the walk ends there. Default: no limit. */
  limit?: number;
}

const FIELDS: Partial<Record<Sort, number>> = { size: SIZE, mtime: MTIME, atime: ATIME, ctime: CTIME };

export const SORTS: Sort[] = ['name', 'natural', 'size', 'mtime', 'atime', 'ctime'];

export const ORDER_CHECKS: Record<keyof OrderOptions, is.Check> = {
  sort: is.oneOf(...SORTS, false),
  reverse: is.boolean,
  limit: is.integer(0),
};

/** Entries that the coordinator chooses and orders, and then gives in `form`. */
export interface Selection {
  form: Form;
  withStat: boolean;
  /** Without this, the first entries to come are given. `field` is of struct statx; without it, the order is by path. */
  order?: { field?: number; isNatural: boolean; isReversed: boolean; keepsRootOrder: boolean };
  limit: number;
}

/** How a search is to be put in order: by a selection, or by its consumer, who can only sort all paths. */
export interface Ordering {
  /** What to ask of the workers. */
  form: Form;
  selection?: Selection;
  sort: Order | false;
}

/** How a search's consumer wants the results. */
export interface Printing {
  form: Form;
  /** Sorted by path, the roots follow each other as they were given. */
  keepsRootOrder?: boolean;
  /** The consumer cannot sort this form itself. */
  needsSelection?: boolean;
}

/** The order, if all that the options ask for is to sort by path. */
export function plainSortOf(
  { sort = false, reverse, limit = Infinity }: OrderOptions,
  needsSelection = false,
): Order | false {
  return (sort === 'name' || sort === 'natural') && !reverse && limit === Infinity && !needsSelection && sort;
}

export function orderingOf(
  options: OrderOptions,
  { form, keepsRootOrder = false, needsSelection }: Printing,
): Ordering {
  const { sort = false, reverse = false, limit = Infinity } = options;
  if (reverse && !sort) throw new RangeError('reverse needs a sort, whose order it turns around');
  const plainSort = plainSortOf(options, needsSelection);
  if (plainSort || (!sort && limit === Infinity)) return { form, sort: plainSort };
  const field = sort ? FIELDS[sort] : undefined;
  const withStat = showsStats(form);
  const order = sort ? { field, isNatural: sort === 'natural', isReversed: reverse, keepsRootOrder } : undefined;
  return {
    form: { ...(form.kind === 'entries' && form), kind: 'entries', stat: withStat || field !== undefined },
    selection: { form, withStat, order, limit },
    sort: false,
  };
}
