import fs, { type FileHandle } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { joinPath, toBytes } from '../../workers/shared/names/paths.js';
import { copyAccess, setMode } from './access.js';
import { cannotWrite, ignoring, type Warn } from './write-errors.js';
import { removeLeftovers } from './leftovers.js';
import { type FileTarget, withRealDirectory } from './target.js';

export const PRIVATE_FILE = 0o600;
const COPY_BYTES = 2 ** 20;
/** How often a temporary file is made again after other writers of the same target have removed it. */
const MAX_COPIES = 16;

function randomWord(): string {
  return Math.random().toString(36).slice(2);
}

export async function writeAt(file: FileHandle, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length;)
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
}

/** The bytes of a file, up to `end` or its own end. Each chunk is good until the next is asked for. */
export async function* chunksOf(file: FileHandle, end = Infinity): AsyncGenerator<[bytes: Buffer, at: number], void> {
  const buffer = Buffer.allocUnsafe(COPY_BYTES);
  for (let at = 0; at < end;) {
    const { bytesRead } = await file.read(buffer, 0, Math.min(buffer.length, end - at), at);
    if (bytesRead === 0) return;
    yield [buffer.subarray(0, bytesRead), at];
    at += bytesRead;
  }
}

/**
 * A file that is written beside its target, and takes the target's place only when it is whole. Every regular file
 * that widewalk writes gets to its place through this class. It waits for the file system on libuv's threads, so a dead
 * mount does not keep a signal from being handled.
 */
export class WholeFile {
  /** The same for all temporary files of one target, so that a walk can leave them out and a later writer remove them. */
  readonly temporaryPrefix: string;
  readonly #target: FileTarget;
  readonly #temporary: string;
  readonly #warn: Warn;
  /** Missing if the temporary file is a second name of a file that this user may not read. */
  #handle?: FileHandle;
  #creating?: Promise<unknown>;
  #isKept = false;

  constructor(target: FileTarget, warn: Warn) {
    this.#target = target;
    this.temporaryPrefix = `.widewalk-${crc32(toBytes(basename(target.path))).toString(36)}-`;
    this.#temporary = joinPath(dirname(target.path), `${this.temporaryPrefix}${randomWord()}.tmp`);
    this.#warn = warn;
  }

  async #attempt<Result>(action: () => Promise<Result>): Promise<Result> {
    try {
      return await action();
    } catch (error) {
      throw cannotWrite(this.#target.name, error);
    }
  }

