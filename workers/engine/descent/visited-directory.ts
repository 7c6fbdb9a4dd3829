import * as errno from '../../shared/protocol/errno.js';
import { deviceOf } from '../../shared/protocol/statx.js';
import { stat } from '../../sources/calls.js';
import type { Lister } from '../../sources/lister.js';
import { CACHED, CLOSED, FRESH, type Source } from '../../sources/source.js';
import type { Mount } from '../../shared/system/mounts.js';
import type { GitScope } from '../patterns/git-scope.js';
import { retry } from './retry.js';
import type { Visit } from './visit.js';

/** After this many stats in a row went unanswered, the rest of the batch is given up without waiting. */
const HOPELESS_TIMEOUTS = 8;

/** A visit's directory, and the calls that are made in it. Transient errors of open and stat are retried here. */
export class VisitedDirectory {
  readonly path: string;
  /** A directory that a lister lists stays closed, unless the source has to be asked about something in it. */
  fd = CLOSED;
  /** Who lists the directory. Undefined if the source does, as it does once the lister has declined. */
  lister: Lister | undefined;
  /** The call that the last negative answer came from. */
  syscall = 'open';
  /** Some of the entries are in a result, of this task or an earlier one. */
  isStarted: boolean;
  /** One of a glob's literal names was looked up, and is not there. */
  lacksLiteral = false;
  /** As the lister's last outcome gave them. */
  omitsNames = false;
  levelsUp: number | undefined;
  /** The batch is the whole listing, so a name that it lacks need not be looked up. */
  isInOneBatch = false;
  gitScope: GitScope | undefined;
  #mount: Promise<Mount | undefined> | undefined;

  constructor(readonly visit: Visit) {
    const { job } = visit;
    const { lister } = visit.owner.access;
    this.path = job.path;
    this.isStarted = job.kind === 'resume' || job.kind === 'examine';
    this.lister = lister?.mayList(job) ? lister : undefined;
  }

  get source(): Source {
    return this.visit.source;
  }

  isTransient(answer: DataView | number): boolean {
    return typeof answer === 'number' && errno.isTransient(answer) && !this.source.traits.isImmutable;
  }

  /** Opens the directory, in its parent if that is still open. Returns the descriptor or an errno, after any retries. */
  async open(callFlags: number): Promise<number> {
    const { visit } = this;
    this.close();
    await visit.owner.admit(visit);
    return this.retryOpen(await new Promise((resolve) => visit.open(callFlags, resolve)), callFlags);
  }

  /** Takes the answer to opening the directory, and retries if that is worth it. Returns the descriptor or an errno. */
  async retryOpen(first: number, callFlags: number): Promise<number> {
    const answer = await retry(
      first,
      (last) => this.isTransient(last),
      (last) => this.#openAfter(last, callFlags),
    );
    this.syscall = 'open';
    if (answer >= 0) this.fd = answer;
    return answer;
  }

  /** Opens the directory anew, from the root. `trouble` is the errno that made this necessary, if one did. */
  async reopen(callFlags: number, trouble = 0): Promise<number> {
    this.close();
    return this.retryOpen(await this.#openAfter(trouble, callFlags), callFlags);
  }

  /** A stale descriptor cannot recover, so every retry goes by path, from a root that is renewed if need be. */
  async #openAfter(trouble: number, callFlags: number): Promise<number> {
    const { visit } = this;
    await visit.owner.admit(visit);
    if (trouble === errno.ESTALE) await visit.root.renew(this.source);
    return visit.openFromRoot(callFlags);
  }

  /** A descriptor in which names can be looked up, or an errno. */
  async descriptor(): Promise<number> {
    return this.fd === CLOSED ? this.open(0) : this.fd;
  }

  /** Where the directory is now, without links; undefined if that cannot be told. */
  realPath(): string | undefined {
    return this.fd === CLOSED ? this.lister?.realPath?.(this.visit.job) : this.source.pathOf(this.fd);
  }

  /** Leaves each chosen entry's attributes, or its errno, in the batch. Gives a promise only if that takes waiting. */
  statChosen(callFlags: number): Promise<void> | undefined {
    const { batch } = this.visit;
    const { chosen, chosenCount, errors } = batch;
    if (chosenCount === 0) return undefined;
    batch.reserveStats();
    const answered = this.#statNow(this.fd, callFlags);
    let settled = 0;
    while (settled < answered && (errors[chosen[settled]] === 0 || !this.isTransient(errors[chosen[settled]])))
      settled++;
    return settled === chosenCount
      ? undefined
      : this.#statRest(Array.from(chosen.subarray(0, chosenCount)), answered, callFlags);
  }

  /** Answers as many of the chosen entries as need no waiting, from the first on. Returns their number. */
  #statNow(fd: number, callFlags: number): number {
    const { batch } = this.visit;
    if (batch.attributes) return batch.attributes.answerChosen(batch, callFlags);
    return fd === CLOSED ? 0 : this.source.statNow(fd, batch, batch.chosenCount, callFlags);
  }

  #choose(entries: number[]): void {
    this.visit.batch.chosen.set(entries);
    this.visit.batch.chosenCount = entries.length;
  }

  /** As `statChosen`, for these entries. */
  stat(entries: number[], callFlags: number): Promise<void> | undefined {
    this.#choose(entries);
    return this.statChosen(callFlags);
  }

  async #statRest(entries: number[], answered: number, callFlags: number): Promise<void> {
    const { errors } = this.visit.batch;
    const transientIn = (some: number[]): number[] => some.filter((entry) => this.isTransient(errors[entry]));
    if (answered < entries.length) await this.#statEach(await this.descriptor(), entries.slice(answered), callFlags);
    await retry(
      transientIn(entries),
      (failed) => failed.length > 0,
      async (failed) => {
        await this.#withNewDescriptor(errors[failed[0]], (fd) => this.#statEach(fd, failed, callFlags));
        return transientIn(failed);
      },
    );
    this.#choose(entries);
  }

  /** The directory's own attributes, or an errno. */
  async statSelf(callFlags: number): Promise<DataView | number> {
    const statIn = async (fd: number): Promise<DataView | number> =>
      fd < 0 ? fd : stat(this.source, fd, '', callFlags);
    const self = await retry(
      await statIn(await this.descriptor()),
      (last) => this.isTransient(last),
      (last) => this.#withNewDescriptor(last as number, statIn),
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

  /** Stats the entries in `fd`, which may be an errno, with as many calls in flight as there are permits. */
  async #statEach(fd: number, entries: number[], callFlags: number): Promise<void> {
    const { batch, source, owner } = this.visit;
    if (fd < 0) return entries.forEach((entry) => batch.setStat(entry, fd));
    const { permits } = owner.access;
    const others: Promise<void>[] = [];
    this.#choose(entries);
    // Where a lister gave no attributes, the source has none at hand either.
    let next = batch.attributes ? 0 : this.#statNow(fd, callFlags);
    let timeouts = 0;
    const work = async (isFirst: boolean): Promise<void> => {
      while (next < entries.length && (isFirst || !permits.areWanted)) {
        const entry = entries[next++];
        const pending =
          timeouts < HOPELESS_TIMEOUTS ? stat(source, fd, batch.name(entry), callFlags) : errno.UNANSWERED;
        while (isFirst && next < entries.length && source.traits.isAsync && permits.tryTake()) {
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
    const fd = await this.descriptor();
    const self = fd < 0 ? fd : await stat(this.source, fd, '', CACHED | FRESH);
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
