import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { inflateRawSync } from 'node:zlib';
import { Exclusions } from '../../engine/patterns/exclusions.js';
import { IgnoreRules } from '../../engine/patterns/ignore-rules.js';
import { ESTALE } from '../../shared/protocol/errno.js';
import { badIndex, INDEX_VERSION, type IndexFile, type IndexSummary } from '../../shared/protocol/index-summary.js';
import { REPORT } from '../../shared/protocol/kinds.js';
import { joinPath, toBytes } from '../../shared/names/paths.js';
import { describeFileError } from '../../shared/system/file-errors.js';
import { type Attributes, decodeAttributes } from './attributes.js';
import { Block, SLACK_BYTES } from './block.js';
import { type DirectoryReader, IndexDirectory, type Lineage } from './directory.js';
import * as format from './format.js';
import { PAGE_TOTALS, readTotal, type StoredTotal } from './totals.js';

const { FRAME_BYTES, HEADER_BYTES, MAGIC, TRAILER_BYTES } = format;

/**
 * The cache of blocks starts small. It grows when the same blocks are read again and again, as they are when the
 * subdirectories of a wide directory are visited by name and not in the order of the file.
 */
const MIN_CACHE_BYTES = 4 * 2 ** 20;
const MAX_CACHE_BYTES = 512 * 2 ** 20;
/** One pass over a huge directory reads each of its blocks up to this many times. */
const USUAL_READS = 3;
const MAX_PAGE_BYTES = 2 ** 18;
const CACHED_PAGES = 64;
const CACHED_DIRECTORIES = 512;

function reasonOf(error: unknown): string {
  if ((error as NodeJS.ErrnoException).errno === ESTALE)
    return 'ESTALE: another host replaced or removed it while it was read; try again';
  return describeFileError(error);
}

