import { needsStat } from '../../shared/protocol/columns.js';
import type { FilterSpec, Form, Plan, WantedOfLinks } from '../../shared/protocol/plan.js';

/**
 * The attributes that a plan reads. A lister need not fetch or decode any other.
 *
 *   types   the type, and a directory's device and inode numbers
 *   sizes   for every entry those, and the mode, sizes, count of links and mtime
 */
export type AttributeSet = 'types' | 'sizes' | 'all';

/** What the form of a plan's results asks of the descent, which itself never looks at the form. */
export interface Policy {
  /** Every reported entry needs its attributes. */
  wantsStats: boolean;
  attributes: AttributeSet;
  /** Links and bind mounts can make a directory its own ancestor, so each job carries its ancestors' identities. */
  tracksAncestors: boolean;
  /** Directories get places (see statx.PLACE) even where no mount lies below the root. */
  placesAlways: boolean;
  /** Reported links are classed by their targets. */
  classesLinks: boolean;
  /** A pattern, or a name that the caller adds, may go up through `..`. */
  mayGoUp: boolean;
  /** Sums are made of the walk, now or from its index, so whatever is met twice must be recognised. */
  isForSums: boolean;
  /** The sums are made now: they hear of every directory that is entered, and a loop costs them nothing. */
  isUsage: boolean;
  /** The results are an index, which keeps the attributes of directories and links, and the failures of entries. */
  isIndex: boolean;
  linkTargets?: WantedOfLinks;
}

export function showsStats(form: Form): boolean {
  if (form.kind === 'records') return form.columns.some(needsStat);
  return form.kind === 'usage' || ('stat' in form && form.stat);
}

const FILTERS_WITHIN_SIZES = new Set([
  'names',
  'regexes',
  'needsBoth',
  'ignoreCase',
  'extensions',
  'minDepth',
  'minSize',
  'maxSize',
  'empty',
  'perms',
]);

function filtersOnlyBySizes({ not = [], ...filter }: FilterSpec): boolean {
  const isWithin = Object.entries(filter).every(([key, value]) => value === undefined || FILTERS_WITHIN_SIZES.has(key));
  return isWithin && not.every(filtersOnlyBySizes);
}

function readsOnlySizes({ form, filter = {} }: Plan): boolean {
  if (!filtersOnlyBySizes(filter)) return false;
  if (form.kind !== 'usage') return !showsStats(form);
  return form.groupBy.length === 0 && !form.everyEntry && !form.top && !form.tiles && !form.timeField;
}

export function policyOf(plan: Plan, filtersByStats: boolean): Policy {
  const { form, followSymlinks, glob } = plan;
  const wantsStats = showsStats(form) || filtersByStats;
  const isUsage = form.kind === 'usage';
  const isIndex = form.kind === 'index';
  const mayGoUp = glob !== undefined || form.kind === 'listings';
  return {
    wantsStats,
    attributes: wantsStats ? (readsOnlySizes(plan) ? 'sizes' : 'all') : 'types',
    tracksAncestors: followSymlinks || isUsage || isIndex,
    placesAlways: followSymlinks || isIndex,
    classesLinks: followSymlinks || mayGoUp || isIndex,
    mayGoUp,
    isForSums: isUsage || isIndex,
    isUsage,
    isIndex,
    linkTargets: form.kind === 'entries' ? form.linkTargets : undefined,
  };
}
