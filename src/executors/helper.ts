import { emptyResult, type Plan, type Task, type TaskResult } from '../../workers/protocol/task.js';
import type { Executor } from './executor.js';
import { HelperProcess, type Tenant } from './helper-link.js';
import { type Answers, MAX_LIBUV_THREADS, SPARE_THREADS, taskLimit } from '../../workers/protocol/helper.js';

const MIN_CALLS = 128;
/** A task that has seen so many helpers die may be what kills them. */
const MAX_CRASHES = 3;

interface Sent {
  id: number;
  task: Task;
  helper: HelperProcess;
  crashes: number;
  resolve(result: TaskResult): void;
  reject(error: unknown): void;
}

let lastId = 0;

/** Async calls in the helper process. A task only reads, so when a helper is lost its tasks just run again. */
export class HelperExecutor implements Executor, Tenant {
  readonly remote = true;
  readonly slots: number;
  readonly #plan: Plan;
  readonly #helpers = new Set<HelperProcess>();
  readonly #byId = new Map<number, Sent>();
  readonly #byTask = new Map<Task, Sent>();
  #current?: HelperProcess;
  #stuck: number[] = [];

  constructor(plan: Plan) {
    const concurrency = Math.min(plan.concurrency, MAX_LIBUV_THREADS - SPARE_THREADS);
    this.#plan = { ...plan, concurrency };
    this.slots = Math.min(concurrency, taskLimit());
    this.#helper();
  }

  #helper(): HelperProcess {
    if (!this.#current || this.#current.retired) {
      this.#current = HelperProcess.join(Math.max(this.#plan.concurrency, MIN_CALLS) + SPARE_THREADS, this);
      this.#helpers.add(this.#current);
      this.#current.send({ kind: 'open', plan: this.#plan });
    }
    return this.#current;
  }

  run(task: Task): Promise<TaskResult> {
    return new Promise((resolve, reject) => this.#send({ task, crashes: 0, resolve, reject }));
  }

  #send({ task, crashes, resolve, reject }: Omit<Sent, 'id' | 'helper'>): void {
    const sent = { id: ++lastId, helper: this.#helper(), task, crashes, resolve, reject };
    this.#byId.set(sent.id, sent);
    this.#byTask.set(task, sent);
    sent.helper.count(1);
    sent.helper.send({ kind: 'run', walk: this.#plan.id, id: sent.id, task });
  }

  #withdraw(sent: Sent | undefined): Sent | undefined {
    if (!sent) return undefined;
    this.#byId.delete(sent.id);
    this.#byTask.delete(sent.task);
    sent.helper.count(-1);
    return sent;
  }

  answer({ results, faults, stuck }: Answers): void {
    this.#stuck = stuck;
    for (const [id, result] of results) this.#withdraw(this.#byId.get(id))?.resolve(result);
    for (const [id, message] of faults) {
      this.#withdraw(this.#byId.get(id))?.reject(new Error(`widewalk's helper process failed: ${message}`));
    }
  }

  evict(helper: HelperProcess, crash?: Error): void {
    this.#helpers.delete(helper);
    for (const sent of [...this.#byId.values()].filter((each) => each.helper === helper)) {
      this.#withdraw(sent);
      try {
        if (crash && ++sent.crashes >= MAX_CRASHES) throw crash;
        this.#send(sent);
      } catch (error) {
        sent.reject(error);
      }
    }
  }

  cancel(task: Task): void {
    const sent = this.#withdraw(this.#byTask.get(task));
    sent?.helper.send({ kind: 'cancel', id: sent.id });
    sent?.resolve(emptyResult());
  }

  stuck(): Task[] {
    return this.#stuck.flatMap((id) => this.#byId.get(id)?.task ?? []);
  }

  close(): void {
    for (const task of this.#byTask.keys()) this.cancel(task);
    for (const helper of this.#helpers) {
      helper.send({ kind: 'close', walk: this.#plan.id });
      helper.leave(this);
    }
  }
}
