import { discard } from '../../workers/shared/system/discard.js';
import { type EntryType, TYPE_BITS, TYPE_NAMES } from '../../workers/shared/protocol/kinds.js';
import { fromBytes } from '../../workers/shared/names/paths.js';
import * as statx from '../../workers/shared/protocol/statx.js';
import type { PackedEntries } from '../../workers/shared/protocol/task.js';

/** As in `fs.Stats`, except that inode and device numbers are always bigints. */
export interface EntryStat {
  size: number;
  /** Only for a size that no number can hold. */
  exactSize?: bigint;
  /** Of 512 bytes. */
  blocks: number;
  mode: number;
  uid: number;
  gid: number;
  nlink: number;
  ino: bigint;
  dev: bigint;
  atimeMs: number;
  mtimeMs: number;
  ctimeMs: number;
}

export interface Entry {
  /** Begins with the root, as it was given. */
  path: string;
  name: string;
  type: EntryType;
  /** 1 for the root's own entries. */
  depth: number;
  stat?: EntryStat;
}

/** Entries are made this many at a time, so that they die young and the event loop is never held for long. */
const BATCH_ENTRIES = 4096;

export function statAt(view: DataView, stat: number): EntryStat {
  const attributes: EntryStat = {
    size: statx.numberAt(view, stat + statx.SIZE),
    blocks: statx.numberAt(view, stat + statx.BLOCKS),
    mode: view.getUint16(stat + statx.MODE, true),
    uid: view.getUint32(stat + statx.UID, true),
    gid: view.getUint32(stat + statx.GID, true),
    nlink: view.getUint32(stat + statx.NLINK, true),
    ino: view.getBigUint64(stat + statx.INO, true),
    dev: statx.deviceAt(view, stat),
    atimeMs: statx.millisecondsAt(view, stat + statx.ATIME),
    mtimeMs: statx.millisecondsAt(view, stat + statx.MTIME),
    ctimeMs: statx.millisecondsAt(view, stat + statx.CTIME),
  };
  if (attributes.size > Number.MAX_SAFE_INTEGER) attributes.exactSize = view.getBigUint64(stat + statx.SIZE, true);
  return attributes;
}

/** Batches of entries, none of them empty. */
export function* unpackEntries(packs: PackedEntries[]): Generator<Entry[], void> {
  let batch: Entry[] = [];
  for (const { names, kinds, stats, counts, paths, depths } of packs) {
    const text = fromBytes(names);
    discard(names);
    const view = stats && statx.viewOf(stats);
    for (let piece = 0, index = 0, at = 0; piece < counts.length; piece++) {
      const directory = paths[piece];
      const prefix = directory === '' || directory.endsWith('/') ? directory : `${directory}/`;
      const depth = depths[piece] + 1;
      for (const end = index + counts[piece]; index < end; index++) {
        const nameEnd = text.indexOf('\0', at);
        const name = text.slice(at, nameEnd);
        at = nameEnd + 1;
        const path = prefix + name;
        const type = TYPE_NAMES[kinds[index] & TYPE_BITS];
        batch.push(
          view
            ? { path, name, type, depth, stat: statAt(view, index * statx.STAT_BYTES) }
            : { path, name, type, depth },
        );
        if (batch.length === BATCH_ENTRIES) {
          yield batch;
          batch = [];
        }
      }
    }
    discard(stats);
  }
  if (batch.length > 0) yield batch;
}

export function* inBatches<Item>(items: Item[]): Generator<Item[], void> {
  for (let from = 0; from < items.length; from += BATCH_ENTRIES) yield items.slice(from, from + BATCH_ENTRIES);
}
