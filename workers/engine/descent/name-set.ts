import { hashText } from '../../shared/names/hash.js';
import { REPEATING } from '../../shared/protocol/errno.js';
import { FILE } from '../../shared/protocol/kinds.js';
import type { Position } from '../../shared/protocol/task.js';
import { Batch } from '../../sources/batch.js';
import { open, read, stat } from '../../sources/calls.js';
import { FORCED, LIST, type Source } from '../../sources/source.js';
import { now } from '../../shared/system/clock.js';
import { advance, START_OF_LISTING } from './position.js';

const READ_BYTES = 256 * 1024;

/** The names in a directory at one time. It keeps only as much as it takes to tell what became of a name. */
export class NameSet {
  /** Until this time, a listed name that gives ENOENT is reported without listing the directory again. */
  trustedUntil = 0;
  /** How long the listing took, in ms. */
  cost = 0;
  #hashes = new Float64Array(0);
  /** The names of all that may be or lead to a directory, by inode number. */
  readonly #byInode = new Map<number, string[]>();

  /** Lists an open directory afresh. Returns an errno if that fails. */
  static async take(source: Source, directory: number): Promise<NameSet | number> {
    const start = now();
    // Opening `.` does not make NFS check its cache.
    await stat(source, directory, '', FORCED);
    const fd = await open(source, directory, '.', LIST);
    if (fd < 0) return fd;
    try {
      const names = new NameSet();
      const status = await names.#read(source, fd);
      names.cost = now() - start;
      return status < 0 ? status : names;
    } finally {
      source.close(fd);
    }
  }

  async #read(source: Source, fd: number): Promise<number> {
    const batch = new Batch();
    const hashes: number[] = [];
    for (
      let position: Position | undefined = START_OF_LISTING;
      position;
      position = advance(position, batch, batch.count)
    ) {
      const byteCount = await read(source, fd, batch, READ_BYTES);
      if (byteCount <= 0) {
        this.#hashes = Float64Array.from(hashes).sort();
        return byteCount;
      }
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
