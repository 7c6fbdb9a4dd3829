import type { Rules } from '../../workers/calling-thread.js';
import { describeErrno, ENOTDIR } from '../../workers/protocol/errno.js';
import { DIRECTORY, ENTERED, LINKED_DIRECTORY, SYMLINK, TYPE_BITS } from '../../workers/protocol/kinds.js';
import { emptyList } from '../../workers/system/lists.js';
import { joinPath, pathBelow } from '../../workers/names/paths.js';
import { type Order, sortNames } from '../../workers/names/order.js';
import { type Job, rootJob } from '../../workers/protocol/task.js';
import { WalkError } from '../coordinator/errors.js';
import type { Listing } from '../coordinator/listing.js';
import { errorOf } from '../coordinator/outcome.js';
import { type Controls, Traversal } from '../coordinator/traversal.js';
import { DEFAULT_READ_AHEAD, TreeFrontier } from '../coordinator/tree-frontier.js';
import * as is from '../plan/checks.js';
import { COMMON_CHECKS, type CommonOptions, holdRoots, prepare, sortCheck } from '../plan/options.js';
import { type PathLike, toRoot } from '../plan/roots.js';

export type WalkTuple = [dirpath: string, dirnames: string[], filenames: string[]];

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

/** The clock is read once in so many directories. */
const DIRECTORIES_PER_BREATH = 32;

const MAX_ARGUMENTS = 10_000;

/** What the walk knows of a directory that it has asked for. */
interface Place {
  /** As it is shown. */
  dirpath: string;
  depth: number;
  /** Kept only bottom-up. */
  parent?: Place;
  /** A name that the caller put in `dirnames`. Its listing is a lookup of that name in the parent. */
  added?: string;
  dirnames: string[];
  filenames: string[];
  /** Those of later pieces. An array that grew with each would be copied again and again. */
  moreFilenames?: string[][];
  /** The names of the listing's children. */
  entered: string[];
  /** Bottom-up: subdirectories that have yet to be given, and whether this one is to be given. */
  unfinished: number;
  isListed: boolean;
}

function createPlace(dirpath: string, depth: number, parent?: Place, added?: string): Place {
  return {
    dirpath,
    depth,
    parent,
    added,
    dirnames: emptyList(),
    filenames: emptyList(),
    moreFilenames: undefined,
    entered: emptyList(),
    unfinished: 0,
    isListed: false,
  };
}

function concatenate(parts: string[][]): string[] {
  let whole: string[] = [];
  for (let from = 0; from < parts.length; from += MAX_ARGUMENTS)
    whole = whole.concat(...parts.slice(from, from + MAX_ARGUMENTS));
  return whole;
}

class Walk {
  readonly #rules: Rules;
  readonly #options: WalkOptions;
  readonly #frontier: TreeFrontier<Place>;
  #traversal!: Traversal<Listing<Place>>;

