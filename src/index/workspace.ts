/**
 * Where an index is written until it is whole: FILE.partial/, with two files for each writer. A writer only ever
 * writes to files of its own, so no lock is needed, and none is relied on across NFS.
 *
 *   WRITER.data      the index so far
 *   WRITER.state     how to go on from some length of it; renamed to WRITER.stopped by a writer that gives up
 */
import { randomBytes } from 'node:crypto';
import fs from 'node:fs/promises';
import { hostname } from 'node:os';
import { dirname } from 'node:path';
import { toBytes } from '../../workers/names/paths.js';
import { readProc } from '../../workers/system/proc.js';

/** A writer saves its state every few seconds, so one on another host that has not for so long is dead. */
const SILENT_MS = 600_000;
const PRIVATE_FILE = 0o600;
const PRIVATE_DIRECTORY = 0o700;

const HOST = hostname().replace(/[^\w-]/g, '_');

/** What another writer has left, or is at work on. */
export interface Remains {
  name: string;
  /** The ending of its state's file, if it has one. */
  state?: string;
  savedAt: number;
  fate: 'dead' | 'alive' | 'unknown';
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0) && !/\) Z /.test(readProc(`/proc/${pid}/stat`));
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}

function orNothing<Value>(pending: Promise<Value>): Promise<Value | undefined> {
  return pending.catch((error: NodeJS.ErrnoException) => (error.code === 'ENOENT' ? undefined : Promise.reject(error)));
}

export class Workspace {
  readonly directory: string;
  readonly #target: string;
  readonly #name = `${HOST}.${process.pid}.${randomBytes(4).toString('hex')}`;
  #data?: fs.FileHandle;

  /** `target` is absolute, and no link. */
  constructor(target: string) {
    this.#target = target;
    this.directory = `${target}.partial`;
  }

  #pathOf(ending: string, name = this.#name): Buffer {
    return toBytes(`${this.directory}/${name}.${ending}`);
  }

  /** The newest first. */
  async remains(): Promise<Remains[]> {
    const stats = await orNothing(fs.lstat(toBytes(this.directory)));
    if (stats && (!stats.isDirectory() || stats.uid !== (process.geteuid?.() ?? stats.uid)) && stats.mode & 0o077) {
      throw new Error(`'${this.directory}' is in the way, and is not a directory of this user's`);
    }
    const files = (await orNothing(fs.readdir(toBytes(this.directory)))) ?? [];
    const found: Remains[] = [];
    for (const [, name, host, pid] of files.flatMap((file) => [
      ...file.matchAll(/^(([\w-]*)\.(\d+)\.[0-9a-f]{8})\.data$/g),
    ])) {
      const state = ['stopped', 'state'].find((ending) => files.includes(`${name}.${ending}`));
      const savedAt = (await orNothing(fs.stat(this.#pathOf(state ?? 'data', name))))?.mtimeMs;
      if (savedAt === undefined) continue;
      const isHere = host === HOST;
      const isDead = state === 'stopped' || (isHere ? !isRunning(Number(pid)) : Date.now() - savedAt > SILENT_MS);
      found.push({ name, state, savedAt, fate: isDead ? 'dead' : isHere ? 'alive' : 'unknown' });
    }
    return found.sort((a, b) => b.savedAt - a.savedAt);
  }

  readState({ name, state }: Remains): Promise<string> {
    return fs.readFile(this.#pathOf(state!, name), 'utf8');
  }

  async remove({ name }: Pick<Remains, 'name'>): Promise<void> {
    for (const ending of ['state', 'stopped', 'next', 'data']) await fs.rm(this.#pathOf(ending, name), { force: true });
  }

  async create(): Promise<void> {
    // Another writer removes the directory when it leaves it empty.
    for (let tries = 0; !this.#data; tries++) {
      await fs
        .mkdir(toBytes(this.directory), PRIVATE_DIRECTORY)
        .catch((error: NodeJS.ErrnoException) => error.code === 'EEXIST' || Promise.reject(error));
      const opening = fs.open(this.#pathOf('data'), 'wx', PRIVATE_FILE);
      this.#data = await (tries < 3 ? orNothing(opening) : opening);
    }
  }

  /** Goes on from so many bytes of another writer's. Unless that one has ended for certain, they are copied. */
  async takeOver(remains: Remains, length: number, state: string): Promise<void> {
    const { name } = remains;
    const hasEnded = remains.state === 'stopped' || (remains.fate === 'dead' && name.startsWith(`${HOST}.`));
    await this.saveState(state);
    await (hasEnded ? fs.rename : fs.copyFile)(this.#pathOf('data', name), this.#pathOf('data'));
    this.#data = await fs.open(this.#pathOf('data'), 'r+');
    if ((await this.#data.stat()).size < length)
      throw new Error('what was saved for resuming is cut short; start again without resume');
    await this.#data.truncate(length);
    if (remains.fate === 'dead') await this.remove(remains);
  }

  async write(bytes: Buffer, position: number): Promise<void> {
    for (let done = 0; done < bytes.length;)
      done += (await this.#data!.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }

  /** All that the state counts on must have been written. */
  async saveState(state: string): Promise<void> {
    await this.#data?.datasync();
    await fs.writeFile(this.#pathOf('next'), state, { mode: PRIVATE_FILE, flush: true });
    await fs.rename(this.#pathOf('next'), this.#pathOf('state'));
  }

  /** It reveals names, so a new file stays private. One that is replaced keeps its mode, and its group if it may. */
  async commit(): Promise<void> {
    const data = this.#data!;
    const old = await orNothing(fs.stat(toBytes(this.#target)));
    const keepsGroup = await data.chown(-1, old?.gid ?? -1).then(
      () => true,
      () => false,
    );
    if (old && process.geteuid?.() === 0) await data.chown(old.uid, -1).catch(() => {});
    await data.chmod(old ? old.mode & (keepsGroup ? 0o7777 : 0o7707) : PRIVATE_FILE);
    await data.sync();
    await fs.rename(this.#pathOf('data'), toBytes(this.#target));
    // Not every file system can sync a directory; the file is whole under its old or its new name either way.
    const parent = await fs.open(toBytes(dirname(this.#target))).catch(() => undefined);
    await parent?.sync().catch(() => {});
    await parent?.close();
  }

  /** Leaves what can be resumed if that is wanted, and else nothing. Tells whether it did leave any. */
  async close(keeps: boolean): Promise<boolean> {
    await this.#data?.close();
    this.#data = undefined;
    // On a full disk even this may fail. The state is then still there, under its first name.
    const isKept =
      keeps &&
      (await fs.rename(this.#pathOf('state'), this.#pathOf('stopped')).then(
        () => true,
        (error: NodeJS.ErrnoException) => error.code !== 'ENOENT',
      ));
    if (!isKept) await this.remove({ name: this.#name });
    await fs.rmdir(toBytes(this.directory)).catch(() => {});
    return isKept;
  }
}
