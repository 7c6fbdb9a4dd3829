import { type ChildProcess, fork } from 'node:child_process';
import { FrameReader } from '../../workers/shared/protocol/frames.js';
import {
  type Answer,
  BLOCKED_HEARTBEATS,
  type Health,
  HEARTBEAT_MS,
  type HelperOrder,
  type Report,
  SPARE_THREADS,
} from '../../workers/shared/protocol/helper-messages.js';
import { pause, soon } from '../../workers/shared/system/clock.js';
import { isRunnable, linkTarget } from '../../workers/shared/system/proc.js';
import { loaderFlags, scriptPath } from '../../workers/shared/system/scripts.js';
import {
  usableCores,
  threadCap,
  THREADS_VARIABLE,
  warnOfFewerThreads,
} from '../../workers/shared/system/thread-budget.js';

const IDLE_MS = 5000;
/** Calls that hung together time out within moments of each other. They get this long to be reported. */
const RETIRE_MS = 300;
/** Node gives V8 this many threads to compile and collect on. */
const V8_THREADS = 4;
const STDERR_TAIL = 1000;
/** After an abort, the next helper's threads are divided by this. */
const BACK_OFF = 4;
/** What Node needs to start, and what NFS's Kerberos daemon reads to find a user's tickets. */
const INHERITED = ['LD_LIBRARY_PATH', 'NODE_PATH', 'ELECTRON_RUN_AS_NODE', 'SystemRoot', 'PATH', 'KRB5CCNAME'];

export interface HelperUser {
  /** Is called with every answer, also those for other walks. `parts` are those of a result. */
  onAnswer(helper: HelperLink, answer: Answer, parts: Uint8Array[]): void;
  /** The helper is gone, with its tasks and descriptors. `crash` says why, unless this process ended it. */
  onEnd(helper: HelperLink, crash?: Error): void;
}

/** The helper that new walks join. */
let current: HelperLink | undefined;
/** The most threads that a helper may start, once one has been aborted. */
let ceiling = Infinity;

function helperThreadCap(): number {
  return Math.min(threadCap(), ceiling);
}

/** A helper keeps the user and the mounts that its parent had when it started, so it serves only while those are the same. */
function parentIdentity(): string {
  const ids = [process.geteuid?.(), process.getegid?.(), process.getgroups?.()];
  return [...ids, linkTarget('/proc/self/ns/mnt'), helperThreadCap()].join();
}