  constructor(rules: Rules, options: WalkOptions) {
    this.#rules = rules;
    this.#options = options;
    const job: Job = options.maxDepth === 0 ? { ...rootJob(), kind: 'lookUp', names: [] } : rootJob();
    const readAhead = Math.min(options.readAhead ?? DEFAULT_READ_AHEAD, 2 ** 30);
    this.#frontier = new TreeFrontier(
      job,
      createPlace(rules.plan.roots[0].shown, 0),
      readAhead,
      options.ordered ?? true,
    );
  }

  async *tuples(controls: Controls): AsyncGenerator<WalkTuple, void> {
    const frontier = this.#frontier;
    const traversal = new Traversal(this.#rules, frontier, controls);
    this.#traversal = frontier.pruner = traversal;
    const { topDown = true, ordered = true } = this.#options;
    try {
      for (let count = 1; !frontier.isDone; count++) {
        if (count % DIRECTORIES_PER_BREATH === 0) await traversal.breathe();
        traversal.check();
        let listing;
        while (!(listing = frontier.next())) {
          // A large directory is decoded while the rest of it is read.
          if (ordered) this.#unpack(frontier.peek());
          await traversal.advance();
        }
        if (frontier.hasRoom) traversal.pump();
        const { place } = listing;
        const listed = this.#complete(listing);
        if (topDown && place.isListed) yield [place.dirpath, place.dirnames, place.filenames];
        const chosen = this.#choose(listing, listed);
        frontier.proceed(listing, chosen);
        place.unfinished = chosen.length;
        if (topDown) continue;
        for (let done: Place | undefined = place; done?.unfinished === 0; done = done.parent) {
          if (done.isListed) yield [done.dirpath, done.dirnames, done.filenames];
          traversal.check();
          if (done.parent) done.parent.unfinished--;
        }
      }
      traversal.conclude();
    } finally {
      await traversal.close();
    }
  }

  #unpack(listing: Listing<Place>): void {
    const { place } = listing;
    for (const { entries, index, start, count } of this.#frontier.takePieces(listing)) {
      const names = entries.takeNames(index);
      const { kinds } = entries.packed;
      // The files are moved up within `names`, which most often holds nothing else.
      let files = 0;
      for (let at = 0; at < count; at++) {
        const kind = kinds[start + at];
        if ((kind & TYPE_BITS) === DIRECTORY || kind & LINKED_DIRECTORY) {
          place.dirnames.push(names[at]);
          if (kind & ENTERED) place.entered.push(names[at]);
        } else if (files++ !== at) {
          names[files - 1] = names[at];
        }
      }
      if (files < count) names.length = files;
      if (files > 0 && place.added !== undefined && (kinds[start] & TYPE_BITS) !== SYMLINK) this.#refuse(place);
      if (place.filenames.length === 0) place.filenames = names;
      else (place.moreFilenames ??= []).push(names);
      this.#traversal.outcome.entries += count;
    }
  }

  #refuse({ dirpath, added }: Place): void {
    const path = joinPath(dirpath, added!);
    this.#traversal.outcome.report(new WalkError({ ...describeErrno(ENOTDIR), syscall: 'open', path }));
  }

  /** Fills in the place of a finished listing, and reports its failures. Gives `dirnames` as they were listed. */
  #complete(listing: Listing<Place>): string[] {
    const { place, failures } = listing;
    const { roots, maxDepth } = this.#rules.plan;
    const { outcome } = this.#traversal;
    this.#unpack(listing);
    if (place.moreFilenames) place.filenames = concatenate([place.filenames, ...place.moreFilenames.splice(0)]);
    place.isListed = place.added === undefined && maxDepth > 0;
    for (const failure of failures ?? []) {
      if (failure.scope !== 'entry') {
        if (place.depth === 0 && place.added === undefined && !failure.vanished) throw errorOf(failure, roots);
        // As in Python, half a listing is no listing.
        place.isListed = false;
        place.dirnames = [];
      }
      outcome.tell(failure);
    }
    if (place.isListed) outcome.directories++;
    const { sort } = this.#options;
    if (sort) {
      place.dirnames = sortNames(place.dirnames, sort);
      place.filenames = sortNames(place.filenames, sort);
    }
    return place.dirnames.slice();
  }

  /** The listings to visit next, by what the caller left in `dirnames`. */
  #choose(listing: Listing<Place>, listed: string[]): Listing<Place>[] {
    const { place, children } = listing;
    const { dirnames, entered } = place;
    if (dirnames.length === entered.length && dirnames.every((name, at) => name === entered[at])) {
      children.forEach((child, at) => (child.place = this.#below(place, entered[at])));
      return children;
    }
    // A name that was listed but not entered, such as a link, has no child.
    const unvisited = new Map<string, Listing<Place> | undefined>(listed.map((name) => [name, undefined]));
    entered.forEach((name, at) => unvisited.set(name, children[at]));
    return dirnames.flatMap((name) => {
      if (!unvisited.has(name)) return this.#add(place, name);
      const child = unvisited.get(name);
      unvisited.delete(name);
      if (child) child.place = this.#below(place, name);
      return child ?? [];
    });
  }

  #below(place: Place, name: string): Place {
    return createPlace(
      joinPath(place.dirpath, name),
      place.depth + 1,
      this.#options.topDown === false ? place : undefined,
    );
  }

  #add(place: Place, name: unknown): Listing<Place> {
    if (typeof name !== 'string' || name === '' || name.startsWith('/') || name.includes('\0')) {
      throw new TypeError(`dirnames of '${place.dirpath}' holds ${JSON.stringify(name)}, which is not a relative path`);
    }
    const path = pathBelow(place.dirpath, this.#rules.plan.roots[0].shown);
    const listing = this.#frontier.create({
      ...rootJob(),
      kind: 'lookUp',
      path,
      anchor: path.length,
      depth: place.depth,
      names: [name],
    });
    listing.place = createPlace(place.dirpath, place.depth, undefined, name);
    return listing;
  }
}

/** Python's os.walk: `[dirpath, dirnames, filenames]` for each directory, depth first. Edit `dirnames` to prune. */
export function walk(root: PathLike, options: WalkOptions = {}): AsyncGenerator<WalkTuple, void> {
  is.checkOptions(options, CHECKS, 'walk');
  if (options.sort && options.ordered === false) {
    throw new RangeError('sort needs an ordered walk, so ordered must not be false');
  }
  const prepared = prepare(options, { roots: [toRoot(root)], form: { kind: 'listings' }, ordered: true });
  return holdRoots(prepared).attachTo(new Walk(prepared.rules, { ...options }).tuples(prepared.controls));
}
