/** Puts together what a plan needs on a thread: its collector, its refresher and, for blocking calls, its source. */
import type { Collector } from './engine/collect/collector.js';
import { EntriesCollector } from './engine/collect/entries.js';
import { LinesCollector } from './engine/collect/lines.js';
import { notingMatches } from './engine/collect/matches.js';
import { RecordsCollector } from './engine/collect/records.js';
import { UsageCollector } from './engine/collect/usage.js';
import { Descent } from './engine/descent/descent.js';
import { closeSuspended } from './engine/descent/suspended.js';
import type { Access, Permits } from './engine/descent/visit.js';
import { WalkState } from './engine/descent/walk-state.js';
import { indexCode } from './entry/index-loader.js';
import { Batch } from './sources/batch.js';
import { SystemCalls } from './sources/kernel/system-calls.js';
import { KernelSource } from './sources/kernel/kernel-source.js';
import { NodeSource } from './sources/kernel/node-source.js';
import { pendingCloses, PrefetchingSource } from './sources/kernel/prefetching-source.js';
import { ReaddirplusSource } from './sources/kernel/readdirplus.js';
import { fromBytes } from './shared/names/paths.js';
import type { Form } from './shared/protocol/plan.js';
import { emptyResult, rootJob, type Row, type Task, type TaskResult } from './shared/protocol/task.js';
import type { Rules } from './engine/rules/rules.js';
import type { Source } from './sources/source.js';

/** A prefetch is a call that the coordinator does not count, so it needs a cap far above the tasks in flight. */
const ROOM_TO_PREFETCH = 64;

/** With blocking calls a task has one call in flight, and the coordinator caps the tasks. */
const ENDLESS_PERMITS: Permits = {
  areWanted: false,
  hasReserve: false,
  tryTake: () => true,
  take: async () => true,
  giveBack() {},
};

const counter: Collector = {
  add({ marks, count }) {
    let reported = 0;
    for (let entry = 0; entry < count; entry++) if (marks[entry]) reported++;
    return reported;
  },
  finish: () => ({}),
};

/** Only rows are collected without `rules`, and never into sums or an index. */
function createCollector(form: Form, rules?: Rules): Collector {
  switch (form.kind) {
    case 'listings':
      return new EntriesCollector(false);
    case 'roots':
      return new EntriesCollector(true, rules);
    case 'entries':
      return new EntriesCollector(form.stat, rules);
    case 'lines':
      return new LinesCollector(form.terminator, rules);
    case 'records':
      return new RecordsCollector(form, rules);
    case 'index':
      return new (indexCode().IndexCollector)(form, rules!);
    case 'count':
      return counter;
    case 'usage':
      return new UsageCollector(form, rules!);
  }
}

/** The result that a task would give which had found these entries, in this order. */
export function collectRows(rows: Row[], form: Form): TaskResult {
  const collector = createCollector(form);
  const batch = Batch.take();
  for (const { directory, depth, name, kind, stat, linkTarget } of rows) {
    batch.loadEntry(fromBytes(Buffer.from(name, 'latin1')), kind);
    batch.stats.write(stat, 'latin1');
    if (linkTarget) batch.addNote(0, { linkTarget });
    collector.add(batch, { ...rootJob(), depth, shown: directory }, 0);
  }
  batch.release();
  return { ...emptyResult(), ...collector.finish(), reported: rows.length };
}

export function createWalkState(rules: Rules, heldRoots?: Int32Array): WalkState {
  const { form, glob, gitignore } = rules.plan;
  const create = (): Collector => createCollector(form, rules);
  // A directory's times do not show that a .gitignore was edited, so no listing is reused then.
  const refresher =
    form.kind === 'index' && !form.stat && !gitignore ? new (indexCode().IndexRefresher)(form, rules) : undefined;
  return new WalkState(rules, glob?.mustExist ? () => notingMatches(create(), rules) : create, refresher, heldRoots);
}

let ownCalls: SystemCalls | undefined;
let node: NodeSource | undefined;

/** This thread's system calls. Throws, saying why, if the getdents backend cannot run here. */
export function systemCalls(): SystemCalls {
  return (ownCalls ??= new SystemCalls());
}

function blockingSource({ plan, policy, mounts }: Rules): Source {
  if (plan.backend === 'node') return (node ??= new NodeSource(false));
  const calls = systemCalls();
  // The tree is local, or else the helper would walk it. But a glob follows the links that its pattern names.
  if (plan.glob && mounts.mayMeetNfs) {
    return new ReaddirplusSource(new KernelSource(calls), calls, mounts, policy.wantsStats);
  }
  const prefetches = !policy.wantsStats && plan.concurrency >= ROOM_TO_PREFETCH;
  return prefetches ? new PrefetchingSource(calls) : new KernelSource(calls);
}

/** One walk on the calling thread or on a thread of the pool, where calls block. */
export class BlockingWalk {
  readonly #state: WalkState;
  readonly #access: Access;

  constructor(rules: Rules, source?: Source) {
    const index = rules.plan.index && indexCode().accessIndex(rules);
    this.#state = createWalkState(rules);
    this.#access = { ...(index ?? { source: source ?? blockingSource(rules) }), permits: ENDLESS_PERMITS };
  }

  /** Runs a task for about `milliseconds`. */
  async run(task: Task, milliseconds: number): Promise<TaskResult> {
    let result = emptyResult();
    if (task.maxDirectories === 0) closeSuspended(task.jobs, this.#access.source);
    else result = await new Descent(task, this.#state, this.#access, milliseconds).start();
    // An idle thread of the pool runs no callbacks, so what is not closed now would stay open.
    await pendingCloses();
    return result;
  }
}
