import { DIRECTORY, FILE, REPORT } from '../../shared/protocol/kinds.js';
import * as statx from '../../shared/protocol/statx.js';
import type { FilterSpec, TimeSpec } from '../../shared/protocol/plan.js';
import type { Amount } from '../../shared/sums/amounts.js';
import { expandBraces } from './braces.js';
import { AffixIndex } from './affixes.js';
import { PatternTree } from './pattern-tree.js';

/** A field of struct statx, and the open interval in which it must lie. */
type TimeBound = [field: number, after: number | bigint, before: number | bigint];

function toAmount(digits: string | undefined, otherwise: number): Amount {
  if (digits === undefined) return otherwise;
  return Number.isSafeInteger(Number(digits)) ? Number(digits) : BigInt(digits);
}

function toBound(time: TimeSpec): number | bigint {
  return typeof time === 'string' ? BigInt(time) : time;
}

/** The time at this place, in the unit of the bound. */
function timeFor(bound: number | bigint, view: DataView, at: number): number | bigint {
  return typeof bound === 'bigint' ? statx.nanosecondsAt(view, at) : statx.millisecondsAt(view, at);
}

/** Which entries a walk gives: first by name, and by attributes only then. */
export class Filter {
  readonly looksAtNames: boolean;
  readonly needsStats: boolean;
  readonly wantsEmpty: boolean;
  readonly minDepth: number;
  readonly #names?: { tree: PatternTree; state: number[] };
  readonly #extensions?: AffixIndex<true>;
  readonly #owners?: Set<number>;
  readonly #groups?: Set<number>;
  readonly #minSize: Amount;
  readonly #maxSize: Amount;
  readonly #times: TimeBound[];

  constructor(spec: FilterSpec) {
    const { names, extensions, owners, groups, minSize, maxSize, empty = false, minDepth = 0 } = spec;
    if (names) {
      const tree = new PatternTree({ dot: true, ignoreCase: false });
      const node = tree.createNode();
      for (const name of expandBraces(names)) tree.add(node, [name === '**' ? '*' : name], REPORT);
      this.#names = { tree, state: [node.id] };
    }
    if (extensions) this.#extensions = new AffixIndex();
    for (const extension of extensions ?? []) this.#extensions!.add('', `.${extension}`, true);
    this.#owners = owners && new Set(owners);
    this.#groups = groups && new Set(groups);
    this.#minSize = toAmount(minSize, 0);
    this.#maxSize = toAmount(maxSize, Infinity);
    const times = [
      [statx.ATIME, spec.accessedAfter, spec.accessedBefore],
      [statx.MTIME, spec.modifiedAfter, spec.modifiedBefore],
      [statx.CTIME, spec.changedAfter, spec.changedBefore],
    ] as const;
    this.#times = times.flatMap(([field, after, before]): TimeBound[] =>
      (after ?? before) === undefined ? [] : [[field, toBound(after ?? -Infinity), toBound(before ?? Infinity)]],
    );
    this.wantsEmpty = empty;
    this.minDepth = minDepth;
    this.looksAtNames = (names ?? extensions) !== undefined;
    this.needsStats = empty || this.#times.length > 0 || (owners ?? groups ?? minSize ?? maxSize) !== undefined;
  }

  admitsName(name: string): boolean {
    // The dot that begins a name begins no extension.
    if (this.#extensions?.find(name.slice(1).toLowerCase()).length === 0) return false;
    return !this.#names || this.#names.tree.step(this.#names.state, name) !== 0;
  }

  /** Whether a directory is empty is not told here. */
  admitsStat(view: DataView, stat: number): boolean {
    const size = statx.amountAt(view, stat + statx.SIZE, 1);
    if (size < this.#minSize || size > this.#maxSize) return false;
    if (this.#owners?.has(view.getUint32(stat + statx.UID, true)) === false) return false;
    if (this.#groups?.has(view.getUint32(stat + statx.GID, true)) === false) return false;
    for (const [field, after, before] of this.#times) {
      if (timeFor(after, view, stat + field) <= after || timeFor(before, view, stat + field) >= before) return false;
    }
    if (!this.wantsEmpty) return true;
    const type = statx.typeOf(view, stat);
    return type === DIRECTORY || (type === FILE && size === 0);
  }
}
