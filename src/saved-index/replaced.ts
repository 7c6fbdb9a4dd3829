import { closeSync } from 'node:fs';
import fs from 'node:fs/promises';
import type { IndexDirectory, IndexReader } from '../../workers/entry/index-code.js';
import { indexCode } from '../../workers/entry/index-loader.js';
import { isWithin, toBytes } from '../../workers/shared/names/paths.js';
import type { FileTarget } from '../files/target.js';
import { differenceOf, type Subject } from './subject.js';

/** The id of the index at this path, if there is one. Unlike `openIndex`, it does not block on a dead mount. */
export async function idAt(path: string): Promise<string | undefined> {
  const { HEADER_BYTES, ID_AT, MAGIC } = indexCode().format;
  const file = await fs.open(toBytes(path)).catch(() => undefined);
  const header = Buffer.alloc(HEADER_BYTES);
  await file?.read(header, 0, HEADER_BYTES, 0).finally(() => file.close());
  return header.subarray(0, MAGIC.length).equals(MAGIC) ? header.toString('hex', ID_AT) : undefined;
}

function directoryAt({ root }: IndexReader, path: string): IndexDirectory | undefined {
  return path.split('/').reduce((directory, name) => {
    const stored = directory?.way(name);
    return stored && directory!.enter(stored);
  }, root);
}

/** The entries below a directory. It stops counting soon after `limit`. */
function countBelow(top: IndexDirectory, limit: number): number {
  let count = 0;
  for (const pending = [top]; pending.length > 0 && count <= limit;) {
    const directory = pending.pop()!;
    for (const stored of directory.storedEntries()) {
      const below = directory.enter(stored);
      if (below) pending.push(below);
      count++;
    }
  }
  return count;
}

/** What was in an index's place when its write began: an index, a file that cannot be read as one, or nothing. */
export class ReplacedIndex {
  /** Why the file is no index, if that is certain. */
  readonly damage?: Error;
  /** The file may be a good index that this user cannot read. */
  readonly #isUnknown: boolean = false;
  #reader?: IndexReader;

  constructor({ path, exists }: FileTarget) {
    try {
      this.#reader = indexCode().openIndex(path, path);
    } catch (error) {
      // Without an old index to reuse, everything is listed, which is always right.
      if ((error as NodeJS.ErrnoException).code === 'WIDEWALK_BAD_INDEX') this.damage = error as Error;
      else this.#isUnknown = exists;
    }
  }

  /** The index, if its listings may serve for one of this subject. */
  reusableFor(subject: Subject): IndexReader | undefined {
    const old = this.#reader?.summary;
    if (!old || subject.options.stat || differenceOf(old, subject)) return undefined;
    return old.hidden === subject.hidden && old.root === subject.root ? this.#reader : undefined;
  }

  /** A share that is not mounted leaves an empty directory, or one with a few stray files. */
  looksUnmountedIn({
    entries,
    root,
    realRoot,
    mountPoint,
    options,
  }: Omit<Subject, 'identity'> & { entries: number }): boolean {
    const old = this.#reader?.summary;
    if (options.maxDepth === 0) return false;
    if (!old) return entries === 0 && this.#isUnknown;
    if (old.root !== root && old.realRoot !== realRoot) return false;
    const hasLostMount =
      old.mountPoint !== undefined && mountPoint !== undefined && !isWithin(mountPoint, old.mountPoint);
    return hasLostMount ? entries < old.entries / 2 : entries === 0 && old.entries > 0;
  }

  /**
   * The mount point of a share below the root that is gone, together with over half of the entries there. `fd` is the
   * new index, and `mounted` the mount points that its walk had. A mount point that was removed too is no loss.
   */
  lostShare(fd: number, mounted: string[]): string | undefined {
    const old = this.#reader;
    const gone = old?.summary.mounts?.filter((point) => !mounted.includes(point)) ?? [];
    if (!old || gone.length === 0) return undefined;
    const now = new (indexCode().IndexReader)({ ...old.file, fd, id: undefined });
    if (differenceOf(old.summary, now.summary)) return undefined;
    return gone.find((point) => {
      const after = directoryAt(now, point);
      // What could not be read has been reported as that.
      if (!after || after.failure) return false;
      const twice = 2 * countBelow(after, Infinity);
      try {
        const before = directoryAt(old, point);
        return before !== undefined && countBelow(before, twice) > twice;
      } catch {
        // A damaged index is not worth keeping.
        return false;
      }
    });
  }

  /** It may be called more than once. */
  close(): void {
    if (this.#reader) closeSync(this.#reader.file.fd);
    this.#reader = undefined;
  }
}
