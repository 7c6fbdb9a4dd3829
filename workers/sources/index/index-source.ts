import { posix } from 'node:path';
import * as errno from '../../shared/protocol/errno.js';
import { DIRECTORY, ENTERED, FOREIGN, SYMLINK, TYPE_BITS } from '../../shared/protocol/kinds.js';
import { isWithin, joinPath } from '../../shared/names/paths.js';
import { identityOf, MODE, STAT_BYTES, STATX_BYTES, typeOf } from '../../shared/protocol/statx.js';
import type { Batch } from '../batch.js';
import { ANY_TYPE, type Done, FOLLOW, NO_DIRECTORY, type Source, type StatDone } from '../source.js';
import { writeStat } from './attributes.js';
import { Block } from './block.js';
import { IndexDirectory, type StoredEntry } from './directory.js';
import * as format from './format.js';
import { IndexReader } from './reader.js';

const { HAS_OWN, HAS_TARGET } = format;

/** What a descriptor stands for: the root, an entry below it, or a directory above it, of which only the way is known. */
interface Node {
  /** From the root; or above it, absolute. */
  path: string;
  isAbove: boolean;
  parent: Node | undefined;
  stored: StoredEntry | undefined;
  isFollowed: boolean;
  /** What was found in it; or why nothing is known. */
  contents: IndexDirectory | number;
  /** The next path most likely goes the same way, and then costs no lookup at this level. */
  lastStep?: { name: string; callFlags: number; to: Node | number };
}

function above(path: string): Node {
  return {
    path,
    isAbove: true,
    parent: undefined,
    stored: undefined,
    isFollowed: false,
    contents: errno.OUTSIDE_INDEX,
  };
}

/** The record of an entry, or of its target if it is a link; negative if it has none. */
function recordOf(block: Block, entry: number, follows: boolean): number {
  const flags = block.flags[entry];
  if (follows && flags & HAS_TARGET) return block.records[entry] + (flags & HAS_OWN ? 1 : 0);
  return flags & HAS_OWN ? block.records[entry] : -1;
}

/** Writes a struct statx, and returns zero or the errno that the index recorded. */
export function statEntry(block: Block, entry: number, follows: boolean, to: DataView, stat: number): number {
  const record = recordOf(block, entry, follows);
  if (record >= 0) return writeStat(block.attributes, record, to, stat);
  for (let at = 0; at < STAT_BYTES; at += 8) to.setFloat64(stat + at, 0);
  to.setUint16(stat + MODE, (block.flags[entry] & TYPE_BITS) << 12, true);
  return 0;
}

/** Follows paths and looks names up in an index. Listing is the lister's work. Neither touches the tree. */
export class IndexSource implements Source {
  readonly traits = { isAsync: false, isImmutable: true, checksWholePaths: true, takesDescriptors: false };
  readonly #reader: IndexReader;
  readonly #open = new Map<number, Node>();
  readonly #scratch = new DataView(new ArrayBuffer(STAT_BYTES));
  #top?: Node | number;
  #lastFd = 0;

  constructor(reader: IndexReader) {
    this.#reader = reader;
  }

  nodeOf(fd: number): Node {
    return this.#open.get(fd)!;
  }

