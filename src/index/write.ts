import { closeSync } from 'node:fs';
import fs from 'node:fs/promises';
import { Rules } from '../../workers/calling-thread.js';
import type { IndexScope, IndexSource, IndexSummary } from '../../workers/protocol/index-file.js';
import { isWithin, pathBelow, toBytes } from '../../workers/names/paths.js';
import type { IndexForm, Root } from '../../workers/protocol/plan.js';
import { inodeIdentityOf } from '../../workers/protocol/statx.js';
import type { VisitJob } from '../../workers/protocol/task.js';
import { indexCode } from '../../workers/index-loader.js';
import { WalkError } from '../coordinator/errors.js';
import { Mounts } from '../../workers/system/mounts.js';
import { cannotWrite, type Warn } from '../files/errors.js';
import { type FileTarget, findFile, withRealDirectory } from '../files/target.js';
import { PRIVATE_FILE, WholeFile } from '../files/whole-file.js';
import { Hold } from '../plan/hold.js';
import { type CommonOptions, EXECUTOR, holdRoots, prepare, toArray } from '../plan/options.js';
import { probeDirectory } from '../plan/probe.js';
import { absolutePath, type PathLike } from '../plan/roots.js';
import { type Checkpoint, isOutdated, OUTDATED, takeOver, withoutDirectory } from './checkpoint.js';
import { type IndexInfo, infoOf } from './info.js';
import { ChangedListing, MissingPath, Recording, StaleListings } from './recording.js';
import { differenceOf, hasAliases, type Subject } from './subject.js';
import { Workspace, workspaceOf } from './workspace.js';

/** On a network mount, one in this many of the listings that are reused is checked. */
const MAX_SAMPLE_GAP = 100;
const HOUR_MS = 3_600_000;

export interface WriteIndexOptions extends CommonOptions {
  /** Save each entry's attributes. Without them an index is smaller, and can be refreshed. Default: true. */
  stat?: boolean;
  /** Go on from where a write of the same file, root and options was stopped. Default: false. */
  resume?: boolean;
  /** List every directory, whatever the index that is replaced holds, and accept an empty root. Default: false. */
  full?: boolean;
  /** Write no file if something could not be read. Default: false. */
  ifComplete?: boolean;
  /** Where the index that is replaced goes, once the new one is in place. */
  previous?: PathLike;
}

type Options = WriteIndexOptions & { previous?: string };

/** The index that was in place when the write began. */
interface Replaced {
  source: IndexSource;
  summary: IndexSummary;
}

function scopeOf({ plan }: Rules, stat: boolean, exclude: string[]): IndexScope {
  const { followSymlinks, oneFileSystem, ignoreRules } = plan;
  const maxDepth = plan.maxDepth < Number.MAX_SAFE_INTEGER ? plan.maxDepth : undefined;
  return { stat, maxDepth, followSymlinks, oneFileSystem, exclude, ignoreRules: ignoreRules || undefined };
}

function onDevice(job: VisitJob, saved: number[], device: number[]): VisitJob {
  const [before, after] = [saved.join(':'), device.join(':')];
  return {
    ...job,
    device: job.device === before ? after : job.device,
    ancestors: job.ancestors?.replaceAll(` ${before}:`, ` ${after}:`),
  };
}

/** Its path stays right if the working directory changes. */
async function findIndexFile(name: string): Promise<FileTarget> {
  const target = await findFile(name);
  return { ...target, path: absolutePath(await withRealDirectory(target.path)) };
}

/** The id of the index at this path, if there is one. Unlike `openIndex`, it does not block on a dead mount. */
async function idAt(path: string): Promise<string | undefined> {
  const { HEADER_BYTES, ID_AT, MAGIC } = indexCode().format;
  const file = await fs.open(toBytes(path)).catch(() => undefined);
  const header = Buffer.alloc(HEADER_BYTES);
  await file?.read(header, 0, HEADER_BYTES, 0).finally(() => file.close());
  return header.subarray(0, MAGIC.length).equals(MAGIC) ? header.toString('hex', ID_AT) : undefined;
}

/** One call of `writeIndex`. */
export class IndexWriter {
  readonly #root: Root;
  readonly #file: string;
  readonly #options: Options;
  readonly #warn: Warn;
  readonly #hold: Hold;
  readonly #scope: IndexScope;
  /** These are found at the start of `run`. */
  #target!: FileTarget;
  #previous?: FileTarget;
  #subject!: Subject;
  #replaced?: Replaced;
  #replacedId?: string;
  /** Why the file that is replaced could not be opened as an index, if there is such a file. */
  #unreadable?: NodeJS.ErrnoException;
  /** It has stopped, and left something to resume. */
  isResumable = false;

