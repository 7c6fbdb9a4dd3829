import { descend } from '../descent/descent.js';
import { AsyncGetdentsKernel } from '../kernel/getdents.js';
import { Bounds, GuestDriver } from './bounds.js';
import type { Kernel } from '../kernel/kernel.js';
import { NodeKernel } from '../kernel/node-fs.js';
import { startBatchThreads } from './scheduling.js';
import { type Lanes, OverlappedDriver } from './driver.js';
import { Gate } from './gate.js';
import type { Watchdog } from './watchdog.js';
import { Rules } from '../descent/rules.js';
import { isNetwork, readMounts } from '../system/mounts.js';
import type { Job, Plan, Task, TaskResult } from '../protocol/task.js';
import { StatThreads } from './stat-threads.js';

/** How long a task reads on in one large directory before it reports. */
const TASK_MS = 50;
/** With fewer calls in flight, what counts is how soon each starts, and not what it costs. */
const MANY_CALLS = 64;
const CLOSES_AT_ONCE = /^(nfs|fuse|autofs)/;

let getdents: AsyncGetdentsKernel | undefined;
let node: NodeKernel | undefined;
let statThreads: StatThreads | undefined;
const serverGates = new Map<string, Gate>();

/** Tells one stage of one listing from every other. */
function stageOf({ root, path, position }: Job): string {
  return `${root} ${position!.delivered} ${position!.digest} ${path}`;
}

/** One walk's state in the helper process. */
export class HostedWalk {
  readonly #rules: Rules;
  readonly #lanes: Lanes;
  readonly #bounds?: Bounds;
  readonly #hasNfs: boolean;
  /** Directories left open between tasks. Only a job that goes on from exactly there may have the descriptor. */
  readonly #parked = new Map<number, string>();

  constructor(plan: Plan, watchdog: Watchdog) {
    this.#rules = new Rules(plan);
    const network = readMounts().filter(isNetwork);
    let kernel: Kernel;
    if (plan.backend === 'node') {
      kernel = node ??= new NodeKernel(true);
    } else {
      if (!getdents && plan.concurrency >= MANY_CALLS) startBatchThreads();
      kernel = getdents ??= new AsyncGetdentsKernel();
      getdents.closeMayBlock = !network.every(({ type }) => CLOSES_AT_ONCE.test(type));
    }
    const { guest } = plan;
    if (guest && !serverGates.has(guest.server)) serverGates.set(guest.server, new Gate(guest.concurrency));
    const gate = new Gate(plan.concurrency, guest && serverGates.get(guest.server));
    if (guest) this.#bounds = new Bounds(guest);
    this.#lanes = { kernel, watchdog, gate, timeout: plan.timeout ?? Infinity };
    this.#hasNfs = network.some(({ type }) => type.startsWith('nfs'));
  }

  /** Gives a promise if the threads are worth waiting for. */
  #useStatThreads(): Promise<void> | undefined {
    const threads = (statThreads ??= new StatThreads());
    this.#lanes.shortcut ??= (fd, columns, chosen, how) => threads.stat(this.#lanes.gate, fd, columns, chosen, how);
    // NFS keeps the attributes from a listing for as little as three seconds.
    return this.#hasNfs ? threads.started : undefined;
  }

  createDriver(): OverlappedDriver {
    return new OverlappedDriver(this.#lanes);
  }

  async run(task: Task, driver: OverlappedDriver): Promise<TaskResult> {
    // Only a listing leaves attributes in the cache.
    const lists = task.jobs.some((job) => !job.names);
    if (lists && this.#rules.wantsStats && this.#rules.plan.backend === 'getdents') await this.#useStatThreads();
    for (const job of task.jobs) {
      const handle = job.position?.handle;
      if (!handle) continue;
      if (handle.pid === process.pid && this.#parked.get(handle.fd) === stageOf(job)) this.#parked.delete(handle.fd);
      else job.position!.handle = undefined;
    }
    const result = await descend(
      task,
      this.#rules,
      this.#bounds ? new GuestDriver(driver, this.#bounds) : driver,
      TASK_MS,
    );
    for (const job of result.leftovers) {
      const handle = job.position?.handle;
      if (!handle) continue;
      if (driver.cancelled || driver.tainted) {
        // A call that was given up still has it.
        driver.close(handle.fd);
        job.position!.handle = undefined;
      } else {
        this.#parked.set(handle.fd, stageOf(job));
      }
    }
    return result;
  }

  close(): void {
    for (const fd of this.#parked.keys()) this.#lanes.kernel.close(fd);
    this.#parked.clear();
  }
}
