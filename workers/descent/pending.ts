import { CLOSED, type Driver, type Fetch } from '../kernel/kernel.js';
import type { Job } from '../protocol/task.js';

/** With its parent closed, a directory is opened by its path. */
const MAX_OPEN_PARENTS = 4;
/** Where calls overlap, a process runs many tasks at once. */
const MAX_OVERLAPPED_PARENTS = 1;

interface Parent {
  fd: number;
  waiting: number;
}

export interface Visit {
  id: number;
  job: Job;
  /** Its name in its parent, if it can be opened from there. */
  name: string | undefined;
  parent: Parent | undefined;
  fetch: Fetch | undefined;
}

/** The directories that a task has yet to visit, depth first, and the few parents that are kept open for them. */
export class Pending {
  readonly #stack: Visit[];
  readonly #parents: Parent[] = [];
  readonly #driver: Driver;

  constructor(jobs: Job[], driver: Driver) {
    this.#stack = jobs.map((job, id) => ({ id, job, name: undefined, parent: undefined, fetch: undefined })).reverse();
    this.#driver = driver;
  }

  get size(): number {
    return this.#stack.length;
  }

  peek(): Visit | undefined {
    return this.#stack[this.#stack.length - 1];
  }

  take(): Visit | undefined {
    return this.#stack.pop();
  }

  /** The first of them is next. Takes charge of `parentFd`, which may be CLOSED. */
  add(visits: Visit[], parentFd: number): void {
    const parent = { fd: parentFd, waiting: visits.length };
    for (let at = visits.length - 1; at >= 0; at--) {
      visits[at].parent = parent;
      this.#stack.push(visits[at]);
    }
    const most = this.#driver.overlapped ? MAX_OVERLAPPED_PARENTS : MAX_OPEN_PARENTS;
    if (parentFd !== CLOSED && this.#parents.push(parent) > most) this.#close(this.#parents[0]);
  }

  /** The visit no longer needs its parent. */
  opened({ parent }: Visit): void {
    if (parent && --parent.waiting === 0 && parent.fd !== CLOSED) this.#close(parent);
  }

  #close(parent: Parent): void {
    this.#parents.splice(this.#parents.indexOf(parent), 1);
    this.#driver.close(parent.fd);
    parent.fd = CLOSED;
  }

  /** Gives up what is left, in the order in which it would have been visited. */
  drain(): Visit[] {
    return this.#stack.splice(0).reverse();
  }

  closeParents(): void {
    while (this.#parents.length > 0) this.#close(this.#parents[0]);
  }
}
