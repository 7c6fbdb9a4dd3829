import { Batch, statOf } from '../kernel/batch.js';
import { type Driver, FORCED, LIST } from '../kernel/kernel.js';
import { REPEATING } from '../protocol/errno.js';
import { hashText } from '../names/hash.js';
import { FILE } from '../protocol/kinds.js';
import type { Position } from '../protocol/task.js';
import { now } from '../system/clock.js';
import { advance, START_OF_LISTING } from './position.js';

const READ_BYTES = 256 * 1024;

/** All the names in a directory at one time, as little of them as it takes to tell what became of one. */
export class Census {
  /** A name in it has turned out not to be there for a lookup. It is believed until then. */
  hauntedUntil = 0;
  /** How long it took, in ms. */
  cost = 0;
  #hashes = new Float64Array(0);
  /** The names of all that may be or lead to a directory, by inode number. */
  readonly #byInode = new Map<number, string[]>();

  /** Lists an open directory afresh. Gives an errno if that fails. */
  static async take(driver: Driver, directory: number): Promise<Census | number> {
    const start = now();
    // Opening `.` does not make NFS check its cache.
    await statOf(driver, directory, '', FORCED);
    const fd = await driver.open(directory, '.', LIST);
    if (fd < 0) return fd;
    try {
      const census = new Census();
      const status = await census.#read(driver, fd);
      census.cost = now() - start;
      return status < 0 ? status : census;
    } finally {
      driver.close(fd);
    }
  }

  async #read(driver: Driver, fd: number): Promise<number> {
    const batch = new Batch();
    batch.reserveBytes(READ_BYTES);
    const hashes: number[] = [];
    for (
      let position: Position | undefined = START_OF_LISTING;
      position;
      position = advance(position, batch, batch.count)
    ) {
      const byteCount = await driver.read(fd, batch.bytes, READ_BYTES, false);
      if (byteCount <= 0) {
        this.#hashes = Float64Array.from(hashes).sort();
        return byteCount;
      }
      batch.parse(byteCount);
      for (let entry = 0; entry < batch.count; entry++) {
        hashes.push(hashText(batch.transientName(entry)));
        if (batch.kinds[entry] === FILE) continue;
        const inode = batch.inode(entry);
        const names = this.#byInode.get(inode);
        if (names) names.push(batch.name(entry));
        else this.#byInode.set(inode, [batch.name(entry)]);
      }
    }
    return REPEATING;
  }

  get size(): number {
    return this.#hashes.length;
  }

  /** If two hashes collide, a name is taken for listed, which errs towards a failure. */
  lists(name: string): boolean {
    const hash = hashText(name);
    let low = 0;
    for (let high = this.#hashes.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.#hashes[middle] < hash) low = middle + 1;
      else high = middle;
    }
    return this.#hashes[low] === hash;
  }

  namesOf(inode: number): string[] {
    return this.#byInode.get(inode) ?? [];
  }
}
