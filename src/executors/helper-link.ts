import { type ChildProcess, fork } from 'node:child_process';
import { scriptPath } from '../../workers/system/scripts.js';
import { type Answers, type Order, SPARE_THREADS } from '../../workers/protocol/helper.js';

const IDLE_MS = 5000;
/** Calls that hung together time out within moments of each other. They get this long to be reported. */
const RETIRE_MS = 300;
const STDERR_TAIL = 1000;
/**
 * The helper's cores are needed for its calls. Node 20's V8 would spend a tenth of them on optimising code that is only
 * warm, and on many small collections that each wake threads. Other versions may not know these flags.
 */
const V8_FLAGS = process.versions.v8.startsWith('11.3.')
  ? [
      '--interrupt-budget=2000000',
      '--single-threaded-gc',
      '--min-semi-space-size=8',
      '--max-semi-space-size=8',
      '--initial-old-space-size=64',
    ]
  : [];

export interface Tenant {
  answer(answers: Answers): void;
  /** The helper is gone, with its tasks and descriptors. `crash` says why, unless we ended it. */
  evict(helper: HelperProcess, crash?: Error): void;
}

let current: HelperProcess | undefined;

/**
 * A child process with a large libuv pool. A library cannot enlarge its host's pool, and a thread that is stuck on a
 * dead mount would keep the host from exiting; a child can be killed.
 */
export class HelperProcess {
  /** It has lost too many threads, takes no more tasks and is about to be killed. */
  retired = false;
  readonly #child: ChildProcess;
  readonly #threads: number;
  readonly #tenants = new Set<Tenant>();
  #outbox: Order[] = [];
  #tasks = 0;
  #abandoned = 0;
  #stderr = '';
  #timer?: NodeJS.Timeout;

  /** The helper that new walks share. */
  static join(threads: number, tenant: Tenant): HelperProcess {
    if (!current || current.#threads < threads) current = new HelperProcess(threads);
    clearTimeout(current.#timer);
    current.#tenants.add(tenant);
    return current;
  }

  private constructor(threads: number) {
    this.#threads = threads;
    // Node parses the extra certificates at start, which takes longer than all else, and the helper needs none.
    const env = { ...process.env, UV_THREADPOOL_SIZE: String(threads), NODE_EXTRA_CA_CERTS: undefined };
    this.#child = fork(scriptPath('widewalk-helper.cjs'), {
      env,
      execArgv: V8_FLAGS,
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
      // Ctrl-C is for the host to handle.
      detached: process.platform !== 'win32',
    });
    const child = this.#child;
    child.on('message', (answers: Answers) => this.#receive(answers));
    child.on('error', (error) => this.#end(error.message));
    child.on('exit', (code, signal) => this.#end(signal ? `it was killed by ${signal}` : `it exited with ${code}`));
    child.stderr?.on('data', (text: Buffer) => (this.#stderr = (this.#stderr + text.toString()).slice(-STDERR_TAIL)));
    (child.stderr as unknown as { unref(): void } | null)?.unref();
    this.count(0);
  }

  send(order: Order): void {
    if (this.#outbox.push(order) > 1) return;
    process.nextTick(() => {
      const orders = this.#outbox;
      this.#outbox = [];
      // If it fails, the helper has died, and its exit is handled above.
      if (this.#child.connected) this.#child.send(orders, () => {});
    });
  }

  /** Only a task that is awaited keeps the host alive. */
  count(change: number): void {
    this.#tasks += change;
    const hold = this.#tasks > 0 ? 'ref' : 'unref';
    this.#child[hold]();
    this.#child.channel?.[hold]();
  }

  #receive(answers: Answers): void {
    this.#abandoned = answers.abandoned;
    // Another walk's dead mount must not hold up the next one.
    if (current === this && answers.abandoned + answers.waiting >= SPARE_THREADS) current = undefined;
    if (answers.abandoned >= SPARE_THREADS && !this.retired) {
      this.retired = true;
      this.#endAfter(RETIRE_MS);
    }
    for (const tenant of this.#tenants) tenant.answer(answers);
  }

  leave(tenant: Tenant): void {
    this.#tenants.delete(tenant);
    if (this.#tenants.size > 0) return;
    if (current === this && this.#abandoned === 0) this.#endAfter(IDLE_MS);
    else this.#end();
  }

  #endAfter(milliseconds: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#end(), milliseconds).unref();
  }

  #end(crash?: string): void {
    if (current === this) current = undefined;
    this.retired = true;
    clearTimeout(this.#timer);
    this.#child.kill('SIGKILL');
    const tenants = [...this.#tenants];
    this.#tenants.clear();
    const error = crash ? new Error(`widewalk's helper process failed: ${crash}\n${this.#stderr}`.trim()) : undefined;
    for (const tenant of tenants) tenant.evict(this, error);
  }
}