function isCount(value: unknown): boolean {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

function arePages(offsets: unknown, count: number): boolean {
  return Array.isArray(offsets) && offsets.length === Math.ceil(count) && offsets.every(isCount);
}

function isSummary(value: IndexSummary | null): boolean {
  const {
    root,
    realRoot,
    options,
    pages,
    totals,
    mounts = [],
    hidden = '',
    mountPoint = '',
  } = value ?? ({} as IndexSummary);
  const isText = (text: unknown): boolean => typeof text === 'string' && !text.includes('\0');
  if (![root, realRoot].every((path) => isText(path) && path.startsWith('/')) || !options) return false;
  const { stat, followSymlinks, oneFileSystem, exclude, ignoreRules = '', maxDepth = 0 } = options;
  const { startedAt, finishedAt, entries, directories, reused, errors, vanished, numbered, complete } = value!;
  return (
    [stat, followSymlinks, oneFileSystem, complete].every((flag) => typeof flag === 'boolean') &&
    [exclude, mounts].every(Array.isArray) &&
    [ignoreRules, hidden, mountPoint, value!.rootAttributes].concat(exclude, mounts).every(isText) &&
    [maxDepth, entries, directories, reused, errors, vanished, numbered].every(isCount) &&
    [startedAt, finishedAt].every((time) => isCount(time) && time < 8e15) &&
    arePages(pages, numbered / format.PAGE_DIRECTORIES) &&
    (totals === undefined || arePages(totals, numbered / PAGE_TOTALS))
  );
}

/** Drops the oldest of a map's entries. */
function dropOldest<Value>(map: Map<number, Value>): Value {
  const [key, value] = map.entries().next().value!;
  map.delete(key);
  return value;
}

/** Reads one index file with blocking calls, and keeps what it has used last. */
export class IndexReader implements DirectoryReader {
  readonly file: IndexFile;
  readonly summary: IndexSummary;
  readonly rootAttributes: Attributes;
  /** The writer's exclusions may name full paths. */
  readonly #writtenRoot: string;
  readonly #size: number;
  readonly #blocks = new Map<number, Block>();
  readonly #pages = new Map<number, Buffer>();
  readonly #directories = new Map<number, IndexDirectory>();
  /** By offset: how often each block has been read. */
  readonly #reads = new Map<number, number>();
  #cacheBytes = MIN_CACHE_BYTES;
  #cachedBytes = 0;
  #blocksRead = 0;
  #exclusions?: Exclusions;
  #ignoreRules?: IgnoreRules;

  /** Without an id in `file`, it takes the file's. */
  constructor(file: Omit<IndexFile, 'id'> & { id?: string }) {
    this.file = { id: '', ...file };
    const stats = this.#attempt(() => fstatSync(file.fd));
    this.#size = stats.size;
    if (!stats.isFile()) throw badIndex(file.shown, 'it is not a regular file');
    const header = this.#read(0, Math.min(HEADER_BYTES, stats.size));
    if (stats.size === 0 || !header.subarray(0, MAGIC.length).equals(MAGIC.subarray(0, header.length))) {
      throw badIndex(file.shown, "it is not an index of widewalk's");
    }
    const version = header.length === HEADER_BYTES ? header.readUInt32LE(format.VERSION_AT) : INDEX_VERSION;
    if (version > INDEX_VERSION) {
      throw badIndex(
        file.shown,
        `it has version ${version} of the format, which needs a newer widewalk; this one reads version ${INDEX_VERSION}`,
      );
    }
    const trailer =
      stats.size >= HEADER_BYTES + TRAILER_BYTES ? this.#read(stats.size - TRAILER_BYTES, TRAILER_BYTES) : undefined;
    if (version === 0) throw this.damaged('it has no version');
    if (!trailer?.subarray(8).equals(MAGIC)) throw badIndex(file.shown, 'it is cut short, or its end is damaged');
    this.file.id = header.toString('hex', format.ID_AT);
    if (this.file.id !== (file.id ?? this.file.id)) throw badIndex(file.shown, 'it has been replaced');
    const summary = this.#readSummary(Number(trailer.readBigUInt64LE()));
    this.#writtenRoot = summary.root;
    this.summary = { ...summary, ...file.mountedAt };
    const root = decodeAttributes(Buffer.from(this.summary.rootAttributes, 'hex'), 1);
    if (!root || root.answers[0] !== 0) throw this.damaged('its root has no attributes');
    this.rootAttributes = root;
  }

  readonly damaged = (problem: string): Error => badIndex(this.file.shown, `it is damaged: ${problem}`);

  #attempt<Result>(call: () => Result): Result {
    try {
      return call();
    } catch (error) {
      throw badIndex(this.file.shown, reasonOf(error));
    }
  }

  #read(offset: number, length: number): Buffer {
    if (offset + length > this.#size) throw this.damaged('a block lies beyond its end');
    const bytes = Buffer.allocUnsafe(length);
    for (let done = 0, count; done < length; done += count) {
      count = this.#attempt(() => readSync(this.file.fd, bytes, done, length - done, offset + done));
      if (count === 0) throw badIndex(this.file.shown, 'it was cut short while it was read');
    }
    return bytes;
  }

  /** Checks a block, and gives the way to inflate each of its sections. */
  #open(kind: number, offset: number, maxBytes = format.MAX_SECTION_BYTES): (section: number) => Buffer {
    const frame = this.#read(offset, FRAME_BYTES);
    const stored = (section: number): number => format.storedLength(frame, section);
    const plain = (section: number): number => frame.readUInt32LE(8 + section * 8);
    const isTooLarge = [0, 1, 2].some((section) => Math.max(stored(section), plain(section)) > maxBytes);
    if (frame.readUInt32LE() !== kind || isTooLarge)
      throw this.damaged(`the block at ${offset} is not what it should be`);
    if (!format.isSummaryWithinLimits(stored(0), plain(0))) {
      const limit = `${format.MAX_SECTION_BYTES / 2 ** 20} MiB and ${format.MAX_SUMMARY_INFLATION} times its stored size`;
      throw badIndex(this.file.shown, `its summary is above the limit of ${limit}`);
    }
    const block = this.#read(offset, FRAME_BYTES + stored(0) + stored(1) + stored(2));
    if (format.checksumOf(block, offset) !== frame.readUInt32LE(format.CHECKSUM_AT))
      throw this.damaged(`the block at ${offset} fails its checksum`);
    return (section) => {
      const start = FRAME_BYTES + (section > 0 ? stored(0) : 0) + (section > 1 ? stored(1) : 0);
      const length = plain(section);
      let bytes: Buffer | undefined = block.subarray(start, start + stored(section));
      try {
        if (bytes.length > 0)
          bytes = inflateRawSync(bytes, {
            maxOutputLength: length || 1,
            chunkSize: Math.max(length + SLACK_BYTES, 64),
          });
      } catch {
        bytes = undefined;
      }
      if (bytes?.length !== length) throw this.damaged(`the block at ${offset} does not inflate to its stated size`);
      return bytes;
    };
  }

  #readSummary(offset: number): IndexSummary {
    const json = this.#open(format.SUMMARY, offset, format.MAX_SUMMARY_BYTES)(0).toString();
    let summary: IndexSummary | null = null;
    try {
      summary = JSON.parse(json) as IndexSummary | null;
    } catch {
      // It is refused below.
    }
    if (!isSummary(summary)) throw this.damaged('its summary lacks something');
    return summary!;
  }

  #page(kind: number, offset: number): Buffer {
    // With the kind in the key, a page of one kind is never taken for the other.
    const key = kind === format.TABLE_PAGE ? offset : -1 - offset;
    let page = this.#pages.get(key);
    if (!page) {
      this.#pages.set(key, (page = this.#open(kind, offset, MAX_PAGE_BYTES)(0)));
      if (this.#pages.size > CACHED_PAGES) dropOldest(this.#pages);
    }
    return page;
  }

  /** Only for an index that has totals. */
  totalOf(number: number, parent: number, timeField?: number): StoredTotal {
    const offset = this.summary.totals![Math.floor(number / PAGE_TOTALS)] ?? 0;
    const total = readTotal(this.#page(format.TOTALS_PAGE, offset), number % PAGE_TOTALS, parent, timeField);
    if (!total) throw this.damaged("a directory's total is missing or unsound");
    return total;
  }

  /** Zero if there is none. */
  lastBlockOf(number: number): number {
    if (number >= this.summary.numbered) return 0;
    const page = this.#page(format.TABLE_PAGE, this.summary.pages[Math.floor(number / format.PAGE_DIRECTORIES)]);
    const at = (number % format.PAGE_DIRECTORIES) * 8;
    return at + 8 <= page.length ? page.readUInt32LE(at) + page.readUInt32LE(at + 4) * 2 ** 32 : 0;
  }

  block(offset: number): Block {
    let block = this.#blocks.get(offset);
    // Moving a block to the young end of the map costs more than using it, and matters only once for each that is read.
    if (block?.usedAt === this.#blocksRead) return block;
    if (block) {
      this.#blocks.delete(offset);
    } else {
      block = new Block(this.#open(format.ENTRIES, offset), this.damaged);
      this.#blocksRead++;
      const reads = (this.#reads.get(offset) ?? 0) + 1;
      this.#reads.set(offset, reads);
      if (reads > USUAL_READS) this.#cacheBytes = Math.min(MAX_CACHE_BYTES, this.#cacheBytes + block.weight);
      for (this.#cachedBytes += block.weight; this.#cachedBytes > this.#cacheBytes && this.#blocks.size > 0;) {
        const oldest = dropOldest(this.#blocks);
        this.#cachedBytes -= oldest.weight;
        oldest.release();
      }
    }
    block.usedAt = this.#blocksRead;
    this.#blocks.set(offset, block);
    return block;
  }

  get root(): IndexDirectory | undefined {
    return this.summary.numbered > 0 ? this.directory(0, { parent: 0, pathBytes: 0, chainBytes: 0 }) : undefined;
  }

  directory(number: number, lineage: Lineage): IndexDirectory {
    const known = this.#directories.get(number);
    if (known?.lineage.parent !== lineage.parent) return new IndexDirectory(this, number, lineage);
    this.remember(known);
    return known;
  }

  /** Keeps a directory whose names have been looked up. */
  remember(directory: IndexDirectory): void {
    this.#directories.delete(directory.number);
    this.#directories.set(directory.number, directory);
    if (this.#directories.size > CACHED_DIRECTORIES) dropOldest(this.#directories);
  }

  /** The state of the writer's exclusions in the directory at this path from the root, unless they kept it out. */
  #exclusionsIn(directory: string): number[] | undefined {
    const { options, hidden } = this.summary;
    this.#exclusions ??= new Exclusions(options.exclude.concat(hidden ?? []));
    return this.#exclusions.stateAt(joinPath(this.#writtenRoot, directory), this.#writtenRoot);
  }

  /**
   * Whether the writer may have left out a name, in the directory at this path from the root. An index does not hold the
   * rules of `gitignore`, so they may have left out any name, unless the caller `sharesGitignore` and so expects none.
   */
  leavesOut(directory: string, name: string, sharesGitignore = false): boolean {
    const state = this.#exclusionsIn(directory);
    if (!state || (this.summary.options.gitignore && !sharesGitignore)) return true;
    this.#ignoreRules ??= new IgnoreRules(this.summary.options.ignoreRules ?? '');
    return ((this.#exclusions!.tree.step(state, name) | this.#ignoreRules.hiddenMarks(directory, name)) & REPORT) !== 0;
  }

  /** Whether the writer did not open a directory since all in it is excluded, as by `logs/**`. */
  leavesOutAllOf(directory: string): boolean {
    return this.summary.options.exclude.length > 0 && !this.#exclusionsIn(directory);
  }
}

/** The descriptor is the caller's to close. */
export function openIndex(
  shown: string,
  path: string,
  known?: Partial<Pick<IndexFile, 'id' | 'mountedAt'>>,
): IndexReader {
  let fd: number;
  try {
    // Opening a pipe would wait for a writer.
    fd = openSync(toBytes(shown), constants.O_RDONLY | constants.O_NONBLOCK);
  } catch (error) {
    throw Object.assign(badIndex(shown, reasonOf(error)), { code: (error as NodeJS.ErrnoException).code });
  }
  try {
    return new IndexReader({ fd, shown, path, ...known });
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}
