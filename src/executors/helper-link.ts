import { type ChildProcess, fork } from 'node:child_process';
import { FrameReader, unpackResult } from '../../workers/protocol/frames.js';
import {
  type Answers,
  type Report,
  type Health,
  type HelperOrder,
  SPARE_THREADS,
  THREADS_VARIABLE,
} from '../../workers/protocol/helper.js';
import { pause, soon } from '../../workers/system/clock.js';
import { linkTarget } from '../../workers/system/proc.js';
import { loaderFlags, scriptPath } from '../../workers/system/scripts.js';

const IDLE_MS = 5000;
/** Calls that hung together time out within moments of each other. They get this long to be reported. */
const RETIRE_MS = 300;
const STDERR_TAIL = 1000;
/** After an abort, the next helper asks for so many times fewer threads. */
const RETREAT = 4;
/** What Node needs to start, and what NFS's Kerberos daemon reads to find a user's tickets. */
const INHERITED = ['LD_LIBRARY_PATH', 'NODE_PATH', 'ELECTRON_RUN_AS_NODE', 'SystemRoot', 'PATH', 'KRB5CCNAME'];
/**
 * The helper's cores are needed for its calls. Node 20's V8 would spend a tenth of them on waking
 * threads for small collections. And a heap that grows by less saves a fifth of the memory. Other versions may not know these flags.
 */
const V8_FLAGS = process.versions.v8.startsWith('11.3.') ? ['--single-threaded-gc', '--heap-growing-percent=30'] : [];

export interface HelperUser {
  answer(helper: HelperLink, answers: Answers): void;
  /** The helper is gone, with its tasks and descriptors. `crash` says why, unless we ended it. */
  evict(helper: HelperLink, crash?: Error): void;
}

let current: HelperLink | undefined;
/** The most threads that a helper may ask for, once one has been aborted. */
let ceiling = Infinity;
let hasWarned = false;

function warn(limit: string): void {
  if (hasWarned) return;
  hasWarned = true;
  process.emitWarning(`Walking on fewer threads, because of ${limit}`, {
    code: 'WIDEWALK_FEWER_THREADS',
    detail: `Setting ${THREADS_VARIABLE} to a number that fits avoids this warning.`,
  });
}

function threadCap(): number {
  const text = process.env[THREADS_VARIABLE]?.trim();
  if (!text) return ceiling;
  if (!/^\d+$/.test(text) || Number(text) < 2) {
    throw new RangeError(`${THREADS_VARIABLE} must be a whole number of at least 2, not '${text}'`);
  }
  return Math.min(Number(text), ceiling);
}

function answersIn([first, ...parts]: Uint8Array[]): Answers {
  const { ids, ...rest } = JSON.parse(first.toString()) as Report;
  return { ...rest, results: ids.map((id) => [id, unpackResult(parts)]) };
}

/** A helper sees what its parent saw when it was started, so it serves no longer than this stays the same. */
function circumstances(): string {
  return [
    process.geteuid?.(),
    process.getegid?.(),
    process.getgroups?.(),
    linkTarget('/proc/self/ns/mnt'),
    threadCap(),
  ].join();
}

/**
 * The host's end of a helper process. A library cannot enlarge its host's libuv pool, and a thread that is stuck on a
 * dead mount would keep the host from exiting; a child can be killed.
 */
export class HelperLink {
  /** It takes no more tasks, and is about to be killed. */
  retired = false;
  health?: Health;
  readonly #child: ChildProcess;
  readonly #calls: number;
  readonly #circumstances = circumstances();
  readonly #users = new Set<HelperUser>();
  #outbox: HelperOrder[] = [];
  #tasks = 0;
  #stderr = '';
  #timer?: NodeJS.Timeout;

