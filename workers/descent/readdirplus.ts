import { Batch } from '../kernel/batch.js';
import { CACHED } from '../kernel/kernel.js';
import { UNKNOWN } from '../protocol/kinds.js';
import type { Mount } from '../system/mounts.js';
import type { Directory } from './directory.js';

/** The first read of an NFS directory may give as few as 17 entries. With fewer entries than this, it was the whole. */
export const MAY_GO_ON = 16;

/** The client goes on with READDIRPLUS only if more than 8 entries were looked at since the last read. */
const LOOKS_NEEDED = 9;
/** With more entries than this that lack a type, reading again costs less than a LOOKUP for each. */
const FEW_UNTYPED = 32;

/**
 * Keeps READDIRPLUS in use for one NFS directory wherever a listing would lack types without it. That is always so on
 * NFSv3. On NFSv4 it depends on the client's kernel, and PLUS makes replies larger, so the first long listing tells.
 */
export class Readdirplus {
  readonly #directory: Directory;
  readonly #mount: Mount;
  /** One name, whose attributes are cached. */
  readonly #sample = new Batch();
  #hasReread = false;
  #batches = 0;

  /** Nothing if the directory is not on NFS, or PLUS is turned off. */
  static async of(directory: Directory): Promise<Readdirplus | undefined> {
    const mount = await directory.mount();
    const isUsable = mount && /^nfs4?$/.test(mount.type) && !mount.options.includes('nordirplus');
    return isUsable ? new Readdirplus(directory, mount) : undefined;
  }

  private constructor(directory: Directory, mount: Mount) {
    this.#directory = directory;
    this.#mount = mount;
  }

  /** Only a read that follows another shows whether types go missing, so one task must make both. */
  get awaitsNextRead(): boolean {
    return this.#batches === 1 && !this.#isNeeded;
  }

  get #isNeeded(): boolean {
    const { rules } = this.#directory;
    return rules.wantsStats || this.#mount.options.includes('vers=3') || rules.untypedMounts.has(this.#mount);
  }

  /** Whether the batch lacks types, and reading it again should bring them. */
  asksForReread({ kinds, count }: Batch): boolean {
    if (this.#hasReread || this.#sample.count === 0) return false;
    if (kinds.subarray(0, count).filter((kind) => kind === UNKNOWN).length <= FEW_UNTYPED) return false;
    this.#directory.rules.untypedMounts.add(this.#mount);
    return (this.#hasReread = true);
  }

  /** After a batch, in which so many entries were looked at, and `entry` may be (or none, if it is negative). */
  async afterBatch(batch: Batch, entry: number, looks: number): Promise<void> {
    this.#batches++;
    if (entry >= 0) this.#sample.loadNames([batch.name(entry)]);
    if (looks < LOOKS_NEEDED) await this.keep();
  }

  /** Looks at one cached entry often enough for the next read. It sends nothing. */
  async keep(): Promise<void> {
    const { driver, fd } = this.#directory;
    if (!this.#isNeeded || this.#sample.count === 0) return;
    this.#sample.reserveStats();
    await driver.statAll(fd, this.#sample, new Int32Array(LOOKS_NEEDED), CACHED);
  }
}
