import { Batch, statOf } from '../kernel/batch.js';
import {
  andThen,
  type Answer,
  CACHED,
  CLOSED,
  type Driver,
  type Fetch,
  FOLLOW,
  FORCED,
  FRESH,
  LIST,
  NO_DIRECTORY,
} from '../kernel/kernel.js';
import * as errno from '../protocol/errno.js';
import { deviceOf } from '../protocol/statx.js';
import type { Handle, Job, Position } from '../protocol/task.js';
import { pause } from '../system/clock.js';
import type { Mount } from '../system/mounts.js';
import { descriptorPath } from '../system/proc.js';
import { thread } from '../system/thread.js';
import { openPath, pathToList } from './open-path.js';
import { advance, holdSameNames, START_OF_LISTING } from './position.js';
import type { Readdirplus } from './readdirplus.js';
import type { TaskRoot } from './root.js';
import type { Rules } from '../rules/rules.js';

/** The descriptor in a handle, if it is good on this thread. */
export function descriptorOf(handle: Handle | undefined): number {
  return handle?.pid === process.pid && (handle.thread ?? thread.id) === thread.id ? handle.fd : CLOSED;
}

/** Waits before try number `tries + 1`, or gives false if there is to be none. */
export async function backOff(tries: number): Promise<boolean> {
  if (tries >= errno.BACK_OFF_MS.length) return false;
  await pause(errno.BACK_OFF_MS[tries]);
  return true;
}

/** What the directories of one task share. */
export interface Surroundings {
  rules: Rules;
  driver: Driver;
  root: TaskRoot;
}

/** One directory, from open to close. Passing errors are tried again here, and go no further. */
export class Directory {
  readonly rules: Rules;
  readonly driver: Driver;
  readonly root: TaskRoot;
  fd = CLOSED;
  /** The call that the last negative answer came from. */
  syscall = 'open';
  /** Entries have been given out, in this task or an earlier one. */
  started = false;
  /** The listing is known to be over, without a last, empty read. */
  ended = false;
  /** How far the listing has been read, and how far it has been handed on. */
  position = START_OF_LISTING;
  settled = START_OF_LISTING;
  /** For a glob: which of its literal names have been listed. */
  checklist?: Buffer;
  /** On NFS, what must be done between two reads. */
  readdirplus?: Readdirplus;
  /** In a refresh: the listing of the earlier index, which is read in place of the directory. */
  reused?: { read(into: Buffer, size: number): number };
  #how = LIST;
  /** Answers that were got in advance, and are yet to be used. */
  #fetch?: Fetch;
  #fetchedBytes = 0;
  /** After reopening: how far the second reading has come. */
  #replay?: Position;
  #mount?: Mount | null;

  constructor(
    readonly job: Job,
    { rules, driver, root }: Surroundings,
    fetch?: Fetch,
  ) {
    this.#fetch = fetch;
    this.rules = rules;
    this.driver = driver;
    this.root = root;
    if (!job.position) return;
    const { delivered, digest, landmark, handle } = job.position;
    this.position = this.settled = { delivered, digest, landmark };
    this.started = true;
    this.fd = descriptorOf(handle);
  }

  /** `parent` is the open directory in which this one is `name`, or CLOSED. */
  open(how: number, parent = CLOSED, name = ''): Answer {
    this.#how = how;
    if (this.fd !== CLOSED) return this.fd;
    this.syscall = 'open';
    if (this.position.delivered > 0 && !this.job.position?.isReused) this.#replay = START_OF_LISTING;
    const fetch = this.#fetch;
    this.#fetchedBytes = fetch?.byteCount ?? 0;
    if (fetch && fetch.fd < 0) this.#fetch = undefined;
    const answer = fetch ? fetch.fd : parent === CLOSED ? this.#openFromRoot(how) : this.#openIn(parent, name, 0, how);
    return typeof answer === 'number' && answer >= 0 ? (this.fd = answer) : this.#openPatiently(answer);
  }