  /** Checks the patterns; `run` does the rest. */
  constructor(root: Root, hold: Hold, file: string, options: Options, warn: Warn) {
    this.#root = root;
    this.#file = file;
    this.#options = options;
    this.#warn = warn;
    this.#scope = scopeOf(
      prepare(options, { roots: [], form: { kind: 'count' } }).rules,
      options.stat ?? true,
      toArray(options.exclude),
    );
    if (!indexCode().format.fitsInSummary(this.#scope))
      throw new RangeError('the patterns are too many to be saved in an index');
    this.#hold = hold;
  }

  async run(): Promise<IndexInfo> {
    const letGo = this.#hold.use();
    try {
      await this.#findFiles();
      this.#subject = await this.#describe();
      this.#replacedId = await idAt(this.#target.path);
      this.#replaced = this.#openReplaced();
      return await this.#write(await Workspace.create(this.#target.path));
    } catch (error) {
      const isOfFile = (error as NodeJS.ErrnoException).syscall !== undefined && !(error instanceof WalkError);
      throw isOfFile ? cannotWrite(this.#file, error) : error;
    } finally {
      if (this.#replaced) closeSync(this.#replaced.source.fd);
      letGo();
    }
  }

  async #findFiles(): Promise<void> {
    const { previous } = this.#options;
    this.#target = await findIndexFile(this.#file);
    this.#previous = previous === undefined ? undefined : await findIndexFile(previous);
    if (this.#previous?.path === this.#target.path)
      throw new Error(`the previous index cannot be kept as '${previous}', which is where the new one goes`);
  }

  async #describe(): Promise<Subject> {
    const root = this.#root;
    const { stat, realPath } = await probeDirectory(root, this.#options, this.#hold);
    const mounts = new Mounts();
    const workspace = workspaceOf(this.#target.path);
    const inside = isWithin(workspace, realPath) ? pathBelow(workspace, realPath) : undefined;
    return {
      root:
        root.path.includes('/..') || root.path.startsWith('/proc/') || root.path.startsWith('/dev/fd/')
          ? realPath
          : root.path,
      realRoot: realPath,
      mountPoint: mounts.holding(realPath)?.point,
      hasAliases: hasAliases(mounts, realPath),
      options: this.#scope,
      hidden: inside && `./${inside.replace(/[^\w/.\-\u0080-\uffff]/g, '\\$&')}`,
      startedAt: this.#hold.startedAt,
      rootAttributes: indexCode().encodeAttributes(stat, this.#scope.stat).toString('hex'),
      identity: inodeIdentityOf(stat, 0),
    };
  }

  #openReplaced(): Replaced | undefined {
    try {
      return indexCode().openIndex(this.#target.path, this.#target.path);
    } catch (error) {
      // Without an old index to reuse, everything is listed, which is always right.
      if (this.#target.exists) this.#unreadable = error as NodeJS.ErrnoException;
      return undefined;
    }
  }

  async #write(workspace: Workspace): Promise<IndexInfo> {
    const file = new WholeFile(this.#target, this.#warn);
    let keepsCheckpoint = true;
    try {
      const [recording, info] = await this.#record(workspace, await this.#begin(workspace));
      if (this.#looksUnmounted(info)) {
        keepsCheckpoint = false;
        const problem = `'${this.#root.shown}' ${info.entries > 0 ? 'has lost most of its entries' : 'is empty'}, and may not be mounted; to replace '${this.#file}' all the same, use --full`;
        throw Object.assign(new Error(problem), { code: 'WIDEWALK_EMPTY_ROOT' });
      }
      if (info.complete || !this.#options.ifComplete) {
        // Their checkpoints are older than this index.
        await workspace.discard(await workspace.others());
        await workspace.handOver(file);
        await file.commit({ newMode: PRIVATE_FILE, previous: this.#placeForReplaced() });
      }
      keepsCheckpoint = false;
      recording.conclude(info);
      return info;
    } finally {
      await file.close();
      this.isResumable = await workspace.close(keepsCheckpoint);
    }
  }

  /** A file that is no index must not take the place of the last good one. */
  #placeForReplaced(): FileTarget | undefined {
    if (!this.#previous?.exists || this.#unreadable?.code !== 'WIDEWALK_BAD_INDEX') return this.#previous;
    this.#warn('WIDEWALK_PREVIOUS_KEPT', `${this.#unreadable.message}; so '${this.#previous.name}' stays as it was`);
    return undefined;
  }

  /** A share that is not mounted leaves an empty directory, or one with a few stray files. */
  #looksUnmounted({ entries, root }: IndexInfo): boolean {
    const old = this.#replaced?.summary;
    if (this.#options.full || this.#scope.maxDepth === 0) return false;
    // An index that this user may not read may well have entries.
    if (!old) return entries === 0 && this.#unreadable !== undefined && this.#unreadable.code !== 'WIDEWALK_BAD_INDEX';
    const { realRoot, mountPoint } = this.#subject;
    if (old.root !== root && old.realRoot !== realRoot) return false;
    const hasLostMount =
      old.mountPoint !== undefined && mountPoint !== undefined && !isWithin(mountPoint, old.mountPoint);
    return hasLostMount ? entries < old.entries / 2 : entries === 0 && old.entries > 0;
  }

  /** Returns the checkpoint to go on from, if there is one. */
  async #begin(workspace: Workspace): Promise<Checkpoint | undefined> {
    const { resume, ifComplete = false, strict = false } = this.#options;
    const file = this.#file;
    const others = await workspace.others();
    const last = others.find(({ state }) => state !== undefined);
    let from: Checkpoint | undefined;
    if (resume && last) {
      const taken = await takeOver(workspace, last, {
        subject: this.#subject,
        replaces: this.#replacedId,
        strict,
        file,
        ifComplete,
      });
      from = typeof taken === 'string' ? await this.#startAgain(workspace, taken) : taken;
      const hours = from ? Math.floor((Date.now() - from.subject.startedAt) / HOUR_MS) : 0;
      if (hours >= 1) {
        const age = hours === 1 ? 'an hour' : `${hours} hours`;
        this.#warn(
          'WIDEWALK_OLD_CHECKPOINT',
          `resuming '${file}', so part of it will show the tree as it was ${age} ago`,
        );
      }
    } else if (resume) {
      this.#warn('WIDEWALK_NOTHING_TO_RESUME', `there is nothing to resume for '${file}'; starting from the beginning`);
    } else if (last) {
      this.#warn(
        'WIDEWALK_RESUMABLE',
        `starting '${file}' again; an earlier write could have been resumed, with --resume`,
      );
    }
    await workspace.discard(others.filter((each) => each.hasEnded || each.state !== undefined));
    return from;
  }

  async #startAgain(workspace: Workspace, reason: string): Promise<undefined> {
    this.#warn('WIDEWALK_NOT_RESUMED', `starting '${this.#file}' again, since ${reason}`);
    await workspace.rewind();
    return undefined;
  }

  /** Walks until the workspace holds a whole index. */
  async #record(workspace: Workspace, checkpoint?: Checkpoint): Promise<[Recording, IndexInfo]> {
    const resumedExtent = workspace.extent;
    for (let from = checkpoint, mayReuse = !this.#options.full; ;) {
      try {
        const recording = this.#recording(workspace, from, mayReuse);
        const info = infoOf(await recording.run());
        const currentId = from && (await idAt(this.#target.path));
        if (!from || !isOutdated(from, currentId)) return [recording, info];
        this.#replacedId = currentId;
        from = await this.#startAgain(workspace, OUTDATED);
      } catch (error) {
        if (error instanceof ChangedListing) {
          await workspace.rewind(resumedExtent);
          from = await withoutDirectory(from!, error.directory, workspace);
          if (from) await workspace.saveCheckpoint(from);
          else await this.#startAgain(workspace, 'a half-read directory has changed');
        } else if (error instanceof MissingPath) {
          from = await this.#startAgain(workspace, `'${error.path}' has been renamed or removed`);
        } else if (error instanceof StaleListings) {
          this.#warn(
            'WIDEWALK_FULL_REFRESH',
            'a directory had changed while its times had not, so all are listed afresh',
          );
          await workspace.rewind();
          [from, mayReuse] = [undefined, false];
        } else {
          throw error;
        }
      }
    }
  }

  /** The index that is replaced, if its listings may serve. */
  #reusable(subject: Subject): Replaced | undefined {
    const old = this.#replaced?.summary;
    if (!old || subject.options.stat || EXECUTOR in this.#options || differenceOf(old, subject)) return undefined;
    return old.hidden === subject.hidden && old.root === subject.root ? this.#replaced : undefined;
  }

  #recording(workspace: Workspace, from: Checkpoint | undefined, mayReuse: boolean): Recording {
    const found = this.#subject;
    const subject = from?.subject ?? found;
    const reusable = mayReuse ? this.#reusable(subject) : undefined;
    const sampleEvery = Math.max(2, Math.min(MAX_SAMPLE_GAP, Math.ceil((reusable?.summary.numbered ?? 0) / 2)));
    // A mount gets a new device number each time.
    const [device, savedDevice] = [found, subject].map(({ identity }) => identity.split(':', 2).map(Number));
    const form: IndexForm = {
      kind: 'index',
      stat: subject.options.stat,
      previous: reusable?.source,
      sampleEvery,
      sampleFrom: Math.floor(Math.random() * sampleEvery),
      device,
      savedDevice,
    };
    const exclude = subject.options.exclude.concat(subject.hidden ?? []);
    const prepared = prepare(
      { ...this.#options, exclude },
      { roots: [{ ...this.#root, identity: found.identity }], form, ordered: true },
    );
    holdRoots(prepared, this.#hold);
    const { plan } = prepared.rules;
    // A directory that was made after the first start is a new one, even if it has the inode number of a missing one.
    plan.startedAt = subject.startedAt;
    return new Recording(
      prepared,
      { subject, replaces: this.#replacedId, strict: plan.strict },
      workspace,
      from && { ...from, jobs: from.jobs.map((job) => onDevice(job, savedDevice, device)) },
      this.#options.ifComplete ?? false,
    );
  }
}
