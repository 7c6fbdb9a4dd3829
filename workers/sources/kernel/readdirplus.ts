/**
 * Linux's NFS client lists the start of a directory with READDIRPLUS, which brings each entry's type and attributes. It
 * goes on that way only if more than 8 entries were looked at since the last read. Otherwise it falls back to READDIR,
 * and each missing type or attribute then costs a LOOKUP. So before a further read, this wrapper stats one cached entry
 * nine times, which sends nothing.
 */
import { EAGAIN } from '../../shared/protocol/errno.js';
import { FILE, UNKNOWN } from '../../shared/protocol/kinds.js';
import { deviceOf, numberAt, SIZE } from '../../shared/protocol/statx.js';
import type { Batch } from '../batch.js';
import { CACHED, type Done, FRESH, type Source, SourceWrapper } from '../source.js';
import type { Mount, Mounts } from '../../shared/system/mounts.js';
import type { SystemCalls } from './system-calls.js';

/** The first read of an NFS directory may give as few as 17 entries. A read with fewer than this was the whole. */
const MAY_GO_ON = 16;
const LOOKS_NEEDED = 9;
/** The first reply covers a directory of this size, as stat gives it, unless the mount has shown otherwise. */
const ONE_REPLY_BYTES = 4096;
/** With a small buffer, a directory larger than this would cost further requests. */
const LARGE_DIRECTORY_BYTES = 16 * 1024;
/** With more entries than this that lack a type, reading again costs less than a LOOKUP for each. */
const FEW_UNTYPED = 32;

/** An open NFS directory that has given a first read, and may have more. */
interface LongListing {
  mount: Mount;
  size: number;
  /** A name whose attributes are cached. */
  sample: string;
}

/** A file if there is one, since a directory may be a mount point. */
function chooseSample(batch: Batch): string | undefined {
  const kinds = batch.kinds.subarray(0, batch.count);
  const entry = batch.types & (1 << FILE) ? kinds.lastIndexOf(FILE) : kinds.findLastIndex((kind) => kind !== UNKNOWN);
  return entry < 0 ? undefined : batch.name(entry);
}

export class ReaddirplusSource extends SourceWrapper {
  readonly #calls: SystemCalls;
  readonly #mounts: Mounts;
  readonly #wantsStats: boolean;
  /** By descriptor; null for a long listing that is not on NFS. */
  readonly #listings = new Map<number, LongListing | null>();
  /** The mounts on which a read without looks has lacked types. */
  readonly #untypedMounts = new Set<Mount>();

  constructor(inner: Source, calls: SystemCalls, mounts: Mounts, wantsStats: boolean) {
    super(inner);
    this.#calls = calls;
    this.#mounts = mounts;
    this.#wantsStats = wantsStats;
  }

  override read(fd: number, batch: Batch, size: number, done: Done): void {
    const listing = this.#listings.get(fd);
    if (listing) return this.#readOn(fd, listing, batch, size, done);
    this.inner.read(fd, batch, size, (answer) => {
      if (listing === null || answer <= 0 || batch.count < MAY_GO_ON) done(answer);
      else this.#register(fd, batch, () => done(answer));
    });
  }

  #register(fd: number, batch: Batch, done: () => void): void {
    this.inner.stat(fd, '', CACHED | FRESH, (self) => {
      const mount = typeof self === 'number' ? undefined : this.#mounts.withDevice(deviceOf(self, 0));
      const hasPlus = mount !== undefined && /^nfs4?$/.test(mount.type) && !mount.options.includes('nordirplus');
      const sample = hasPlus ? chooseSample(batch) : undefined;
      const listing = sample === undefined ? null : { mount: mount!, size: numberAt(self as DataView, SIZE), sample };
      this.#listings.set(fd, listing);
      batch.isLarge ||= listing !== null && listing.size > LARGE_DIRECTORY_BYTES;
      done();
    });
  }

  /**
   * NFSv3's READDIR has no types. NFSv4's has them on some kernels, and PLUS makes the replies larger, so there a walk
   * that wants only types waits to see them go missing.
   */
  #needsLooks({ mount, size }: LongListing): boolean {
    if (this.#untypedMounts.has(mount)) return true;
    return mount.options.includes('vers=3') ? size > ONE_REPLY_BYTES : this.#wantsStats;
  }

  #readOn(fd: number, listing: LongListing, batch: Batch, size: number, done: Done): void {
    const looks = this.#needsLooks(listing) ? LOOKS_NEEDED : 0;
    const { count, byteCount } = batch;
    const onRead = (answer: number): void => {
      if (answer <= 0) return done(answer);
      if (looks > 0) listing.sample = chooseSample(batch) ?? listing.sample;
      if (looks > 0 || !(batch.types & (1 << UNKNOWN))) return done(answer);
      this.#untypedMounts.add(listing.mount);
      const untyped = batch.kinds.subarray(count, batch.count).filter((kind) => kind === UNKNOWN);
      if (untyped.length <= FEW_UNTYPED) return done(answer);
      // A transient error makes the caller read the directory again from its start, this time with looks.
      this.#calls.forget(fd);
      batch.truncate(byteCount);
      done(EAGAIN);
    };
    const look = (left: number): void =>
      left > 0
        ? this.inner.stat(fd, listing.sample, CACHED, () => look(left - 1))
        : this.inner.read(fd, batch, size, onRead);
    look(looks);
  }

  /** What is known of the listing is kept on this thread. */
  override isTiedToThread(fd: number): boolean {
    return this.#listings.has(fd) || this.inner.isTiedToThread(fd);
  }

  override close(fd: number): void {
    this.#listings.delete(fd);
    this.inner.close(fd);
  }
}
