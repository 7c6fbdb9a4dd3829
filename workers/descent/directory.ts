import * as errno from '../protocol/errno.js';
import { deviceOf } from '../protocol/statx.js';
import type { Batch } from '../source/batch.js';
import { stat } from '../source/calls.js';
import { CACHED, CLOSED, FRESH, type Source } from '../source/source.js';
import type { Mount } from '../system/mounts.js';
import { retry } from './retry.js';
import type { Visit } from './visit.js';

/** After this many stats in a row went unanswered, the rest of the batch is given up without waiting. */
const HOPELESS_TIMEOUTS = 8;

/** A visit's open directory on the general path. Transient errors of open and stat are retried here. */
export class Directory {
  readonly source: Source;
  readonly path: string;
  fd = CLOSED;
  /** The call that the last negative answer came from. */
  syscall = 'open';
  /** Some of the entries are in a result, of this task or an earlier one. */
  isStarted: boolean;
  #mount?: Promise<Mount | undefined>;

  constructor(readonly visit: Visit) {
    this.source = visit.source;
    this.path = visit.job.path;
    this.isStarted = visit.job.kind === 'resume' || visit.job.kind === 'examine';
  }

  readonly isTransient = (answer: DataView | number): boolean =>
    typeof answer === 'number' && errno.isTransient(answer) && !this.source.traits.isFinal;

  /** Takes the answer to opening the directory, and retries if that is worth it. Returns the descriptor or an errno. */
  async settleOpen(first: number, how: number): Promise<number> {
    const answer = await retry(first, this.isTransient, (last) => this.#openAfter(last, how));
    this.syscall = 'open';
    if (answer >= 0) this.fd = answer;
    return answer;
  }

  /** Opens the directory anew. `trouble` is the errno that made this necessary, if one did. */
  async reopen(how: number, trouble = 0): Promise<number> {
    this.close();
    return this.settleOpen(await this.#openAfter(trouble, how), how);
  }

  /** A stale descriptor cannot recover, so every retry goes by path, from a root that is renewed if need be. */
  async #openAfter(trouble: number, how: number): Promise<number> {
    if (trouble === errno.ESTALE) await this.visit.root.renew(this.source);
    return this.visit.openFromRoot(how);
  }

  /** Leaves each entry's attributes, or its errno, in the batch. */
  async stat(batch: Batch, entries: number[], how: number): Promise<void> {
    if (entries.length === 0) return;
    batch.reserveStats();
    const statIn = async (fd: number, some: number[]): Promise<number[]> => {
      if (fd >= 0) await this.#statEach(fd, batch, some, how);
      else for (const entry of some) batch.errors[entry] = fd;
      return some.filter((entry) => batch.errors[entry] < 0 && this.isTransient(batch.errors[entry]));
    };
    await retry(
      await statIn(this.fd, entries),
      (failed) => failed.length > 0,
      (failed) => this.#withNewDescriptor(batch.errors[failed[0]], (fd) => statIn(fd, failed)),
    );
  }

  /** The directory's own attributes, or an errno. */
  async statSelf(how: number): Promise<DataView | number> {
    const statIn = async (fd: number): Promise<DataView | number> => (fd < 0 ? fd : stat(this.source, fd, '', how));
    const self = await retry(await statIn(this.fd), this.isTransient, (last) =>
      this.#withNewDescriptor(last as number, statIn),
    );
    this.syscall = 'statx';
    return self;
  }

  /** The directory's descriptor may be the stale one, but it must stay open for the listing. */
  async #withNewDescriptor<Result>(trouble: number, use: (fd: number) => Promise<Result>): Promise<Result> {
    const fd = await this.#openAfter(trouble, 0);
    const result = await use(fd);
    if (fd >= 0) this.source.close(fd);
    return result;
  }

  /** Stats what the source has at hand, and then the rest, with as many calls in flight as there are permits. */
  async #statEach(fd: number, batch: Batch, entries: number[], how: number): Promise<void> {
    const { permits } = this.visit.owner.access;
    const others: Promise<void>[] = [];
    batch.chosen.set(entries);
    let next = this.source.statNow(fd, batch, entries.length, how);
    let timeouts = 0;
    const work = async (isFirst: boolean): Promise<void> => {
      while (next < entries.length && (isFirst || !permits.areWanted)) {
        const entry = entries[next++];
        const pending = timeouts < HOPELESS_TIMEOUTS ? stat(this.source, fd, batch.name(entry), how) : errno.UNANSWERED;
        while (isFirst && next < entries.length && this.source.traits.isOverlapped && permits.tryTake()) {
          others.push(work(false).finally(() => permits.giveBack()));
        }
        const answer = await pending;
        timeouts = answer === errno.UNANSWERED ? timeouts + 1 : 0;
        batch.setStat(entry, answer);
      }
    };
    await work(true);
    await Promise.all(others);
  }

  /** The mount that holds this directory. */
  mount(): Promise<Mount | undefined> {
    return (this.#mount ??= this.#findMount());
  }

  async #findMount(): Promise<Mount | undefined> {
    const { mounts } = this.visit.owner.walk.rules;
    const known = mounts.ofLocation(this.visit.job);
    if (known) return known;
    const self = await stat(this.source, this.fd, '', CACHED | FRESH);
    return typeof self === 'number' ? undefined : mounts.withDevice(deviceOf(self, 0));
  }

  /** Gives up the descriptor without closing it. */
  detach(): number {
    const { fd } = this;
    this.fd = CLOSED;
    return fd;
  }

  close(): void {
    if (this.fd !== CLOSED) this.source.close(this.detach());
  }
}