function startHelper(calls: number): ChildProcess {
  const env = Object.fromEntries(INHERITED.flatMap((name) => (name in process.env ? [[name, process.env[name]]] : [])));
  if (helperThreadCap() < Infinity) env[THREADS_VARIABLE] = `${helperThreadCap()}`;
  // With few cores, the compiler's threads would keep the listing thread waiting, just when its code is slowest.
  const compilerFlags = usableCores() < V8_THREADS && !process.versions.bun ? ['--v8-pool-size=1'] : [];
  // It is not detached: in a session of its own, the scheduler would not hold it to its parent's niceness.
  return fork(scriptPath('widewalk-helper.cjs'), [`${calls}`], {
    // glibc would reserve 64 MiB of addresses for each of many threads.
    env: { ...env, MALLOC_ARENA_MAX: '2' },
    // The parent's directory may be on a dead mount, and the helper would keep that from being unmounted.
    cwd: '/',
    execArgv: [...loaderFlags(), ...compilerFlags],
    serialization: 'advanced',
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
}

/**
 * The parent's end of a helper process. A library cannot enlarge the application's libuv pool, and a thread that is
 * stuck on a dead mount would keep the parent from exiting. A child process can be killed.
 */
export class HelperLink {
  /** The helper takes no more tasks, and is about to be killed. */
  isRetired = false;
  health?: Health;
  readonly #child: ChildProcess;
  readonly #calls: number;
  readonly #parentIdentity = parentIdentity();
  readonly #users = new Set<HelperUser>();
  readonly #outbox: HelperOrder[] = [];
  #hasEnded = false;
  #awaitedTasks = 0;
  #missedHeartbeats = 0;
  #stderr = '';
  #heartbeatTimer?: NodeJS.Timeout;
  #idleTimer?: NodeJS.Timeout;

  /** Returns a helper that can keep this many calls in flight. Walks share one where they can. */
  static join(calls: number, user: HelperUser): HelperLink {
    if (!current || current.#calls < calls || current.#parentIdentity !== parentIdentity()) {
      const replaced = current;
      current = new HelperLink(calls);
      if (replaced && replaced.#users.size === 0) replaced.#end();
    }
    clearTimeout(current.#idleTimer);
    current.#users.add(user);
    return current;
  }

  private constructor(calls: number) {
    this.#calls = calls;
    const child = (this.#child = startHelper(calls));
    const frames = new FrameReader(([report, ...parts]) => this.#receive(JSON.parse(`${report}`) as Report, parts));
    child.stdout?.on('data', (chunk: Buffer) => frames.push(chunk));
    child.on('error', (error) => this.#end(error.message));
    child.on('exit', (code, signal) => this.#onExit(code, signal));
    child.stderr?.on('data', (text: Buffer) => (this.#stderr = (this.#stderr + text.toString()).slice(-STDERR_TAIL)));
    for (const stream of [child.stdout, child.stderr]) (stream as { unref?(): void } | null)?.unref?.();
    this.countAwaited(0);
  }

  #onExit(code: number | null, signal: string | null): void {
    // That is how libuv and V8 end when a thread or its memory is refused, by a limit that could not be read.
    if (signal === 'SIGABRT' || signal === 'SIGTRAP' || /EAGAIN/.test(this.#stderr)) {
      ceiling = Math.max(2, Math.floor(Math.min(helperThreadCap(), this.#calls + SPARE_THREADS) / BACK_OFF));
      warnOfFewerThreads('a limit on threads or memory, at which the helper process was aborted');
    }
    this.#end(signal ? `it was killed by ${signal}` : `it exited with ${code}`);
  }

  send(order: HelperOrder): void {
    if (order.kind === 'run' && !order.asyncOnly && !this.isRetired) {
      this.#heartbeatTimer ??= setInterval(() => this.#checkHeartbeat(), HEARTBEAT_MS);
      this.#heartbeatTimer.unref?.();
    }
    if (this.#outbox.push(order) > 1) return;
    soon(() => {
      const orders = this.#outbox.splice(0);
      // If sending fails, the helper has died, and `#onExit` follows.
      if (this.#child.connected) this.#child.send({ orders }, () => {});
    });
  }

  /** The helper keeps the parent alive only while a task is awaited. */
  countAwaited(change: number): void {
    const method = (this.#awaitedTasks += change) > 0 ? 'ref' : 'unref';
    this.#child[method]();
    // Bun's channel has neither method.
    this.#child.channel?.[method]?.();
  }

  /** A helper whose main thread sends no heartbeat, and sleeps, is in a blocking call that hangs. */
  #checkHeartbeat(): void {
    if (!this.health || ++this.#missedHeartbeats <= BLOCKED_HEARTBEATS) return;
    if (this.#awaitedTasks === 0 || isRunnable(this.health.procId)) this.#missedHeartbeats = 0;
    else this.#receive({ kind: 'heartbeat', health: { ...this.health, state: 'blocked' } }, []);
  }

  #receive(report: Report, parts: Uint8Array[]): void {
    const { state, limit } = (this.health = report.health);
    this.#missedHeartbeats = 0;
    if (limit) warnOfFewerThreads(limit);
    // One walk's dead mount must not hold up the next walk.
    if (current === this && state !== 'healthy') current = undefined;
    if (state === 'exhausted' && !this.isRetired) {
      this.isRetired = true;
      void pause(RETIRE_MS).then(() => this.#end());
    }
    for (const user of this.#users) user.onAnswer(this, report, parts);
    if (state === 'blocked') this.#end();
  }

  leave(user: HelperUser): void {
    this.#users.delete(user);
    if (this.#users.size > 0) return;
    if (current !== this || this.health?.abandoned) return this.#end();
    this.#idleTimer = setTimeout(() => this.#end(), IDLE_MS);
    this.#idleTimer.unref?.();
  }

  #end(crash?: string): void {
    if (this.#hasEnded) return;
    if (current === this) current = undefined;
    this.isRetired = this.#hasEnded = true;
    clearTimeout(this.#idleTimer);
    clearInterval(this.#heartbeatTimer);
    // A parent that has dropped root may not signal its old helper, which ends by itself when its channel closes.
    if (!this.#child.kill('SIGKILL') && this.#child.connected) this.#child.disconnect();
    const users = [...this.#users];
    this.#users.clear();
    const error = crash ? new Error(`widewalk's helper process failed: ${crash}\n${this.#stderr}`.trim()) : undefined;
    for (const user of users) user.onEnd(this, error);
  }
}
