import type { Order } from '../../workers/shared/names/order.js';
import * as is from '../plan/checks.js';
import { COMMON_CHECKS, type CommonOptions, pinRoots, prepare, sortCheck } from '../plan/options.js';
import { resolveExclusions } from '../plan/absolute-exclusions.js';
import { type PathLike, toRoot } from '../plan/roots.js';
import { TupleWalk, type WalkTuple } from './tuples.js';

export type { WalkTuple };

export interface WalkOptions extends CommonOptions {
  /** False gives each directory after those below it. Default: true. */
  topDown?: boolean;
  /** Orders `dirnames` and `filenames`, and so the walk. Default: the file system's order. */
  sort?: Order | false;
  /** False gives directories as their listings finish, still parents first. Default: true. */
  ordered?: boolean;
  /** Directories that may be listed before they are asked for; 0 is as lazy as Python. Default: 16,384. */
  readAhead?: number;
}

const CHECKS: Record<keyof WalkOptions, is.Check> = {
  ...COMMON_CHECKS,
  topDown: is.boolean,
  sort: sortCheck,
  ordered: is.boolean,
  readAhead: is.integer(0),
};

/** Python's os.walk: `[dirpath, dirnames, filenames]` for each directory, depth first. Edit `dirnames` to prune. */
export function walk(root: PathLike, options: WalkOptions = {}): AsyncGenerator<WalkTuple, void> {
  is.checkOptions(options, CHECKS, 'walk');
  if (options.sort && options.ordered === false) {
    throw new RangeError('sort needs an ordered walk, so ordered must not be false');
  }
  const prepared = prepare(options, { roots: [toRoot(root)], form: { kind: 'listings' }, ordered: true });
  const pinned = pinRoots(prepared);
  resolveExclusions(prepared, options, pinned);
  return pinned.attachTo(new TupleWalk(prepared.rules, options).tuples(prepared.controls));
}
