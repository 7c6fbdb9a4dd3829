/** Turns the listings of a tree frontier into os.walk's tuples, and follows what the caller leaves in `dirnames`. */
import type { Rules } from '../../workers/entry/calling-thread.js';
import { type Order, sortNames } from '../../workers/shared/names/order.js';
import { joinPath, pathBelow } from '../../workers/shared/names/paths.js';
import { describeErrno, ENOTDIR } from '../../workers/shared/protocol/errno.js';
import { DIRECTORY, ENTERED, LINKED_DIRECTORY, SYMLINK, TYPE_BITS } from '../../workers/shared/protocol/kinds.js';
import { type Failure, type Job, rootJob } from '../../workers/shared/protocol/task.js';
import { emptyList } from '../../workers/shared/system/lists.js';
import { WalkError } from '../coordinator/errors.js';
import type { DirectoryNode, Piece } from '../coordinator/directory-node.js';
import { errorOf } from '../coordinator/outcome.js';
import { type Controls, Traversal } from '../coordinator/traversal.js';
import { DEFAULT_READ_AHEAD, TreeFrontier } from '../coordinator/tree-frontier.js';

export type WalkTuple = [dirpath: string, dirnames: string[], filenames: string[]];

interface TupleOptions {
  topDown?: boolean;
  sort?: Order | false;
  ordered?: boolean;
  readAhead?: number;
}

/** The clock is read once in this many directories. */
const DIRECTORIES_PER_CLOCK = 32;
const MAX_ARGUMENTS = 10_000;

/** What the walk knows of a directory. */
interface TupleData {
  dirpath: string;
  name: string;
  /** Kept only bottom-up, since a parent holds all its names. */
  parent: TupleData | undefined;
  /** The caller put `name` in `dirnames`. This "listing" is a lookup of that name in `dirpath`, and gives no tuple. */
  isAdded: boolean;
  depth: number;
  dirnames: string[];
  /** One array for each piece. A single array that grew with each piece would be copied again and again. */
  filenames: string[][];
  /** The names in `dirnames` that have no listing, such as links. */
  notEntered: string[] | undefined;
  /** While unpacking: the children that have been given their `TupleData`. Bottom-up: those not yet yielded. */
  childCount: number;
  /** Set once the listing is known to be whole. */
  tuple: WalkTuple | undefined;
}

function createTupleData(dirpath: string, name: string, depth: number, parent?: TupleData, isAdded = false): TupleData {
  const dirnames = emptyList<string>();
  const filenames = emptyList<string[]>();
  return {
    dirpath,
    name,
    parent,
    isAdded,
    depth,
    dirnames,
    filenames,
    notEntered: undefined,
    childCount: 0,
    tuple: undefined,
  };
}

function concatenate(parts: string[][]): string[] {
  if (parts.length === 1) return parts.pop()!;
  let whole: string[] = [];
  while (parts.length > 0) whole = whole.concat(...parts.splice(0, MAX_ARGUMENTS));
  return whole;
}

function isUnchanged(dirnames: string[], children: DirectoryNode<TupleData>[]): boolean {
  if (dirnames.length !== children.length) return false;
  for (let at = 0; at < dirnames.length; at++) if (dirnames[at] !== children[at].data.name) return false;
  return true;
}

export class TupleWalk {
  readonly #rules: Rules;
  readonly #topDown: boolean;
  readonly #ordered: boolean;
  readonly #sort: Order | false;
  readonly #frontier: TreeFrontier<TupleData>;
  #traversal!: Traversal<DirectoryNode<TupleData>>;