  async #create(isPrivate: boolean): Promise<FileHandle> {
    const opening = fs.open(toBytes(this.#temporary), 'wx+', isPrivate ? PRIVATE_FILE : undefined);
    this.#creating = opening;
    return (this.#handle = await opening);
  }

  /** A file that will replace another is private until it has that one's access. */
  create(): Promise<FileHandle> {
    return this.#attempt(() => this.#create(this.#target.exists));
  }

  /** Makes the temporary file as a copy, and closes the source. */
  async #copy(source: FileHandle): Promise<void> {
    try {
      const handle = await this.#create(true);
      for await (const [bytes, at] of chunksOf(source)) await writeAt(handle, bytes, at);
    } finally {
      await source.close();
    }
  }

  /** In place of `create`: takes over a private file that was written at `path`, even if it has been unlinked since. */
  async adopt(source: FileHandle, path: string): Promise<void> {
    await this.#attempt(async () => {
      await ignoring(source.sync(), 'EINVAL', 'ENOTSUP');
      await fs.rename(toBytes(path), toBytes(this.#temporary)).then(
        () => (this.#handle = source),
        () => this.#copy(source),
      );
    });
  }

  /** In place of `create`: becomes a second name of the file at `path`, or else a copy with the same access. */
  async #duplicate(path: string): Promise<void> {
    // Once `path` is replaced, another writer may take the second name for a leftover. The handle then serves for a copy.
    const opening = fs.open(toBytes(path));
    this.#handle = await opening.catch(() => undefined);
    try {
      await fs.link(toBytes(path), toBytes(this.#temporary));
    } catch {
      await this.#copy(await opening);
      return this.#warnOf(await this.#seal(path));
    }
    // On NFS, a file that is open under the name that is replaced is first renamed away, and that name is empty meanwhile.
    const underSecondName = await fs.open(toBytes(this.#temporary)).catch(() => undefined);
    if (!underSecondName) return;
    await this.#handle?.close();
    this.#handle = underSecondName;
  }

  /** Makes the bytes durable, and gives the file the access of the one at `model`, or else `newMode`. */
  async #seal(model: string, newMode?: number): Promise<string[]> {
    const handle = this.#handle!;
    await ignoring(handle.sync(), 'EINVAL', 'ENOTSUP');
    const old = await ignoring(fs.stat(toBytes(model)), 'ENOENT');
    if (old) return copyAccess(handle, this.#temporary, old, model);
    return newMode === undefined ? [] : setMode(handle, newMode);
  }

  #warnOf(losses: string[]): void {
    if (losses.length > 0)
      this.#warn('WIDEWALK_ACCESS_CHANGED', `'${this.#target.name}' is written, but ${losses.join(', and ')}`);
  }

  /** Leaves a finished result under a name of its own, and returns the error that says where. */
  async #keep(name: string, cause: unknown): Promise<Error> {
    this.#isKept = true;
    const visible = `${this.#target.path}.kept-${randomWord()}`;
    const place = await fs.rename(toBytes(this.#temporary), toBytes(visible)).then(
      () => visible,
      () => this.#temporary,
    );
    return cannotWrite(name, cause, `; what was to be '${this.#target.name}' is kept as '${place}'`);
  }

  /** `access` is for a copy, if one has to be made. Returns what such a copy could not keep. */
  async #moveIntoPlace(access: () => Promise<string[]>): Promise<string[]> {
    const { name, path } = this.#target;
    for (let copies = 0, losses: string[] = []; ; copies++) {
      try {
        await fs.rename(toBytes(this.#temporary), toBytes(path));
        return losses;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw await this.#keep(name, error);
        if (!this.#handle || copies === MAX_COPIES) throw cannotWrite(name, error);
      }
      losses = await this.#attempt(() => this.#copy(this.#handle!).then(access));
    }
  }

  /** The file is whole under its old or its new name even if this fails, as it does on some file systems. */
  async #tidyDirectory(): Promise<void> {
    const path = dirname(await withRealDirectory(this.#target.path));
    const directory = await fs.open(toBytes(path)).catch(() => undefined);
    await directory?.sync().catch(() => {});
    await directory?.close();
    await removeLeftovers(path, this.temporaryPrefix).catch(() => {});
  }

  /**
   * `newMode` is for a file that replaces none. The file that is replaced goes to `previous`, but only once this one is
   * in place, so that a failure at any step loses neither.
   */
  async commit({ newMode, previous }: { newMode?: number; previous?: FileTarget } = {}): Promise<void> {
    const { path } = this.#target;
    const { mode } = await this.#attempt(() => this.#handle!.stat());
    const losses = await this.#attempt(() => this.#seal(path, newMode));
    const replaced =
      previous && (await ignoring(fs.stat(toBytes(path)), 'ENOENT')) && new WholeFile(previous, this.#warn);
    try {
      if (replaced)
        await replaced.#duplicate(path).catch(async (error) => Promise.reject(await this.#keep(previous.name, error)));
      losses.push(...(await this.#moveIntoPlace(() => this.#seal(path, newMode ?? mode & 0o777))));
      this.#warnOf([...new Set(losses)]);
      if (replaced) {
        await replaced.#moveIntoPlace(() => replaced.#seal(path));
        await replaced.#tidyDirectory();
      }
      await this.#tidyDirectory();
    } finally {
      await replaced?.close();
    }
  }

  /** Removes the temporary file, if it is still there. It may be called at any time, and more than once. */
  async remove(): Promise<void> {
    await this.#creating?.catch(() => {});
    if (!this.#isKept) await fs.unlink(toBytes(this.#temporary)).catch(() => {});
  }

  /** Without `commit`, nothing is left behind. */
  async close(): Promise<void> {
    // A write that failed fails here again on NFS, and has been reported.
    await this.#handle?.close().catch(() => {});
    await this.remove();
  }
}
