import { Batch } from '../kernel/batch.js';
import * as errno from '../protocol/errno.js';
import { type Answer, CACHED, type Driver, FRESH, LIST, NO_DIRECTORY } from '../kernel/kernel.js';
import { openPath } from './open-path.js';
import { advance, holdSameNames, startOfListing } from './position.js';
import type { Rules } from './rules.js';
import { isNetwork, type Mount } from '../system/mounts.js';
import { deviceOf } from '../protocol/statx.js';
import { thread } from '../system/thread.js';
import { type Handle, type Job, type Position, UNKNOWN_ANCHOR } from '../protocol/task.js';

export const CLOSED = -1;

/** The descriptor in a handle, if it is good on this thread. */
export function descriptorOf(handle: Handle | undefined): number {
  return handle?.pid === process.pid && (handle.thread ?? thread.id) === thread.id ? handle.fd : CLOSED;
}

/** Waits before try number `tries + 1`, or gives false if there is to be none. */
async function backOff(tries: number): Promise<boolean> {
  if (tries >= errno.BACK_OFF_MS.length) return false;
  await new Promise((resolve) => setTimeout(resolve, errno.BACK_OFF_MS[tries]));
  return true;
}

/** One directory, from open to close. Passing errors are tried again here, and go no further. */
export class Directory {
  fd = CLOSED;
  /** The call that the last negative answer came from. */
  syscall = 'open';
  /** Entries have been given out, in this task or an earlier one. */
  started = false;
  /** The listing is known to be over, without a last, empty read. */
  ended = false;
  #how = LIST;
  #position?: Position;
  /** After reopening: how far the second reading has come. */
  #replay?: Position;
  #mount?: Mount | null;

  constructor(
    readonly job: Job,
    readonly rules: Rules,
    readonly driver: Driver,
  ) {
    if (!job.position) return;
    const { handle, ...position } = job.position;
    this.#position = position;
    this.started = true;
    this.fd = descriptorOf(handle);
  }

  /** `parent` is the open directory in which this one is `name`, or CLOSED. */
  open(how: number, parent: number, name = ''): Answer {
    this.#how = how;
    if (this.fd !== CLOSED) return this.fd;
    this.syscall = 'open';
    if (this.#position?.delivered) this.#replay = startOfListing();
    const answer = parent === CLOSED ? this.#openByPath(how) : this.#openIn(parent, name);
    return typeof answer === 'number' && answer >= 0 ? (this.fd = answer) : this.#openPatiently(answer);
  }

  async #openPatiently(first: Answer): Promise<number> {
    let answer = await first;
    // A stale parent cannot recover, so later tries go by path.
    for (let tries = 0; answer < 0 && errno.mayPass(answer) && (await backOff(tries)); tries++) {
      answer = await this.#openByPath(this.#how);
    }
    if (answer >= 0) this.fd = answer;
    return answer;
  }

  /** Tries to make a directory that was opened for lookups ready for reading. */
  async upgrade(): Promise<boolean> {
    const fd = await this.driver.open(this.fd, '.', LIST);
    if (fd < 0) return false;
    this.close();
    this.fd = fd;
    this.#how = LIST;
    return true;
  }

