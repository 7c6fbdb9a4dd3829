import { createCollector } from '../collect/collector.js';
import { Descent } from '../descent/descent.js';
import { descriptorOf } from '../descent/directory.js';
import { Rules } from '../rules/rules.js';
import { DirectDriver } from '../kernel/direct.js';
import { AsyncGetdentsKernel } from '../kernel/getdents.js';
import { CLOSED, type Fetch, type Kernel } from '../kernel/kernel.js';
import { NodeKernel } from '../kernel/node-fs.js';
import { emptyResult, type Job, type Task, type TaskResult } from '../protocol/task.js';
import { now } from '../system/clock.js';
import { unsharePlan } from '../system/pool.js';
import { thread } from '../system/thread.js';
import { WatchedKernel } from './blocking.js';
import { Bounds, GuestDriver } from './bounds.js';
import { type Means, OverlappedDriver } from './driver.js';
import { AsyncFetch } from './fetch.js';
import { Gate } from './gate.js';
import type { Hosting } from './messages.js';
import { startLibuv } from './scheduling.js';
import { Watchdog } from './watchdog.js';

/** A blocking task keeps its thread's other tasks waiting, so it is short. */
const BLOCKING_TASK_MS = 15;
/** An async one is long enough for hundreds of directories, since each task costs four messages. */
const ASYNC_TASK_MS = 200;
/** A task that has run for so much longer hands back what it has. */
const OVERDUE_MS = 150;
/** On a cluster, a message costs far more. */
const GUEST_FACTOR = 3;
const CLOSES_AT_ONCE = /^(nfs|fuse|autofs)/;

let getdents: AsyncGetdentsKernel | undefined;
let watched: WatchedKernel | undefined;
let node: NodeKernel | undefined;
let lastTicket = 0;

/** One descent, which may answer for several tasks in turn. */
export class Run {
  descent?: Descent;
  overdueAt = Infinity;
  /** Where its next result goes. While a `running` job is on its way back, there is no such task. */
  task?: { id: number; resolve(result: TaskResult): void; reject(error: unknown): void };
  outcome?: Promise<TaskResult>;
  /** It has been handed back before. */
  isLingering = false;
  /** While it waits for a place: setting `cancelled` makes it return its jobs as they are. */
  queued?: { cancelled: boolean };

  constructor(
    readonly driver: OverlappedDriver,
    readonly careful: boolean,
  ) {}
}

/** Tells one stage of one listing from every other. */
function stageOf({ root, path, position }: Job): string {
  return `${root} ${position?.delivered} ${position?.digest} ${path}`;
}

/** One walk's state on one thread of the helper. */
export class HostedWalk {
  readonly runs = new Set<Run>();
  readonly #rules: Rules;
  readonly #means: Means;
  readonly #blocking?: WatchedKernel;
  readonly #direct?: DirectDriver;
  readonly #bounds?: Bounds;
  readonly #factor: number;
  /** Directories left open between tasks, and runs left going. Only a job from exactly there may have one. */
  readonly #parked = new Map<number, string>();
  readonly #running = new Map<number, { stage: string; run: Run }>();

