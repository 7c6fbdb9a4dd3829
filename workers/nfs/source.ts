/**
 * The source that asks NFS servers directly. It wraps the mount's source, and hands that whatever is unusual.
 *
 * A directory that a server lists gets a made-up descriptor. It is reached from an anchor: a directory that the kernel
 * has open, which is usually the root. The anchor stays open, so that the mount can be asked about anything below it.
 */
import { posix } from 'node:path';
import { joinPath, pathBelow } from '../names/paths.js';
import { ESTALE } from '../protocol/errno.js';
import type { Plan } from '../protocol/plan.js';
import type { Batch } from '../source/batch.js';
import * as calls from '../source/calls.js';
import {
  ANY_TYPE,
  type Done,
  FOLLOW,
  FORCED,
  FRESH,
  LIST,
  type Source,
  SourceWrapper,
  type StatDone,
} from '../source/source.js';
import type { Mount, Mounts } from '../system/mounts.js';
import type { Export } from './export.js';
import { Exports } from './exports.js';
import { LEFT_TO_MOUNT } from './handles.js';
import { Listing } from './listing.js';
import { Table } from './table.js';
import type { Opaque } from './xdr.js';

/** Far above any descriptor of the kernel's, and still a small integer to V8. */
const FIRST_DESCRIPTOR = 2 ** 29;
/** This many characters fit in PATH_MAX, whatever they are. */
const LEG_LENGTH = 1300;
/** `.`, `..` or an empty name, anywhere in a path. */
const ODD_NAME = /(?:^|\/)\.{0,2}(?:\/|$)/;

/** A descriptor of the kernel's that stays open for as long as it has users, even after its owner has closed it. */
interface Loan {
  users: number;
  isClosed: boolean;
  anchor?: Anchor;
}

interface Anchor {
  fd: number;
  path: string;
  /** Set if nothing is mounted below the anchor, so that this mount holds all there is. */
  onlyMount: Mount | undefined;
  /** Set once the server has shown the same directory. */
  handle?: Opaque;
}

interface Directory {
  listing: Listing;
  anchor: Anchor;
  /** The same directory through the mount, once that has been needed. */
  mounted?: Promise<number>;
}

/** Undefined for a path that only the kernel can follow. */
function pathFrom(base: string, path: string): string | undefined {
  if (!ODD_NAME.test(path)) return joinPath(base, path);
  const names = path.split('/').filter((name) => name !== '' && name !== '.');
  return path.startsWith('/') || names.includes('..') ? undefined : joinPath(base, names.join('/'));
}

export class DirectSource extends SourceWrapper {
  readonly #mounts: Mounts;
  readonly #exports: Exports;
  readonly #isStrict: boolean;
  /** The directories that hold a mount point, of which the server knows nothing. */
  readonly #aboveMounts: Set<string>;
  readonly #directories = new Table<Directory>(FIRST_DESCRIPTOR);
  readonly #borrowed = new Map<number, Loan>();

  constructor(inner: Source, mounts: Mounts, { timeout, strict }: Pick<Plan, 'timeout' | 'strict'>) {
    super(inner);
    this.#mounts = mounts;
    this.#isStrict = strict;
    this.#exports = new Exports(mounts, timeout);
    this.#aboveMounts = new Set(mounts.all.flatMap(({ point }) => (point === '/' ? [] : posix.dirname(point))));
  }

  override open(parent: number, path: string, how: number, done: Done): void {
    const from = this.#directoryAt(parent);
    const wantsListing = how & LIST && !(how & ANY_TYPE) && parent >= 0;
    const anchor = from?.anchor ?? (wantsListing ? this.#anchorAt(parent) : undefined);
    if (!anchor) return this.inner.open(parent, path, how, done);
    const base = from?.listing.path ?? anchor.path;
    const target = wantsListing ? pathFrom(base, path) : undefined;
    const served = target === undefined ? undefined : this.#exportHolding(target, anchor);
    this.#borrow(anchor.fd).anchor = anchor;
    const finish = (fd: number): void => {
      this.#giveBack(anchor.fd);
      done(fd);
    };
    const throughMount = (): void => {
      if (from) void this.#onMount(from, (fd) => calls.open(this.inner, fd, path, how)).then(finish);
      else this.inner.open(parent, path, how, finish);
    };
    if (!served) return throughMount();
    const opening =
      served.mount.point.length > base.length
        ? this.#openAcross(parent, base, served.mount, target!, how)
        : this.#openDirectly(served, anchor, target!, from);
    void opening.then((fd) => (fd === undefined ? throughMount() : finish(fd)));
  }

  #directoryAt(fd: number): Directory | undefined {
    return this.#directories.get(fd - FIRST_DESCRIPTOR);
  }

  /** What is known of a descriptor lasts as long as its loan, since the number may then be used again. */
  #anchorAt(fd: number): Anchor | undefined {
    const known = this.#borrowed.get(fd)?.anchor;
    const path = known ? undefined : this.inner.pathOf(fd);
    if (path === undefined) return known;
    return { fd, path, onlyMount: this.#mounts.below(path).length > 0 ? undefined : this.#mounts.holding(path) };
  }

