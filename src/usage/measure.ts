import { DIRECTORY, type EntryType } from '../../workers/shared/protocol/kinds.js';
import type { FilterSpec, Grouping, Plan, Root, UsageForm } from '../../workers/shared/protocol/plan.js';
import { identityOf, inodeIdentityOf, typeOf } from '../../workers/shared/protocol/statx.js';
import { type Failure, type Job, rootJob } from '../../workers/shared/protocol/task.js';
import { WalkError } from '../coordinator/errors.js';
import type { Frontier } from '../coordinator/frontier.js';
import type { Piece } from '../coordinator/directory-node.js';
import { isShort } from '../coordinator/outcome.js';
import { StackFrontier } from '../coordinator/stack-frontier.js';
import { Traversal } from '../coordinator/traversal.js';
import { DEFAULT_READ_AHEAD, TreeFrontier } from '../coordinator/tree-frontier.js';
import { filterOf, type FilterOptions, typeMaskOf } from '../plan/filters.js';
import { PinnedRoots } from '../plan/pinned-roots.js';
import { type CommonOptions, pinRoots, prepare, type Prepared } from '../plan/options.js';
import { resolveExclusions } from '../plan/absolute-exclusions.js';
import { probe } from '../plan/probe.js';
import type { UsageNode } from './node.js';
import { lookUpFiles } from './operands.js';
import { type FoundRoot, StoredTotals } from './stored-totals.js';
import { type Detail, Tally } from './tally.js';
import { TotalsFrontier, type TotalsReceiver } from './totals-frontier.js';

/** Is shown every entry of one root, depth first. */
export interface EntryObserver {
  root(stat: DataView, counts: boolean): void;
  /** Called for the root, and for each directory that an earlier `entries` gave as entered. */
  enter(depth: number): void;
  entries(piece: Piece, names: string[]): void;
  /** Something in the directory that was last entered could not be read. */
  failed(): void;
}

export interface Request extends Detail {
  top: number;
  groupBy: Grouping[];
  countLinks: boolean;
  /** Whether a root that is a link stands for its target. */
  followRoots: boolean;
  /** A root that cannot be read is a failure like any other, and ends nothing. */
  tolerant?: boolean;
  /** An abort gives the sums so far. */
  partialOnAbort?: boolean;
  duExclude?: string[];
  timeField?: number;
  observer?: EntryObserver;
}

export type MeasureOptions = CommonOptions & FilterOptions & { types?: EntryType | readonly EntryType[] };

/** How the results of a walk get to the tally: as the frontier settles them, or else through `consume`. */
interface Work {
  frontier: Frontier<unknown> & { readonly isDone: boolean };
  /** Is called once there is a traversal, before the first task. */
  start?(traversal: Traversal<unknown>): void;
  /** Takes in what has come of the next directory, and returns whether that was all of it. */
  consume?(traversal: Traversal<unknown>): boolean;
}

const isDirectory = (stat: DataView): boolean => typeOf(stat, 0) === DIRECTORY;

/** Disk usage below some roots. Making one checks the patterns; `run` does the I/O. */
export class Measurement {
  readonly #roots: Root[];
  readonly #options: MeasureOptions;
  readonly #filter?: FilterSpec;
  readonly #request: Request;
  readonly #pinned: PinnedRoots;
  #traversal?: Traversal<unknown>;

  constructor(roots: Root[], options: MeasureOptions, request: Request) {
    this.#options = options;
    this.#request = request;
    this.#filter = filterOf(options);
    const { duExcludes } = this.#prepare([], [], 0).rules;
    this.#roots = roots.filter(({ shown }) => !duExcludes?.(shown));
    this.#pinned = new PinnedRoots(this.#roots, this.#followsRoots, options);
  }

