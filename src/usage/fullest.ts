import { toUsage } from '../../workers/shared/sums/amounts.js';
import { Largest } from '../../workers/shared/sums/largest.js';
import type { Usage } from '../../workers/shared/protocol/task.js';
import type { UsageNode } from './node.js';

type Directory = Usage & { path: string; complete: boolean };

/** The directories below a root that have most files in and below them. */
export class FullestDirectories {
  /** `Largest` ranks by `bytes`, which here is the number of files. */
  readonly #largest: Largest<{ path: string; bytes: number; directory: Directory }>;

  constructor(limit: number) {
    this.#largest = new Largest(limit);
  }

  add(node: UsageNode): void {
    const { parent, total, complete } = node;
    if (!parent || !this.#largest.mayTake(total.files)) return;
    const { path } = node;
    this.#largest.offer({ path, bytes: total.files, directory: { path, ...toUsage(total), complete } });
  }

  items(): Directory[] {
    return this.#largest.items().map(({ directory }) => directory);
  }
}
