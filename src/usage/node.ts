import { Groups } from '../../workers/shared/sums/groups.js';
import { Largest } from '../../workers/shared/sums/largest.js';
import { joinPath } from '../../workers/shared/names/paths.js';
import type { UsageForm } from '../../workers/shared/protocol/plan.js';
import { Shares } from '../../workers/shared/sums/shares.js';
import { type Amounts, Sum } from '../../workers/shared/sums/amounts.js';
import { FileList } from './file-list.js';

export interface SizedPath extends Amounts {
  path: string;
}

export interface SizedDirectory extends SizedPath {
  complete: boolean;
}

/** These stay empty, so any number of roots can share them. */
const NO_GROUPS = new Groups([], 0);
const NO_RANKING = new Largest<never>(0);

/** What is gathered under one root. It is kept apart, since a root may turn out to lie inside an earlier one. */
export class RootTally {
  isInsideEarlier = false;
  hasEntries = false;
  /** The root's attributes, if the filter `empty` decides whether the root counts. */
  undecided?: DataView;
  readonly groups: Groups;
  readonly files: Largest<SizedPath>;
  readonly directories: Largest<SizedDirectory>;
  readonly crowded: { path: string; entries: number }[] = [];

  constructor(
    readonly index: number,
    form: UsageForm,
  ) {
    this.groups = form.groupBy.length > 0 ? new Groups(form.groupBy, form.now) : NO_GROUPS;
    this.files = form.top > 0 ? new Largest(form.top) : NO_RANKING;
    this.directories = form.top > 0 ? new Largest(form.top) : NO_RANKING;
  }
}

/** A directory, or a root of any type. It lives until all below it is summed, and longer only if it is reported. */
export class UsageNode {
  /** Itself and the files directly in it; and that with its subdirectories. */
  readonly own = new Sum();
  readonly total = new Sum();
  readonly depth: number;
  entries = 0;
  /** Its jobs and subdirectories that are not finished. */
  unfinished = 1;
  complete = true;
  /** It could not be read itself, or an entry of it could not. */
  hasFailure = false;
  /** A file with several names lies in or below it, so its sum waits for the end of the walk. */
  isHeld = false;
  /** False if it is counted under another of its names. */
  isCounted = true;
  /** For a picture: of its own files, and at last of all below it. */
  shares?: Shares;
  children?: UsageNode[];
  files?: FileList;

  constructor(
    readonly root: RootTally,
    readonly parent: UsageNode | undefined,
    readonly name: string,
  ) {
    this.depth = parent ? parent.depth + 1 : 0;
  }

  /** It may take them over. */
  addShares(shares: Shares): void {
    this.shares = this.shares?.addAll(shares) ?? shares;
  }

  fail(): void {
    this.complete = false;
    this.hasFailure = true;
  }

  #path?: string;

  /** As it is shown; a root's name is its whole path. */
  get path(): string {
    if (this.#path !== undefined) return this.#path;
    const unnamed: UsageNode[] = [this];
    for (let above = this.parent; above && above.#path === undefined; above = above.parent) unnamed.push(above);
    for (const node of unnamed.reverse()) node.#path = joinPath(node.parent ? node.parent.#path! : '', node.name);
    return this.#path!;
  }
}