  /** The helper that new walks share, able to keep so many calls in flight. */
  static join(calls: number, user: HelperUser): HelperLink {
    if (!current || current.#calls < calls || current.#circumstances !== circumstances()) {
      const replaced = current;
      current = new HelperLink(calls);
      if (replaced && replaced.#users.size === 0) replaced.#end();
    }
    clearTimeout(current.#timer);
    current.#users.add(user);
    return current;
  }

  private constructor(calls: number) {
    this.#calls = calls;
    const env = Object.fromEntries(
      INHERITED.flatMap((name) => (name in process.env ? [[name, process.env[name]]] : [])),
    );
    const child = (this.#child = fork(scriptPath('widewalk-helper.cjs'), [`${calls}`, `${threadCap()}`], {
      // glibc would reserve 64 MiB of addresses for each of many threads.
      env: { ...env, MALLOC_ARENA_MAX: '2' },
      // The host's may be on a dead mount, and the helper would keep it from being unmounted.
      cwd: '/',
      execArgv: [...loaderFlags(), ...V8_FLAGS],
      serialization: 'advanced',
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      // Ctrl-C is for the host to handle.
      detached: process.platform !== 'win32',
    }));
    const frames = new FrameReader((parts) => this.#receive(answersIn(parts)));
    child.stdout?.on('data', (chunk: Buffer) => frames.push(chunk));
    child.on('error', (error) => this.#end(error.message));
    child.on('exit', (code, signal) => this.#onExit(code, signal));
    child.stderr?.on('data', (text: Buffer) => (this.#stderr = (this.#stderr + text.toString()).slice(-STDERR_TAIL)));
    for (const stream of [child.stdout, child.stderr]) (stream as { unref?(): void } | null)?.unref?.();
    this.count(0);
  }

  #onExit(code: number | null, signal: string | null): void {
    // That is how libuv and V8 end when a thread or its memory is refused, by a limit that could not be read.
    if (signal === 'SIGABRT' || signal === 'SIGTRAP' || /EAGAIN/.test(this.#stderr)) {
      ceiling = Math.max(2, Math.floor(Math.min(threadCap(), this.#calls + SPARE_THREADS) / RETREAT));
      warn('a limit on threads or memory, at which the helper process was aborted');
    }
    this.#end(signal ? `it was killed by ${signal}` : `it exited with ${code}`);
  }

  send(order: HelperOrder): void {
    if (this.#outbox.push(order) > 1) return;
    soon(() => {
      const orders = this.#outbox.splice(0);
      // If it fails, the helper has died, and its exit is handled above.
      if (this.#child.connected) this.#child.send({ orders }, () => {});
    });
  }

  /** Only a task that is awaited keeps the host alive. */
  count(change: number): void {
    const wasHeld = this.#tasks > 0;
    this.#tasks += change;
    if (change !== 0 && wasHeld === this.#tasks > 0) return;
    const hold = this.#tasks > 0 ? 'ref' : 'unref';
    this.#child[hold]();
    // Bun's channel has neither.
    this.#child.channel?.[hold]?.();
  }

  #receive(answers: Answers): void {
    const { state, limit } = (this.health = answers.health);
    if (limit) warn(limit);
    // Another walk's dead mount must not hold up the next one.
    if (current === this && state !== 'well') current = undefined;
    if (state === 'worn' && !this.retired) {
      this.retired = true;
      void pause(RETIRE_MS).then(() => this.#end());
    }
    for (const user of this.#users) user.answer(this, answers);
    if (state === 'jammed') this.#end();
  }

  leave(user: HelperUser): void {
    this.#users.delete(user);
    if (this.#users.size > 0) return;
    if (current !== this || this.health?.abandoned) return this.#end();
    this.#timer = setTimeout(() => this.#end(), IDLE_MS);
    this.#timer.unref?.();
  }

  #end(crash?: string): void {
    if (current === this) current = undefined;
    this.retired = true;
    clearTimeout(this.#timer);
    this.#child.kill('SIGKILL');
    const users = [...this.#users];
    this.#users.clear();
    const error = crash ? new Error(`widewalk's helper process failed: ${crash}\n${this.#stderr}`.trim()) : undefined;
    for (const user of users) user.evict(this, error);
  }
}