  #fromAbove(path: string): Node | number {
    const { root, realRoot } = this.#reader.summary;
    if (path !== root && path !== realRoot)
      return isWithin(root, path) || isWithin(realRoot, path) ? above(path) : errno.OUTSIDE_INDEX;
    const contents = this.#reader.root ?? errno.BEYOND_INDEX;
    return {
      path: '',
      isAbove: false,
      parent: above(posix.dirname(realRoot)),
      stored: undefined,
      isFollowed: false,
      contents,
    };
  }

  /** Why a name is not among a directory's entries. */
  #absence({ path, contents }: Node, name: string): number {
    if (typeof contents === 'number') return contents;
    if (contents.failure) return contents.failure.answer;
    if (contents.hasExcluded && this.#reader.leavesOut(path, name)) return errno.EXCLUDED_FROM_INDEX;
    return errno.ENOENT;
  }

  #step(from: Node, name: string, callFlags: number): Node | number {
    if (name === '' || name === '.') return from;
    const last = from.lastStep;
    if (last?.name === name && last.callFlags === callFlags) return last.to;
    return (from.lastStep = { name, callFlags, to: this.#takeStep(from, name, callFlags) }).to;
  }

  #takeStep(from: Node, name: string, callFlags: number): Node | number {
    if (from.isAbove) return this.#fromAbove(posix.join(from.path, name));
    // The parent of a link's target is not known.
    if (name === '..') return from.isFollowed ? errno.BEHIND_LINK : from.parent!;
    const { contents } = from;
    const stored = typeof contents === 'number' ? undefined : contents.way(name);
    if (!stored) return this.#absence(from, name);
    const flags = stored.block.flags[stored.entry];
    const isFollowed = (flags & TYPE_BITS) === SYMLINK && (callFlags & FOLLOW) !== 0;
    if ((flags & (ENTERED | TYPE_BITS)) !== (ENTERED | DIRECTORY)) {
      const answer = statEntry(stored.block, stored.entry, isFollowed, this.#scratch, 0);
      if (answer < 0) return answer;
      if (typeOf(this.#scratch, 0) !== DIRECTORY && !(callFlags & ANY_TYPE)) return errno.ENOTDIR;
    }
    const unknown = flags & FOREIGN ? errno.OFF_THE_INDEX : isFollowed ? errno.BEHIND_LINK : errno.BEYOND_INDEX;
    const path = joinPath(from.path, name);
    const inside =
      (contents as IndexDirectory).enter(stored) ??
      (isFollowed ? this.#loopFrom(from) : undefined) ??
      (this.#reader.leavesOutAllOf(path) ? errno.EXCLUDED_FROM_INDEX : unknown);
    return { path, isAbove: false, parent: from, stored, isFollowed, contents: inside };
  }

  /** The ancestor that the link in the scratch record leads back to, if it does. The walk did not go in again. */
  #loopFrom(from: Node): IndexDirectory | undefined {
    if (!this.#reader.summary.options.followSymlinks) return undefined;
    const target = identityOf(this.#scratch, 0);
    for (let node = from; !node.isAbove; node = node.parent!) {
      const contents = node.contents as IndexDirectory;
      if (this.#statNode(node, this.#scratch, 0) === 0 && identityOf(this.#scratch, 0) === target)
        return contents.hasExcluded ? undefined : contents;
    }
    return undefined;
  }

  open(parent: number, path: string, callFlags: number, done: Done): void {
    done(this.#openNow(parent, path, callFlags));
  }

  #openNow(parent: number, path: string, callFlags: number): number {
    let node = parent === NO_DIRECTORY ? (this.#top ??= this.#fromAbove('/')) : this.nodeOf(parent);
    if (path.includes('/')) {
      const names = path.split('/');
      for (let at = 0; at < names.length && typeof node !== 'number'; at++) {
        node = this.#step(node, names[at], at === names.length - 1 ? callFlags : callFlags & FOLLOW);
      }
    } else if (typeof node !== 'number') {
      node = this.#step(node, path, callFlags);
    }
    if (typeof node === 'number') return node;
    this.#open.set(++this.#lastFd, node);
    return this.#lastFd;
  }

  read(): never {
    throw new Error("an index's lister declines no directory, so its source is never asked to read one");
  }

  #statNode(node: Node | number, to: DataView, stat: number): number {
    if (typeof node === 'number') return node;
    if (node.stored) return statEntry(node.stored.block, node.stored.entry, node.isFollowed, to, stat);
    return node.isAbove ? errno.OUTSIDE_INDEX : writeStat(this.#reader.rootAttributes, 0, to, stat);
  }

  stat(fd: number, name: string, callFlags: number, done: StatDone): void {
    const view = new DataView(new ArrayBuffer(STATX_BYTES));
    done(this.#statNode(this.#resolve(this.nodeOf(fd), name, callFlags), view, 0) || view);
  }

  /** Finds all the names in one pass over the directory. */
  statNow(fd: number, batch: Batch, count: number, callFlags: number): number {
    const node = this.nodeOf(fd);
    const chosen = batch.chosen.subarray(0, count);
    const { errors, statView: view } = batch;
    const follows = (callFlags & FOLLOW) !== 0;
    const names = Array.from(chosen, (entry) => batch.name(entry));
    const isPlain = (name: string): boolean => !node.isAbove && !/^\.{0,2}$|\//.test(name);
    const found = typeof node.contents !== 'number' && names.some(isPlain) ? node.contents.find(names) : undefined;
    chosen.forEach((entry, at) => {
      const stored = found?.get(names[at]);
      const stat = entry * STATX_BYTES;
      if (stored) errors[entry] = statEntry(stored.block, stored.entry, follows, view, stat);
      else if (isPlain(names[at])) errors[entry] = this.#absence(node, names[at]);
      else errors[entry] = this.#statNode(this.#resolve(node, names[at], callFlags), view, stat);
    });
    return chosen.length;
  }

  /** As a lookup does, it follows every link but the last. */
  #resolve(from: Node, path: string, callFlags: number): Node | number {
    const names = path.split('/');
    return names.reduce<Node | number>(
      (node, name, at) =>
        typeof node === 'number'
          ? node
          : this.#step(node, name, at === names.length - 1 ? callFlags | ANY_TYPE : FOLLOW),
      from,
    );
  }

  pathOf(): undefined {
    return undefined;
  }

  isTiedToThread(): boolean {
    return true;
  }

  close(fd: number): void {
    this.#open.delete(fd);
  }
}