  #exportHolding(target: string, { onlyMount }: Anchor): Export | undefined {
    if (onlyMount) return this.#exports.of(onlyMount);
    return this.#aboveMounts.has(target) ? undefined : this.#exports.of(this.#mounts.holding(target));
  }

  /** The path leads into another mount, whose point becomes the anchor. */
  async #openAcross(parent: number, base: string, { point }: Mount, target: string, how: number): Promise<number> {
    const top = await calls.open(this, parent, pathBelow(point, base), how & FOLLOW);
    if (top < 0) return top;
    const fd = await calls.open(this, top, pathBelow(target, point), how);
    this.close(top);
    return fd;
  }

  /** Undefined leaves the directory to the mount. */
  async #openDirectly(served: Export, anchor: Anchor, path: string, from?: Directory): Promise<number | undefined> {
    try {
      const start =
        from?.listing.handle ??
        (anchor.handle ??= await served.anchor(anchor.path, (name) => calls.stat(this.inner, anchor.fd, name, 0)));
      const startPath = from?.listing.path ?? anchor.path;
      const handle = start && (served.handles.get(path) ?? (await served.find(path, startPath, start)));
      if (handle === LEFT_TO_MOUNT) return undefined;
      // A handle follows a directory that is moved. The mount can tell what became of the name.
      if (this.#isStrict && path !== startPath && !(await served.leadsTo(path, handle, startPath, start)))
        return undefined;
      const listing = new Listing(served, path, handle, (name) => this.#statOnMount(directory, name, FRESH | FORCED));
      const directory: Directory = { listing, anchor };
      const fd = FIRST_DESCRIPTOR + this.#directories.add(directory);
      this.#borrow(anchor.fd);
      if (await listing.start().catch((error: unknown) => this.#exports.giveUp(served.mount, error))) return fd;
      this.close(fd);
    } catch (error) {
      this.#exports.giveUp(served.mount, error);
    }
    return undefined;
  }

  override read(fd: number, batch: Batch, size: number, done: Done): void {
    const listing = this.#directoryAt(fd)?.listing;
    if (!listing) return this.inner.read(fd, batch, size, done);
    if (!listing.isDrained) return done(listing.give(batch, size));
    listing.advance().then(
      (errno) => done(errno || listing.give(batch, size)),
      (error: unknown) => {
        this.#exports.giveUp(listing.served.mount, error);
        // After a transient error the caller opens the directory again, and then gets the mount's listing.
        done(ESTALE);
      },
    );
  }

  override stat(fd: number, name: string, how: number, done: StatDone): void {
    const directory = this.#directoryAt(fd);
    if (!directory) return this.inner.stat(fd, name, how, done);
    const listed = name === '' || how & FORCED ? undefined : directory.listing.statOf(name, how);
    if (listed) done(listed);
    else void this.#statOnMount(directory, name, how).then(done);
  }

  override statNow(fd: number, batch: Batch, count: number, how: number): number {
    const directory = this.#directoryAt(fd);
    if (!directory) return this.inner.statNow(fd, batch, count, how);
    return batch.isListed && !(how & FORCED) ? directory.listing.fillStats(batch, count, how) : 0;
  }

  #statOnMount(directory: Directory, name: string, how: number): Promise<DataView | number> {
    return this.#onMount(directory, (fd) => calls.stat(this.inner, fd, name, how));
  }

  async #onMount<Result>(directory: Directory, call: (fd: number) => Promise<Result>): Promise<Result | number> {
    if (directory.listing.isClosed) return ESTALE;
    const mounted = (directory.mounted ??= this.#openOnMount(directory));
    const fd = await mounted;
    if (fd < 0) {
      // The error may be transient.
      if (directory.mounted === mounted) directory.mounted = undefined;
      return fd;
    }
    this.#borrow(fd);
    return call(fd).finally(() => this.#giveBack(fd));
  }

  /** Opens the directory for searching, in legs that each fit in PATH_MAX. For the anchor itself, nothing is opened. */
  async #openOnMount({ anchor, listing }: Directory): Promise<number> {
    this.#borrow(anchor.fd);
    let fd = anchor.fd;
    for (let rest = pathBelow(listing.path, anchor.path); rest !== '' && fd >= 0;) {
      const limit = this.traits.checksWholePaths ? LEG_LENGTH : 0;
      const end = rest.length <= limit ? -1 : Math.max(rest.lastIndexOf('/', limit), rest.indexOf('/'));
      const next = await calls.open(this.inner, fd, end < 0 ? rest : rest.slice(0, end), 0);
      if (fd !== anchor.fd) this.inner.close(fd);
      fd = next;
      rest = end < 0 ? '' : rest.slice(end + 1);
    }
    this.#giveBack(anchor.fd);
    return fd;
  }

  #borrow(fd: number): Loan {
    let loan = this.#borrowed.get(fd);
    if (!loan) this.#borrowed.set(fd, (loan = { users: 0, isClosed: false, anchor: undefined }));
    loan.users++;
    return loan;
  }

  #giveBack(fd: number): void {
    const loan = this.#borrowed.get(fd)!;
    if (--loan.users > 0) return;
    this.#borrowed.delete(fd);
    if (loan.isClosed) this.inner.close(fd);
  }

  override close(fd: number): void {
    const directory = this.#directoryAt(fd);
    if (directory) {
      const { anchor, mounted } = directory;
      this.#directories.delete(fd - FIRST_DESCRIPTOR);
      directory.listing.isClosed = true;
      void mounted?.then((real) => real >= 0 && real !== anchor.fd && this.close(real));
      return this.#giveBack(anchor.fd);
    }
    const loan = this.#borrowed.get(fd);
    if (loan) loan.isClosed = true;
    else this.inner.close(fd);
  }

  override pathOf(fd: number): string | undefined {
    return this.#directoryAt(fd)?.listing.path ?? this.inner.pathOf(fd);
  }

  override isTiedToThread(fd: number): boolean {
    return fd >= FIRST_DESCRIPTOR || this.#borrowed.has(fd) || this.inner.isTiedToThread(fd);
  }

  get warning(): string | undefined {
    return this.#exports.warning;
  }

  /** Ends the sessions and the connections. */
  end(): Promise<unknown> {
    return this.#exports.end();
  }
}
