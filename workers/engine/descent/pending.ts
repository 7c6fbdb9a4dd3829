import type { VisitJob } from '../../shared/protocol/task.js';
import { CLOSED, type Source } from '../../sources/source.js';

/** With its parent closed, a directory is opened by its path from the root. */
const MAX_OPEN_PARENTS = 4;

/** An open directory in which a subdirectory can be opened by its name. */
export interface Parent {
  readonly isKept: boolean;
  /** The descriptor, which is good until `giveBack`. The parent must still be kept. */
  borrow(): number;
  giveBack(): void;
}

/** A directory that is kept open until its subdirectories have been opened. */
class OpenParent implements Parent {
  isKept = true;
  readonly #fd: number;
  readonly #source: Source;
  #waiting: number;
  #borrowers = 0;

  constructor(fd: number, source: Source, subdirectories: number) {
    this.#fd = fd;
    this.#source = source;
    this.#waiting = subdirectories;
  }

  borrow(): number {
    this.#borrowers++;
    if (--this.#waiting === 0) this.isKept = false;
    return this.#fd;
  }

  giveBack(): void {
    if (--this.#borrowers === 0 && !this.isKept) this.#source.close(this.#fd);
  }

  drop(): void {
    if (this.isKept && this.#borrowers === 0) this.#source.close(this.#fd);
    this.isKept = false;
  }
}

/** A job that waits for its visit. */
export interface Waiting {
  /** The directory's id in the task's result. */
  id: number;
  job: VisitJob;
  /** The directory's name in `parent`, if it can be opened from there. */
  name: string | undefined;
  parent: Parent | undefined;
}

/** The directories that a task has yet to visit, depth first, and the few parents that are kept open for them. */
export class Pending {
  readonly #stack: Waiting[];
  #parents: OpenParent[] = [];

  constructor(jobs: VisitJob[]) {
    this.#stack = jobs.map((job, id) => ({ id, job, name: undefined, parent: undefined })).reverse();
  }

  get size(): number {
    return this.#stack.length;
  }

  get next(): Waiting {
    return this.#stack[this.#stack.length - 1];
  }

  take(): Waiting {
    return this.#stack.pop()!;
  }

  /** The first of the subdirectories is next. Takes charge of `parentFd`, which may be CLOSED. */
  add(subdirectories: Waiting[], parentFd: number, source: Source): void {
    const parent = parentFd === CLOSED ? undefined : new OpenParent(parentFd, source, subdirectories.length);
    for (let at = subdirectories.length - 1; at >= 0; at--) {
      subdirectories[at].parent = parent;
      this.#stack.push(subdirectories[at]);
    }
    if (!parent) return;
    this.#parents = this.#parents.filter(({ isKept }) => isKept);
    if (this.#parents.push(parent) > MAX_OPEN_PARENTS) this.#parents[0].drop();
  }

  /** Closes the parents, and gives up what is left, in the order in which it would have been visited. */
  drain(): Waiting[] {
    for (const parent of this.#parents.splice(0)) parent.drop();
    return this.#stack.splice(0).reverse();
  }
}