  constructor(rules: Rules, options: TupleOptions) {
    const { topDown = true, ordered = true, sort = false, readAhead = DEFAULT_READ_AHEAD } = options;
    const { maxDepth, roots } = rules.plan;
    const job: Job = maxDepth === 0 ? { ...rootJob(), kind: 'lookUp', names: [] } : rootJob();
    this.#rules = rules;
    this.#topDown = topDown;
    this.#ordered = ordered;
    this.#sort = sort;
    this.#frontier = new TreeFrontier(
      job,
      createTupleData(roots[0].shown, '', 0),
      Math.min(readAhead, 2 ** 30),
      ordered,
    );
  }

  async *tuples(controls: Controls): AsyncGenerator<WalkTuple, void> {
    const frontier = this.#frontier;
    const traversal = (this.#traversal = frontier.pruner = new Traversal(this.#rules, frontier, controls));
    try {
      for (let count = 1; !frontier.isDone; count++) {
        if (count % DIRECTORIES_PER_CLOCK === 0) await traversal.yieldIfDue();
        let listing;
        while (!(listing = this.#next())) await traversal.advance();
        const directory = listing.data;
        if (this.#topDown && directory.tuple) yield directory.tuple;
        this.#descend(listing);
        for (let done = this.#topDown ? undefined : directory; done?.childCount === 0; done = done.parent) {
          if (done.tuple) yield done.tuple;
          traversal.check();
          if (done.parent) done.parent.childCount--;
        }
      }
      traversal.conclude();
    } finally {
      await traversal.close();
    }
  }

  /** The next listing, with its failures reported and its tuple made; or undefined if it has not finished. */
  #next(): DirectoryNode<TupleData> | undefined {
    const frontier = this.#frontier;
    this.#traversal.check();
    const listing = frontier.next();
    // A large directory is decoded while the rest of it is read.
    const toUnpack = listing ?? (this.#ordered ? frontier.peek() : undefined);
    if (toUnpack) {
      const pieces = frontier.takePieces(toUnpack);
      for (let at = 0; at < pieces.length; at++) this.#unpack(toUnpack, pieces[at]);
    }
    if (!listing) return undefined;
    if (frontier.hasRoom) this.#traversal.pump();
    const directory = listing.data;
    const isWhole = listing.failures === undefined || this.#reportFailures(directory, listing.failures);
    // As in Python, half a listing is no listing.
    if (!isWhole) directory.dirnames = [];
    else if (!directory.isAdded && this.#rules.plan.maxDepth > 0) this.#makeTuple(directory);
    return listing;
  }

  #unpack({ data: directory, children }: DirectoryNode<TupleData>, { entries, index, start, count }: Piece): void {
    const names = entries.takeNames(index);
    const { kinds } = entries.packed;
    // The files are moved up within `names`, which most often holds nothing else.
    let files = 0;
    for (let at = 0; at < count; at++) {
      const kind = kinds[start + at];
      const name = names[at];
      if ((kind & TYPE_BITS) !== DIRECTORY && !(kind & LINKED_DIRECTORY)) {
        names[files++] = name;
        continue;
      }
      directory.dirnames.push(name);
      if (kind & ENTERED) children[directory.childCount++].data = this.#below(directory, name);
      else (directory.notEntered ??= []).push(name);
    }
    if (files < count) names.length = files;
    directory.filenames.push(names);
    this.#traversal.outcome.entries += count;
    if (directory.isAdded && files > 0 && (kinds[start] & TYPE_BITS) !== SYMLINK) {
      const path = joinPath(directory.dirpath, directory.name);
      this.#traversal.outcome.report(new WalkError({ ...describeErrno(ENOTDIR), syscall: 'open', path }));
    }
  }

  #below(parent: TupleData, name: string): TupleData {
    return createTupleData(joinPath(parent.dirpath, name), name, parent.depth + 1, this.#topDown ? undefined : parent);
  }

  /** Returns whether the listing is whole all the same. Throws if the root could not be listed. */
  #reportFailures({ depth, isAdded }: TupleData, failures: Failure[]): boolean {
    for (const failure of failures) {
      const isOfRoot = depth === 0 && !isAdded && failure.scope !== 'entry';
      if (isOfRoot && !failure.vanished) throw errorOf(failure, this.#rules.plan.roots);
      this.#traversal.outcome.reportOnce(failure);
    }
    return failures.every(({ scope }) => scope === 'entry');
  }

  #makeTuple(directory: TupleData): void {
    let filenames = concatenate(directory.filenames);
    if (this.#sort) {
      directory.dirnames = sortNames(directory.dirnames, this.#sort);
      filenames = sortNames(filenames, this.#sort);
    }
    directory.tuple = [directory.dirpath, directory.dirnames, filenames];
    this.#traversal.outcome.directories++;
  }

  /** Goes on into what the caller has left in `dirnames`. */
  #descend(listing: DirectoryNode<TupleData>): void {
    const { data: directory, children } = listing;
    const chosen = isUnchanged(directory.dirnames, children) ? children : this.#choose(directory, children);
    directory.childCount = chosen.length;
    this.#frontier.proceed(listing, chosen);
  }

  #choose(directory: TupleData, children: DirectoryNode<TupleData>[]): DirectoryNode<TupleData>[] {
    const unvisited = new Map<string, DirectoryNode<TupleData> | undefined>(
      children.map((child) => [child.data.name, child]),
    );
    for (const name of directory.notEntered ?? []) unvisited.set(name, undefined);
    return directory.dirnames.flatMap((name) => {
      const child = unvisited.get(name);
      return unvisited.delete(name) ? (child ?? []) : this.#lookUp(directory, name);
    });
  }

  /** A listing for a name that the caller has added. */
  #lookUp({ dirpath, depth }: TupleData, name: unknown): DirectoryNode<TupleData> {
    if (typeof name !== 'string' || name === '' || name.startsWith('/') || name.includes('\0')) {
      throw new TypeError(`dirnames of '${dirpath}' holds ${JSON.stringify(name)}, which is not a relative path`);
    }
    const path = pathBelow(dirpath, this.#rules.plan.roots[0].shown);
    const job: Job = { ...rootJob(), kind: 'lookUp', path, followLinksUpTo: path.length, depth, names: [name] };
    return this.#frontier.create(job, createTupleData(dirpath, name, depth, undefined, true));
  }
}
