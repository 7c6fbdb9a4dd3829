import { DIRECTORY, FILE, REPORT } from '../../shared/protocol/kinds.js';
import * as statx from '../../shared/protocol/statx.js';
import type { FilterSpec, PermSpec, TimeSpec } from '../../shared/protocol/plan.js';
import type { Amount } from '../../shared/sums/amounts.js';
import { expandBraces } from './braces.js';
import { AffixIndex, literalsWithin } from './affixes.js';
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

function hasPerm(mode: number, isDirectory: boolean, perm: PermSpec): boolean {
  const bits = isDirectory ? perm.directoryBits : perm.bits;
  if (perm.match === 'exact') return (mode & 0o7777) === bits;
  // As in find, any of no bits is every mode.
  return perm.match === 'all' ? (mode & bits) === bits : (mode & bits) !== 0 || bits === 0;
}

/** Which entries a walk gives: first by name, and by attributes only then. */
export class Filter {
  readonly looksAtNames: boolean;
  readonly needsStats: boolean;
  /** Whether an entry must be empty, or must not be. */
  readonly empty?: boolean;
  /** ASCII text that every admitted name holds, so that one search of a batch turns most names away. */
  readonly requiredText?: string;
  readonly #minDepth: number;
  readonly #depthLimit: number;
  readonly #regexes?: RegExp[];
  readonly #needsBoth: boolean;
  readonly #perms: PermSpec[];
  /** The negated filters, by what they look at. */
  readonly #notByName: Filter[];
  readonly #notByStat: Filter[];
  readonly #names?: { tree: PatternTree; state: number[] };
  readonly #extensions?: AffixIndex<true>;
  readonly #owners?: Set<number>;
  readonly #groups?: Set<number>;
  readonly #minSize: Amount;
  readonly #maxSize: Amount;
  readonly #times: TimeBound[];

  constructor(spec: FilterSpec) {
    const {
      names,
      extensions,
      owners,
      groups,
      minSize,
      maxSize,
      regexes,
      perms,
      empty,
      minDepth = 0,
      ignoreCase = false,
    } = spec;
    if (names) {
      const tree = new PatternTree({ dot: true, ignoreCase });
      const node = tree.createNode();
      const globs = [...expandBraces(names)];
      for (const name of globs) tree.add(node, [name === '**' ? '*' : name], REPORT);
      const texts = globs.length === 1 && !ignoreCase && !regexes ? literalsWithin(globs[0]) : [];
      [this.requiredText] = texts.filter((text) => /^[ -~]+$/.test(text)).sort((a, b) => b.length - a.length);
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
    this.#regexes = regexes?.map(([source, flags]) => new RegExp(source, flags));
    this.#needsBoth = spec.needsBoth === true;
    this.#perms = perms ?? [];
    const negated = spec.not?.map((each) => new Filter(each)) ?? [];
    this.#notByName = negated.filter((each) => each.looksAtNames);
    this.#notByStat = negated.filter((each) => each.needsStats);
    this.empty = empty;
    this.#minDepth = minDepth;
    this.#depthLimit = Math.min(...(spec.not ?? []).map((each) => each.minDepth ?? Infinity));
    this.looksAtNames = (names ?? regexes ?? extensions ?? this.#notByName[0]) !== undefined;
    this.needsStats =
      (empty ?? this.#times[0] ?? owners ?? groups ?? minSize ?? maxSize ?? perms ?? this.#notByStat[0]) !== undefined;
  }

  admitsDepth(depth: number): boolean {
    return depth >= this.#minDepth && depth < this.#depthLimit;
  }

  admitsName(name: string): boolean {
    // The dot that begins a name begins no extension.
    if (this.#extensions?.find(name.slice(1).toLowerCase()).length === 0) return false;
    for (const negated of this.#notByName) if (negated.admitsName(name)) return false;
    const byGlob = this.#names && this.#names.tree.step(this.#names.state, name) !== 0;
    if (!this.#regexes) return byGlob !== false;
    if (this.#needsBoth ? byGlob === false : byGlob) return !this.#needsBoth;
    return this.#regexes.some((regex) => regex.test(name));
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
    const type = statx.typeOf(view, stat);
    for (const perm of this.#perms) {
      if (!hasPerm(view.getUint16(stat + statx.MODE, true), type === DIRECTORY, perm)) return false;
    }
    for (const negated of this.#notByStat) if (negated.admitsStat(view, stat)) return false;
    return this.empty === undefined || type === DIRECTORY || (type === FILE && size === 0) === this.empty;
  }
}