  /** Opening `name/.` spares NFS the GETATTR that checks its cache. */
  #target(path: string, how: number): string {
    return this.rules.plan.trustCache && how & LIST && path !== '/' ? `${path}/.` : path;
  }

  #openIn(parent: number, name: string): Answer {
    const target = this.#target(name, this.#how);
    return target === name
      ? this.driver.open(parent, name, this.#how)
      : openPath(this.driver, parent, target, 0, this.#how);
  }

  #openByPath(how: number): Answer {
    const { job, driver } = this;
    const path = this.rules.fullPath(job);
    // Names that are looked up in no directory are paths.
    if (path === '') return driver.open(NO_DIRECTORY, '/', 0);
    if (job.anchor === UNKNOWN_ANCHOR) return this.#findAnchor(path, how);
    return openPath(driver, NO_DIRECTORY, this.#target(path, how), job.anchor, how);
  }

  /** A path without links takes one call to open, and cannot be led astray later. */
  async #findAnchor(path: string, how: number): Promise<number> {
    this.job.anchor = 0;
    const answer = this.driver.checksWholePaths ? await this.#openByPath(how) : errno.ELOOP;
    if (answer !== errno.ELOOP && answer !== errno.ENOTDIR) {
      if (answer < 0) this.job.anchor = UNKNOWN_ANCHOR;
      return answer;
    }
    this.job.anchor = path.length;
    return this.#openByPath(how);
  }

  /** Fills the batch with entries that have not been given out. Gives 1, or 0 at the end, or an errno. */
  read(batch: Batch, size: number, mayPrefetch: boolean): Answer {
    batch.reserveBytes(size);
    const answer = this.driver.read(this.fd, batch.bytes, size, mayPrefetch);
    const isPlain = typeof answer === 'number' && answer >= 0 && !this.#replay;
    return isPlain ? this.#accept(batch, answer)! : this.#readPatiently(answer, batch, size);
  }

  async #readPatiently(first: Answer, batch: Batch, size: number): Promise<number> {
    for (let tries = 0, answer = await first; ; answer = await this.driver.read(this.fd, batch.bytes, size, false)) {
      this.syscall = 'getdents64';
      if (answer >= 0) {
        const status = this.#accept(batch, answer);
        if (status !== undefined) return status;
        continue;
      }
      // ENOENT says that the directory was removed. Opening it again tells whether that is so.
      if (!(errno.mayPass(answer) || answer === errno.ENOENT) || !(await backOff(tries++))) return answer;
      if (answer === errno.EINTR) continue;
      this.close();
      const reopened = await this.open(this.#how, CLOSED);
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
      const known = Math.min(batch.count, this.#position!.delivered - this.#replay.delivered);
      if (!advance(this.#replay, batch, known)) return errno.REPEATING;
      if (this.#replay.delivered < this.#position!.delivered) return undefined;
      if (!holdSameNames(this.#replay, this.#position!)) return errno.CHANGED;
      // Cookies may differ this time.
      this.#position = this.#replay;
      this.#replay = undefined;
      batch.dropFirst(known);
    }
    // ext4 marks the last record, which saves a call for each directory. A server's cookies mean nothing to us.
    this.ended = batch.endsWithLastCookie && !this.driver.overlapped;
    if (!this.ended && !advance((this.#position ??= startOfListing()), batch, batch.count)) return errno.REPEATING;
    this.started ||= batch.count > 0;
    return 1;
  }

  /** Leaves each chosen entry's attributes, or its errno, in the batch. */
  async stat(batch: Batch, chosen: Int32Array, how: number): Promise<void> {
    batch.reserveStats();
    await this.driver.statAll(this.fd, batch, chosen, how);
    let failed = chosen;
    const { errors } = batch;
    for (let tries = 0; failed.some((entry) => errors[entry] < 0); tries++) {
      failed = failed.filter((entry) => errno.mayPass(errors[entry]));
      if (failed.length === 0 || !(await backOff(tries))) return;
      // It may be our descriptor that is stale.
      const fd = await this.#openByPath(0);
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
    const self = new Batch(0);
    self.loadNames(['']);
    await this.stat(self, Int32Array.of(0), how);
    this.syscall = 'statx';
    return self.errors[0] < 0 ? self.errors[0] : self.statView;
  }

  /** The mount that holds this directory. */
  async mount(): Promise<Mount | undefined> {
    if (this.#mount === undefined) {
      const self = await this.statSelf(CACHED | FRESH);
      this.#mount = (typeof self === 'number' ? undefined : this.rules.mounts.find(deviceOf(self, 0))) ?? null;
    }
    return this.#mount ?? undefined;
  }

  async isOnNetwork(): Promise<boolean> {
    const mount = await this.mount();
    return mount !== undefined && isNetwork(mount);
  }

  /** Hands the open directory on to a later task. */
  suspend(): Job {
    const tie = this.driver.isTiedToThread(this.fd) ? thread.id : undefined;
    return {
      ...this.job,
      position: { ...this.#position!, handle: { fd: this.detach(), pid: process.pid, thread: tie } },
    };
  }

  /** Gives up the descriptor without closing it. */
  detach(): number {
    const { fd } = this;
    this.fd = CLOSED;
    return fd;
  }

  close(): void {
    if (this.fd !== CLOSED) this.driver.close(this.detach());
  }
}
