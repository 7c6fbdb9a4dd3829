/**
 * How the helper's tasks reach the tree.
 *
 *   overlapped   TimedSource -> [ConfinedSource] -> [ReaddirplusSource] -> AsyncSource, and with `direct` an NfsLister
 *   blocking                    [ConfinedSource] -> KernelSource
 */
import type { Access, Permits } from '../engine/descent/visit.js';
import { prepareAsyncCalls } from '../sources/kernel/async-calls.js';
import { AsyncSource } from '../sources/kernel/async-source.js';
import { SystemCalls } from '../sources/kernel/system-calls.js';
import { KernelSource } from '../sources/kernel/kernel-source.js';
import { NodeSource } from '../sources/kernel/node-source.js';
import { ReaddirplusSource } from '../sources/kernel/readdirplus.js';
import type * as NfsCode from '../sources/nfs/nfs-lister.js';
import type { Job } from '../shared/protocol/task.js';
import type { Rules } from '../engine/rules/rules.js';
import type { Source } from '../sources/source.js';
import { load } from '../shared/system/load.js';
import { scriptPath } from '../shared/system/scripts.js';
import { ConfinedSource } from './confined-source.js';
import { startLibuv } from './scheduling.js';
import { TimedSource } from './timed-source.js';
import type { Watchdog } from './watchdog.js';

let calls: SystemCalls | undefined;
let nfsCode: typeof NfsCode | undefined;

/** Ends this thread's sessions with NFS servers, which outlast the walks that began them. */
export async function endSessions(): Promise<void> {
  await nfsCode?.closeClients();
}

/** One walk's sources on one thread. */
export class WalkAccess {
  readonly overlapped: Access;
  readonly direct?: NfsCode.NfsLister;
  readonly #rules: Rules;
  readonly #blocking?: Access;
  readonly #async?: AsyncSource;

  constructor(rules: Rules, permits: Permits, watchdog: Watchdog, pulse: Int32Array) {
    const { plan, policy, mounts } = rules;
    const confine = (source: Source): Source =>
      plan.confinement ? new ConfinedSource(source, plan.confinement) : source;
    let mounted: Source;
    if (plan.backend === 'node') {
      mounted = new NodeSource(true);
    } else {
      prepareAsyncCalls();
      calls ??= new SystemCalls(pulse);
      mounted = this.#async = new AsyncSource(calls, mounts.network);
      if (mounts.mayMeetNfs) mounted = new ReaddirplusSource(mounted, calls, mounts, policy.wantsStats);
      this.#blocking = { source: confine(new KernelSource(calls)), permits };
    }
    if (plan.direct) {
      nfsCode ??= load<typeof NfsCode>(scriptPath('widewalk-nfs.cjs'));
      this.direct = new nfsCode.NfsLister(rules);
    }
    const inner = confine(mounted);
    const timing = { watchdog, timeout: plan.timeout ?? Infinity, lateReads: new Map<number, boolean>() };
    this.#rules = rules;
    this.overlapped = {
      source: new TimedSource(inner, timing),
      sourceFor: (visit) => new TimedSource(inner, timing, visit),
      watch: (visit, giveUp) => watchdog.watch(new TimedSource(inner, timing, visit), giveUp),
      lister: this.direct,
      permits,
    };
  }

  /** Blocking calls are far cheaper, so they serve for local mounts, unless the task is `asyncOnly`. */
  accessFor(jobs: Job[], asyncOnly: boolean): Access {
    const { mounts, plan } = this.#rules;
    if (this.#async) this.#async.isAsyncOnly = asyncOnly;
    if (this.#blocking && !asyncOnly && !jobs.some((job) => mounts.mayMeetNetwork(job))) return this.#blocking;
    startLibuv(plan);
    return this.overlapped;
  }
}