  constructor({ plan: json, gates, roots, vitals }: Hosting, watchdog: Watchdog) {
    const plan = unsharePlan(json);
    this.#rules = new Rules(plan, roots);
    let kernel: Kernel;
    if (plan.backend === 'node') {
      kernel = node ??= new NodeKernel(true);
    } else {
      kernel = getdents ??= new AsyncGetdentsKernel();
      getdents.closeMayBlock = !this.#rules.mounts.network.every(({ type }) => CLOSES_AT_ONCE.test(type));
      this.#blocking = watched ??= new WatchedKernel(vitals.pulse);
      this.#direct = new DirectDriver(watched);
    }
    if (plan.guest) this.#bounds = new Bounds(plan.guest);
    this.#factor = plan.guest ? GUEST_FACTOR : 1;
    // Directories that were read ahead may hang, and then be pruned.
    const reserve = plan.form.kind === 'listings' ? 1 : 0;
    this.#means = {
      kernel,
      watchdog,
      gates: gates.map((cells) => new Gate(cells)),
      reserve,
      timeout: plan.timeout ?? Infinity,
    };
  }

  run(id: number, task: Task, careful: boolean): Promise<TaskResult> {
    return new Promise((resolve, reject) => {
      const run = this.#claim(task) ?? this.#start(task, careful);
      run.task = { id, resolve, reject };
      if (task.maxDirectories === 0) this.cancel(run);
      else void this.#deliver(run);
    });
  }

  /** Gives the run that is at work on the task's job already. Takes from the jobs the handles that are no good. */
  #claim({ jobs }: Task): Run | undefined {
    for (const job of jobs) {
      const { running, position } = job;
      const known = running?.pid === process.pid ? this.#running.get(running.fd) : undefined;
      if (known?.stage === stageOf(job) && jobs.length === 1) {
        this.#running.delete(running!.fd);
        known.run.overdueAt = now() + OVERDUE_MS;
        return known.run;
      }
      job.running = undefined;
      const fd = descriptorOf(position?.handle);
      if (fd !== CLOSED && this.#parked.get(fd) === stageOf(job)) this.#parked.delete(fd);
      else if (position) position.handle = undefined;
    }
    return undefined;
  }

  #createRun(careful: boolean): Run {
    const run = new Run(new OverlappedDriver(this.#means, careful ? undefined : this.#blocking), careful);
    this.runs.add(run);
    return run;
  }

  #start(task: Task, careful: boolean): Run {
    const run = this.#createRun(careful);
    run.outcome = this.#admit(run, task);
    return run;
  }

  async #admit(run: Run, task: Task): Promise<TaskResult> {
    const { places } = run.driver;
    // The caller may come to wait for one of its jobs, which must then be dealt again as urgent.
    if (this.#means.reserve > 0 && !task.isUrgent) run.overdueAt = now() + ASYNC_TASK_MS * this.#factor;
    const isAdmitted =
      task.maxDirectories > 0 && (await places.takeFirst((run.queued = { cancelled: false }), task.isUrgent === true));
    run.queued = undefined;
    if (!isAdmitted)
      return {
        ...emptyResult(),
        ...createCollector(this.#rules).finish(),
        leftovers: task.jobs,
        leftoverIds: task.jobs.map((_, id) => id),
      };
    return this.#descend(run, task.isUrgent && places.areScarce ? { ...task, maxDirectories: 1 } : task);
  }

  async #descend(run: Run, task: Task, fetch?: Fetch): Promise<TaskResult> {
    const rules = this.#rules;
    try {
      const direct =
        run.careful || fetch || task.jobs.some((job) => rules.mayMeetNetwork(job)) ? undefined : this.#direct;
      if (!direct) startLibuv(rules.plan);
      const driver = this.#bounds ? new GuestDriver(direct ?? run.driver, this.#bounds) : (direct ?? run.driver);
      const milliseconds = (direct ? BLOCKING_TASK_MS : ASYNC_TASK_MS) * this.#factor;
      run.overdueAt = now() + milliseconds + OVERDUE_MS;
      run.descent = new Descent(task, rules, driver, milliseconds, fetch);
      return { ...(await run.descent.run()), waits: run.driver.waits };
    } finally {
      run.descent = undefined;
      run.driver.places.giveBack();
    }
  }

  /** Passes the run's last result to the task that waits for it by then. */
  async #deliver(run: Run): Promise<void> {
    try {
      const result = await run.outcome!;
      const { task, driver } = run;
      if ((!task && !driver.cancelled) || !this.runs.delete(run)) return;
      this.#park(result, driver);
      task?.resolve(driver.cancelled ? emptyResult() : result);
    } catch (error) {
      if (run.task || run.driver.cancelled) this.runs.delete(run);
      run.task?.reject(error);
    }
  }

  #park({ leftovers }: TaskResult, driver: OverlappedDriver): void {
    for (const job of leftovers) {
      const handle = job.position?.handle;
      if (!handle || job.running) continue;
      if (driver.cancelled || driver.tainted) {
        // A call that was given up still has it.
        driver.close(handle.fd);
        job.position!.handle = undefined;
      } else {
        handle.thread = thread.id;
        this.#parked.set(handle.fd, stageOf(job));
      }
    }
  }

  cancel(run: Run): void {
    run.driver.cancel();
    if (run.queued) run.queued.cancelled = true;
    void this.#deliver(run);
  }

  /** Has the tasks that are overdue hand back what they have. */
  tick(): void {
    const time = now();
    for (const run of this.runs) {
      if (time < run.overdueAt || !run.task || run.driver.cancelled) continue;
      if (run.queued) run.queued.cancelled = true;
      // Even one that is alone is handed back once, which tells the host not to count on it.
      else if (run.descent && !(run.isLingering && run.descent.isAlone)) this.#handBack(run, run.descent);
    }
  }

  #handBack(run: Run, descent: Descent): void {
    let goesOn = false;
    const result = descent.handBack((job, fetch) => {
      const heir = fetch ? this.#createRun(run.careful) : run;
      if (fetch) {
        run.driver.passOn(fetch as AsyncFetch, heir.driver);
        heir.outcome = this.#descend(heir, { jobs: [job], maxDirectories: 1 }, fetch);
      }
      goesOn ||= !fetch;
      heir.isLingering = true;
      this.#running.set(++lastTicket, { stage: stageOf(job), run: heir });
      return { fd: lastTicket, pid: process.pid, thread: thread.id };
    });
    this.#park(result, run.driver);
    run.task!.resolve({ ...result, waits: run.driver.waits });
    run.task = undefined;
    run.driver.waits = 0;
    if (!goesOn) this.cancel(run);
  }

  async close(): Promise<void> {
    for (const run of this.runs) this.cancel(run);
    await Promise.allSettled([...this.runs].map((run) => run.outcome));
    for (const fd of this.#parked.keys()) this.#means.kernel.close(fd);
    this.#parked.clear();
    this.#rules.refresher?.close();
  }
}