  #mayPass(answer: number): boolean {
    return errno.mayPass(answer) && !this.driver.record;
  }

  async #openPatiently(first: Answer): Promise<number> {
    let answer = await first;
    for (let tries = 0; answer < 0 && this.#mayPass(answer) && (await backOff(tries)); tries++) {
      answer = await this.#openAfresh(answer, this.#how);
    }
    if (answer >= 0) this.fd = answer;
    return answer;
  }

  /** A stale parent or root cannot recover, so later tries go by path. */
  async #openAfresh(trouble: number, how: number): Promise<number> {
    if (trouble === errno.ESTALE) await this.root.renew();
    return this.#openFromRoot(how);
  }

  /** Tries to make a directory that was opened for lookups ready for reading. */
  async upgrade(): Promise<boolean> {
    const fd = await this.#openFromRoot(LIST);
    if (fd < 0) return false;
    this.close();
    this.fd = fd;
    this.#how = LIST;
    return true;
  }

  #openIn(parent: number, path: string, anchor: number, how: number): Answer {
    return openPath(this.driver, parent, how & LIST ? pathToList(path, this.rules.plan) : path, anchor, how);
  }

  #openFromRoot(how: number): Answer {
    const { path, anchor } = this.job;
    return andThen(this.root.descriptor(), (root) => {
      if (root < 0) return root;
      return path === '' ? this.#reopen(root, how) : this.#openIn(root, path, anchor, how);
    });
  }

  /** Through /proc, NFS checks its cache as for any other directory, and no right to search is needed. */
  #reopen(root: number, how: number): Answer {
    const { driver } = this;
    if (!(how & LIST) || this.rules.plan.trustCache || !driver.hasDescriptors) return driver.open(root, '.', how);
    return andThen(driver.open(NO_DIRECTORY, descriptorPath(root), how | FOLLOW), (fd) =>
      fd === errno.ENOENT ? statOf(driver, root, '', FORCED).then(() => driver.open(root, '.', how)) : fd,
    );
  }

  /** Fills the batch with entries that have not been given out. Gives 1, or 0 at the end, or an errno. */
  read(batch: Batch, size: number, mayPrefetch: boolean): Answer {
    batch.reserveBytes(size);
    const answer =
      this.reused?.read(batch.bytes, size) ??
      this.#takeFetched(batch) ??
      this.driver.read(this.fd, batch.bytes, size, mayPrefetch);
    const isPlain = typeof answer === 'number' && answer >= 0 && !this.#replay;
    return isPlain ? this.#accept(batch, answer)! : this.#readPatiently(answer, batch, size);
  }

  /** Whether the descriptor is where the listing is: not past answers that were got in advance, nor reading again. */
  get isInPlace(): boolean {
    return this.#fetchedBytes === 0 && this.#fetch?.last === undefined && !this.#replay;
  }

  #takeFetched(batch: Batch): number | undefined {
    const fetch = this.#fetch;
    const byteCount = this.#fetchedBytes;
    if (!fetch || byteCount === 0) {
      this.#fetch = undefined;
      return fetch?.last;
    }
    this.#fetchedBytes = 0;
    batch.reserveBytes(byteCount);
    return fetch.bytes.copy(batch.bytes, 0, 0, byteCount);
  }

  async #readPatiently(first: Answer, batch: Batch, size: number): Promise<number> {
    for (let tries = 0, answer = await first; ; answer = await this.driver.read(this.fd, batch.bytes, size, false)) {
      this.syscall = 'getdents64';
      if (answer >= 0) {
        const status = this.#accept(batch, answer);
        if (status !== undefined) return status;
        await this.readdirplus?.keep();
        continue;
      }
      // ENOENT says that the directory was removed. Opening it again tells whether that is so.
      if ((answer === errno.ENOENT && this.job.path === '') || this.driver.record) return answer;
      if (!(this.#mayPass(answer) || answer === errno.ENOENT) || !(await backOff(tries++))) return answer;
      if (answer === errno.EINTR) continue;
      this.close();
      if (answer === errno.ESTALE) await this.root.renew();
      const reopened = await this.open(this.#how);
      if (reopened < 0) return reopened;
    }
  }

  /** Takes in one read, less what was given out before. Gives what `read` does, or nothing if that was all of it. */
  #accept(batch: Batch, byteCount: number): number | undefined {
    this.syscall = 'getdents64';
    // A short read does not end the listing; only zero does.
    if (byteCount === 0) return this.#replay ? errno.CHANGED : 0;
    batch.parse(byteCount);
    if (this.#replay) {
      const known = Math.min(batch.count, this.position.delivered - this.#replay.delivered);
      const replayed = (this.#replay = advance(this.#replay, batch, known));
      if (!replayed) return errno.REPEATING;
      if (replayed.delivered < this.position.delivered) return undefined;
      if (!holdSameNames(replayed, this.position)) return errno.CHANGED;
      // Cookies may differ this time.
      this.position = replayed;
      this.#replay = undefined;
      batch.dropFirst(known);
    }
    // ext4 marks the last record, which saves a call for each directory. A server's cookies mean nothing to us.
    const isLast = this.driver.overlapped ? this.#fetch?.last === 0 : batch.endsWithLastCookie;
    this.ended = isLast && !this.checklist;
    const position = this.ended ? this.position : advance(this.position, batch, batch.count);
    if (!position) return errno.REPEATING;
    this.position = position;
    this.started ||= batch.count > 0;
    return 1;
  }

  /** Goes on with the directory itself, where an earlier index's listing was begun and is no longer at hand. */
  replay(): void {
    this.#replay = START_OF_LISTING;
  }

  /** Takes the last read back, so that the next gets the same entries anew from the server. */
  async unread(): Promise<number> {
    await this.driver.forget?.(this.fd);
    this.close();
    this.position = this.settled;
    this.ended = false;
    return this.open(this.#how);
  }

  /** Leaves each chosen entry's attributes, or its errno, in the batch. Gives a promise only if it has to wait. */
  stat(batch: Batch, chosen: Int32Array, how: number): Promise<void> | undefined {
    batch.reserveStats();
    const statting = this.driver.statAll(this.fd, batch, chosen, how);
    if (statting) return statting.then(() => this.#statAgain(batch, chosen, how));
    const { errors } = batch;
    for (let at = 0; at < chosen.length; at++) if (errors[chosen[at]] < 0) return this.#statAgain(batch, chosen, how);
    return undefined;
  }

  async #statAgain(batch: Batch, chosen: Int32Array, how: number): Promise<void> {
    const { errors } = batch;
    for (let tries = 0, failed = chosen; ; tries++) {
      failed = failed.filter((entry) => this.#mayPass(errors[entry]));
      if (failed.length === 0 || !(await backOff(tries))) return;
      // It may be our descriptor that is stale.
      const fd = await this.#openAfresh(errors[failed[0]], 0);
      if (fd < 0) {
        for (const entry of failed) errors[entry] = fd;
      } else {
        await this.driver.statAll(fd, batch, failed, how);
        this.driver.close(fd);
      }
    }
  }

  /** The directory's own attributes, or an errno. */
  async statSelf(how: number): Promise<DataView | number> {
    const self = new Batch();
    self.loadNames(['']);
    await this.stat(self, Int32Array.of(0), how);
    this.syscall = 'statx';
    return self.errors[0] < 0 ? self.errors[0] : self.statView;
  }

  /** The mount that holds this directory. */
  async mount(): Promise<Mount | undefined> {
    this.#mount ??= this.rules.onlyMountOf(this.job);
    if (this.#mount === undefined) {
      const self = await statOf(this.driver, this.fd, '', CACHED | FRESH);
      this.#mount = (typeof self === 'number' ? undefined : this.rules.mounts.withDevice(deviceOf(self, 0))) ?? null;
    }
    return this.#mount ?? undefined;
  }

  async isOnNetwork(): Promise<boolean> {
    const mount = await this.mount();
    return mount !== undefined && this.rules.mounts.isNetwork(mount);
  }

  #describe(position: Position): Position {
    return { ...position, checklist: this.checklist?.toString('latin1'), isReused: this.reused && true };
  }

  /** The job that goes on from what has been handed on, with a new descriptor. */
  rest(): Job {
    if (this.settled === START_OF_LISTING) return this.job;
    return { ...this.job, position: this.#describe(this.settled) };
  }

  /** Hands the open directory on to a later task. */
  suspend(): Job {
    const tie = this.driver.isTiedToThread(this.fd) ? thread.id : undefined;
    const handle = { fd: this.detach(), pid: process.pid, thread: tie };
    return { ...this.job, position: { ...this.#describe(this.position), handle } };
  }

  /** Gives up the descriptor without closing it. */
  detach(): number {
    const { fd } = this;
    this.fd = CLOSED;
    return fd;
  }

  close(): void {
    this.#fetch = undefined;
    if (this.fd !== CLOSED) this.driver.close(this.detach());
  }
}