  get #followsRoots(): boolean {
    return this.#request.followRoots || this.#options.followSymlinks === true;
  }

  #prepare(roots: Root[], watched: UsageForm['watched'], now: number): Prepared {
    const { top, groupBy, countLinks, files, observer, duExclude, timeField, sketch } = this.#request;
    const everyEntry = files || observer !== undefined;
    const form: UsageForm = {
      kind: 'usage',
      top,
      groupBy,
      now,
      countLinks,
      everyEntry,
      timeField,
      tiles: sketch?.tiles,
      watched,
    };
    return prepare(this.#options, {
      roots,
      form,
      duExclude,
      filter: this.#filter,
      typeMask: typeMaskOf(this.#options.types, this.#options.not),
      ordered: observer !== undefined,
    });
  }

  /** Gives the node of each root that counts. Follow it with `conclude`. */
  async run(): Promise<UsageNode[]> {
    const letGo = this.#pinned.use();
    try {
      return await this.#measure(await this.#statRoots());
    } finally {
      letGo();
    }
  }

  async #statRoots(): Promise<(DataView | WalkError)[]> {
    const files = this.#followsRoots ? [] : await lookUpFiles(this.#roots, this.#options);
    const others = this.#roots.filter((_, at) => !files[at]);
    const probed = (await probe(others, this.#options, this.#followsRoots, this.#pinned)).values();
    return this.#roots.map((_, at) => files[at] ?? probed.next().value!);
  }

  /** What vanished, in files and subtrees. */
  get vanished(): number {
    return this.#traversal?.outcome.vanished ?? 0;
  }

  async #measure(stats: (DataView | WalkError)[]): Promise<UsageNode[]> {
    const { countLinks, tolerant, observer, partialOnAbort } = this.#request;
    const errors: WalkError[] = [];
    const found: FoundRoot[] = [];
    const identities = new Map<string, number>();
    stats.forEach((stat, at) => {
      if (stat instanceof WalkError) return errors.push(stat);
      const identity = identityOf(stat, 0);
      if (!countLinks && identities.has(identity)) return;
      identities.set(identity, found.length);
      const root = this.#roots[at];
      found.push({ root: isDirectory(stat) ? { ...root, identity: inodeIdentityOf(stat, 0) } : root, stat });
    });
    if (errors.length > 0 && !tolerant) throw errors[0];

    // Where links are followed, the table of links already counts everything once.
    const mayNest =
      found.length > 1 && !countLinks && !this.#options.followSymlinks && found.some(({ stat }) => isDirectory(stat));
    const prepared = this.#prepare(
      found.map(({ root }) => root),
      mayNest ? [...identities] : [],
      this.#pinned.startedAt,
    );
    const { rules, controls } = prepared;
    resolveExclusions(prepared, this.#options, pinRoots(prepared, this.#pinned));
    const tally = new Tally(rules.plan, this.#request);
    const jobs: Job[] = [];
    const nodes: UsageNode[] = [];
    found.forEach(({ root, stat }, at) => {
      const isWalked = isDirectory(stat) && rules.plan.maxDepth > 0;
      const node = tally.addRoot(root.shown, stat, isWalked, rules.admitsRoot(at, stat));
      observer?.root(stat, rules.admitsRoot(at, stat) && !rules.filter?.empty);
      if (!isWalked) return;
      jobs.push(rootJob(at));
      nodes.push(node);
    });
    try {
      const work =
        observer && jobs.length > 0
          ? this.#inOrder(rules.plan, tally, jobs[0], nodes[0], observer)
          : this.#inAnyOrder(tally, jobs, nodes, StoredTotals.open(rules.plan, this.#request, found));
      await this.#drive(work, prepared, errors);
    } catch (error) {
      if (!partialOnAbort || !controls.signal?.aborted) throw error;
    } finally {
      await this.#traversal?.close();
    }
    return tally.finish();
  }

  /** Throws if something could not be read and there is no `onError`. */
  conclude(partial?: unknown): void {
    this.#traversal!.outcome.conclude(partial);
  }

  async #drive({ frontier, start, consume }: Work, { rules, controls }: Prepared, errors: WalkError[]): Promise<void> {
    const traversal = (this.#traversal = new Traversal(rules, frontier, controls));
    for (const error of errors) traversal.outcome.report(error);
    start?.(traversal);
    while (!frontier.isDone) await (consume?.(traversal) ? traversal.yieldIfDue() : traversal.advance());
    traversal.reportEnd();
  }

  #count(entries: number, directories: number, failures: Failure[] = []): void {
    const { outcome } = this.#traversal!;
    outcome.entries += entries;
    outcome.directories += directories;
    for (const failure of failures) {
      if (this.#request.tolerant) outcome.reportOnce(failure);
      else outcome.reportFailure(failure);
    }
  }

  #inAnyOrder(tally: Tally, jobs: Job[], nodes: UsageNode[], totals?: StoredTotals): Work {
    const receiver: TotalsReceiver = {
      accept: (result, contexts) => {
        this.#count(result.seen, result.directories, result.failures);
        return tally.addResult(result, contexts);
      },
      acceptTotal: (total, node) => {
        this.#count(total.files + total.directories, total.directories + 1);
        node.own.add(total);
        tally.finishJob(node);
      },
    };
    if (!totals) return { frontier: new StackFrontier(jobs, nodes, receiver) };
    const frontier = new TotalsFrontier(jobs, nodes, totals, receiver);
    return { frontier, start: () => frontier.skipSteps() };
  }

  #inOrder(plan: Plan, tally: Tally, job: Job, root: UsageNode, observer: EntryObserver): Work {
    const frontier = new TreeFrontier(job, root, DEFAULT_READ_AHEAD, true);
    /** The subdirectories so far of the directory that the observer is in; undefined between two directories. */
    let entered: UsageNode[] | undefined;
    const consume = (traversal: Traversal<unknown>): boolean => {
      const listing = frontier.peek();
      const node = listing.data;
      if (!entered) observer.enter(node.depth);
      entered ??= [];
      for (const piece of frontier.takePieces(listing)) {
        const names = piece.entries.takeNames(piece.index);
        tally.addPiece(node, piece, names, entered);
        observer.entries(piece, names);
        this.#count(piece.count, 0);
        root.root.hasEntries = true;
      }
      if (!frontier.next()) return false;
      this.#count(0, 1, listing.failures);
      if (listing.failures?.some((failure) => isShort(failure, plan))) node.fail();
      if (!node.complete) observer.failed();
      for (const [at, child] of listing.children.entries()) child.data = entered[at];
      entered = undefined;
      frontier.proceed(listing, listing.children);
      tally.finishJob(node);
      if (frontier.hasRoom) traversal.pump();
      return true;
    };
    return { frontier, start: (traversal) => (frontier.pruner = traversal), consume };
  }
}
