/**
 * Where an index is written until it is whole: FILE.partial/, with two files for each writer. A writer is known by a
 * random name, and only ever writes to files of its own. So no lock is needed, and none is relied on across NFS.
 *
 *   WRITER.data      the index so far
 *   WRITER.state     a checkpoint, with the length and checksum of the data that it counts on; renamed to
 *                    WRITER.stopped by a writer that gives up
 */
import { randomBytes } from 'node:crypto';
import fs, { type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { crc32 } from 'node:zlib';
import { toBytes } from '../../workers/shared/names/paths.js';
import { ignoring } from '../files/write-errors.js';
import { keepsUnlinkedFiles } from '../files/leftovers.js';
import { chunksOf, PRIVATE_FILE, type WholeFile, writeAt } from '../files/whole-file.js';

/** A writer saves its state every few seconds, so one that has written nothing for this long has ended. */
const SILENT_MS = 600_000;
const PRIVATE_DIRECTORY = 0o700;
const CHECKSUM_BYTES = 4;
const ENDINGS = ['state', 'stopped', 'next', 'data'];
const WRITERS_FILE = new RegExp(`^(.+)\\.(${ENDINGS.join('|')})$`);

/** The beginning of a writer's data. */
export interface Extent {
  length: number;
  checksum: number;
}

/** What another writer has left, or is at work on. */
export interface Remains {
  name: string;
  /** The ending of its checkpoint's file, if it has one. */
  state?: string;
  /** By the clock of the file's server. */
  writtenAt: number;
  hasEnded: boolean;
}

export function workspaceOf(target: string): string {
  return `${target}.partial`;
}

export class Workspace {
  readonly #directory: string;
  readonly #name = randomBytes(12).toString('hex');
  #data!: FileHandle;
  #extent: Extent = { length: 0, checksum: 0 };

  private constructor(target: string) {
    this.#directory = workspaceOf(target);
  }

  /** `target` is absolute, and has no links. */
  static async create(target: string): Promise<Workspace> {
    const workspace = new Workspace(target);
    // Another writer removes the directory when it leaves it empty.
    for (let tries = 0; !workspace.#data; tries++) {
      const opening = workspace.#open();
      workspace.#data = (await (tries < 3 ? ignoring(opening, 'ENOENT') : opening))!;
    }
    return workspace;
  }

  async #open(): Promise<FileHandle> {
    const isNew = await ignoring(
      fs.mkdir(toBytes(this.#directory), PRIVATE_DIRECTORY).then(() => true),
      'EEXIST',
    );
    const stats = await fs.lstat(toBytes(this.#directory));
    const isForeign = !isNew && (!stats.isDirectory() || stats.uid !== (process.geteuid?.() ?? stats.uid));
    const inTheWay = new Error(`'${this.#directory}' is in the way, and is not a directory of this user's`);
    // A server that maps ids shows our own directory under another owner. If it is private and lets us in, it is ours.
    if (isForeign && stats.mode & 0o077) throw inTheWay;
    return fs.open(this.#pathOf('data'), 'wx+', PRIVATE_FILE).catch((error: NodeJS.ErrnoException) => {
      throw isForeign && error.code !== 'ENOENT' ? inTheWay : error;
    });
  }

  #pathOf(ending: string, name = this.#name): Buffer {
    return toBytes(`${this.#directory}/${name}.${ending}`);
  }

  /** Of this writer's data. */
  get fd(): number {
    return this.#data.fd;
  }

  get extent(): Extent {
    return this.#extent;
  }

  /** The newest first. */
  async others(): Promise<Remains[]> {
    const { mtimeMs: now } = await this.#data.stat();
    const found = new Map<string, Remains>();
    for (const file of (await ignoring(fs.readdir(toBytes(this.#directory)), 'ENOENT')) ?? []) {
      const [, name, ending] = WRITERS_FILE.exec(file) ?? [];
      const stats = name && name !== this.#name && (await ignoring(fs.stat(this.#pathOf(ending, name)), 'ENOENT'));
      if (!stats) continue;
      const remains = found.get(name) ?? { name, writtenAt: 0, hasEnded: false };
      if (ending === 'state' || ending === 'stopped') remains.state = ending;
      remains.writtenAt = Math.max(remains.writtenAt, stats.mtimeMs);
      remains.hasEnded = remains.state === 'stopped' || now - remains.writtenAt > SILENT_MS;
      found.set(name, remains);
    }
    return [...found.values()].sort((a, b) => b.writtenAt - a.writtenAt);
  }

  async #remove(name: string, endings: string[]): Promise<void> {
    for (const ending of endings) await ignoring(fs.unlink(this.#pathOf(ending, name)), 'ENOENT');
  }

  /** Sees to it that these are never resumed. A writer that is still at work can finish all the same. */
  async discard(others: Remains[]): Promise<void> {
    for (const { name, hasEnded } of others)
      await this.#remove(name, hasEnded || keepsUnlinkedFiles(dirname(this.#directory)) ? ENDINGS : ['state']);
  }

  /** Resolves to undefined if the checkpoint is damaged or gone. */
  async readCheckpoint({ name, state }: Remains): Promise<[checkpoint: unknown, extent: Extent] | undefined> {
    const bytes = await ignoring(fs.readFile(this.#pathOf(state!, name)), 'ENOENT');
    if (!bytes || bytes.length < CHECKSUM_BYTES || crc32(bytes.subarray(CHECKSUM_BYTES)) !== bytes.readUInt32LE())
      return undefined;
    try {
      return deserialize(bytes.subarray(CHECKSUM_BYTES)) as [unknown, Extent];
    } catch {
      // A newer Node has written it.
      return undefined;
    }
  }

  /** Copies the beginning of another writer's data, since that writer may be alive. Returns whether it is intact. */
  async copyFrom({ name }: Remains, { length, checksum }: Extent): Promise<boolean> {
    const source = await ignoring(fs.open(this.#pathOf('data', name)), 'ENOENT');
    try {
      if (source) for await (const [bytes] of chunksOf(source, length)) await this.append(bytes);
    } finally {
      await source?.close();
    }
    return this.#extent.length === length && this.#extent.checksum === checksum;
  }

  async append(bytes: Buffer): Promise<void> {
    if (bytes.length === 0) return;
    const { length, checksum } = this.#extent;
    await writeAt(this.#data, bytes, length);
    this.#extent = { length: length + bytes.length, checksum: crc32(bytes, checksum) };
  }

  async read(position: number, length: number): Promise<Buffer> {
    const { buffer, bytesRead } = await this.#data.read(Buffer.allocUnsafe(length), 0, length, position);
    return buffer.subarray(0, bytesRead);
  }

  /** Goes back to an earlier extent, or to the start. The checkpoint that was saved is void then. */
  async rewind(extent: Extent = { length: 0, checksum: 0 }): Promise<void> {
    await this.#remove(this.#name, ['state']);
    await this.#data.truncate(extent.length);
    this.#extent = extent;
  }

  /** The checkpoint counts on all that has been appended. */
  async saveCheckpoint(checkpoint: unknown): Promise<void> {
    const bytes = Buffer.concat([Buffer.alloc(CHECKSUM_BYTES), serialize([checkpoint, this.#extent])]);
    bytes.writeUInt32LE(crc32(bytes.subarray(CHECKSUM_BYTES)));
    await ignoring(this.#data.datasync(), 'EINVAL', 'ENOTSUP');
    const save = async (): Promise<void> => {
      await fs.access(this.#pathOf('data'));
      await fs.writeFile(this.#pathOf('next'), bytes, { mode: PRIVATE_FILE });
      await fs.rename(this.#pathOf('next'), this.#pathOf('state'));
    };
    // Once another writer has discarded the data, nothing could be resumed from it.
    await ignoring(save(), 'ENOENT');
  }

  /** Gives the finished data away. */
  async handOver(file: WholeFile): Promise<void> {
    await file.adopt(this.#data, `${this.#directory}/${this.#name}.data`);
    await this.#remove(this.#name, ENDINGS);
  }

  /** Leaves what can be resumed if that is wanted, and else nothing. Returns whether it did leave any. */
  async close(keeps: boolean): Promise<boolean> {
    // A write that failed fails here again on NFS, and has been reported.
    await this.#data.close().catch(() => {});
    // On a full disk even this may fail. The checkpoint is then still there, under its first name.
    const isKept =
      keeps &&
      (await fs.rename(this.#pathOf('state'), this.#pathOf('stopped')).then(
        () => true,
        (error: NodeJS.ErrnoException) => error.code !== 'ENOENT',
      ));
    if (!isKept) await this.#remove(this.#name, ENDINGS);
    await fs.rmdir(toBytes(this.#directory)).catch(() => {});
    return isKept;
  }
}
