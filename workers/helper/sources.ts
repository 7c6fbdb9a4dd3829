/**
 * How the helper's tasks reach the tree.
 *
 *   overlapped   TimedSource -> [GuestSource or DirectSource] -> [ReaddirplusSource] -> AsyncSource
 *   blocking                    [GuestSource] -> KernelSource
 */
import type { Access, Permits } from '../descent/visit.js';
import { prepareAsyncCalls } from '../kernel/async-calls.js';
import { AsyncSource } from '../kernel/async-source.js';
import { GetdentsKernel } from '../kernel/getdents.js';
import { KernelSource } from '../kernel/kernel-source.js';
import { NodeKernel } from '../kernel/node-fs.js';
import { ReaddirplusSource } from '../kernel/readdirplus.js';
import type * as NfsCode from '../nfs/source.js';
import type { Job } from '../protocol/task.js';
import type { Rules } from '../rules/rules.js';
import type { Source } from '../source/source.js';
import { load } from '../system/load.js';
import { scriptPath } from '../system/scripts.js';
import { GuestSource } from './guest-source.js';
import { startLibuv } from './scheduling.js';
import { TimedSource } from './timed-source.js';
import type { Watchdog } from './watchdog.js';

let getdents: GetdentsKernel | undefined;

/** One walk's sources on one thread. */
export class Sources {
  readonly overlapped: Access;
  readonly direct?: NfsCode.DirectSource;
  readonly #rules: Rules;
  readonly #blocking?: Access;
  readonly #async?: AsyncSource;

  constructor(rules: Rules, permits: Permits, watchdog: Watchdog, pulse: Int32Array) {
    const { plan, policy, mounts } = rules;
    const confine = (source: Source): Source => (plan.guest ? new GuestSource(source, plan.guest) : source);
    let mounted: Source;
    if (plan.backend === 'node') {
      mounted = new KernelSource(new NodeKernel(true), true);
    } else {
      prepareAsyncCalls();
      getdents ??= new GetdentsKernel(pulse);
      mounted = this.#async = new AsyncSource(getdents, mounts.network);
      if (mounts.mayMeetNfs) mounted = new ReaddirplusSource(mounted, getdents, mounts, policy.wantsStats);
      this.#blocking = { source: confine(new KernelSource(getdents)), permits };
    }
    if (plan.direct) {
      const { DirectSource } = load<typeof NfsCode>(scriptPath('widewalk-nfs.cjs'));
      mounted = this.direct = new DirectSource(mounted, mounts, plan);
    }
    const inner = confine(mounted);
    const timing = { watchdog, timeout: plan.timeout ?? Infinity, lateReads: new Map<number, boolean>() };
    this.#rules = rules;
    this.overlapped = {
      source: new TimedSource(inner, timing),
      sourceFor: (visit) => new TimedSource(inner, timing, visit),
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
