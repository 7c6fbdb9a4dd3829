/**
 * A write makes one pass over the tree, or further ones after a setback:
 *
 *   resuming  ---------------->  reusing  ---------------->  listing
 *    |  ^     checkpoint unfit             a sample differs
 *    '--' a half-read directory has changed
 *
 * It may begin in any state, and skip one. These hold throughout:
 *
 * - A write never goes left, and each `resuming` has one half-read directory fewer than the last. So every write ends.
 * - When a pass begins, the workspace holds the data of the pass's checkpoint and nothing else.
 * - The target is touched only once a pass has finished, and its index has been accepted.
 */
import type { IndexScope, IndexSummary } from '../../workers/shared/protocol/index-summary.js';
import { joinPath } from '../../workers/shared/names/paths.js';
import type { IndexForm, Root } from '../../workers/shared/protocol/plan.js';
import { rootJob } from '../../workers/shared/protocol/task.js';
import { indexCode } from '../../workers/entry/index-loader.js';
import { WalkError } from '../coordinator/errors.js';
import { streamResults } from '../coordinator/results.js';
import { cannotWrite, type Warn } from '../files/write-errors.js';
import { type FileTarget, findFile, withRealDirectory } from '../files/target.js';
import { PRIVATE_FILE, WholeFile } from '../files/whole-file.js';
import { PinnedRoots } from '../plan/pinned-roots.js';
import { type CommonOptions, EXECUTOR, pinRoots, prepare, toArray } from '../plan/options.js';
import { exclusionsForIndex } from '../plan/absolute-exclusions.js';
import { probeDirectory } from '../plan/probe.js';
import { absolutePath, type PathLike } from '../plan/roots.js';
import { type Checkpoint, HOUR_MS, isOutdated, onDevice, OUTDATED, takeOver, withoutDirectory } from './checkpoint.js';
import { type IndexInfo, infoOf } from './info.js';
import { Recording, type Setback } from './recording.js';
import { idAt, ReplacedIndex } from './replaced.js';
import { scopeOf, type Subject, subjectOf } from './subject.js';
import { type Extent, type Remains, Workspace, workspaceOf } from './workspace.js';

/** On a network mount, one in this many of the listings that are reused is checked. */
const MAX_SAMPLE_GAP = 100;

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

type Pass =
  /** Goes on from a checkpoint, and may take unchanged listings from the index that is replaced. */
  | { state: 'resuming'; checkpoint: Checkpoint }
  /** Both start at the root, and `listing` takes none. */
  | { state: 'reusing' | 'listing'; checkpoint?: undefined };

/** Its path stays right if the working directory changes. */
async function findIndexFile(name: string): Promise<FileTarget> {
  const target = await findFile(name);
  return { ...target, path: absolutePath(await withRealDirectory(target.path)) };
}

/** One call of `writeIndex`. */
export class IndexWriter {
  readonly #root: Root;
  readonly #file: string;
  readonly #options: Options;
  readonly #warn: Warn;
  readonly #pinned: PinnedRoots;
  readonly #scope: IndexScope;
  /** These are found at the start of `run`. */
  #target!: FileTarget;
  #previous?: FileTarget;
  #subject!: Subject;
  #replaced!: ReplacedIndex;
  #workspace!: Workspace;
  /** Of the index that is in place, as last seen. */
  #replacedId?: string;
  /** It has stopped, and left something to resume. */
  isResumable = false;

  /** Checks the patterns; `run` does the rest. */
  constructor(root: Root, pinned: PinnedRoots, file: string, options: Options, warn: Warn) {
    this.#root = root;
    this.#file = file;
    this.#options = options;
    this.#warn = warn;
    this.#scope = scopeOf(
      prepare(options, { roots: [], form: { kind: 'count' } }).rules.plan,
      options.stat ?? true,
      toArray(options.exclude),
    );
    if (!indexCode().format.fitsInSummary(this.#scope))
      throw new RangeError('the patterns are too many to be saved in an index');
    this.#pinned = pinned;
  }

  async run(): Promise<IndexInfo> {
    const letGo = this.#pinned.use();
    try {
      await this.#findFiles();
      const probed = await probeDirectory(this.#root, this.#options, this.#pinned);
      const exclude = await exclusionsForIndex(this.#scope.exclude, this.#root, probed.realPath, this.#options);
      this.#subject = subjectOf(
        this.#root,
        probed,
        { ...this.#scope, exclude },
        workspaceOf(this.#target.path),
        this.#pinned.startedAt,
      );
      this.#replacedId = await idAt(this.#target.path);
      this.#replaced = new ReplacedIndex(this.#target);
      return await this.#write().finally(() => this.#replaced.close());
    } catch (error) {
      const isOfFile = (error as NodeJS.ErrnoException).syscall !== undefined && !(error instanceof WalkError);
      throw isOfFile ? cannotWrite(this.#file, error) : error;
    } finally {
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

  async #write(): Promise<IndexInfo> {
    const workspace = (this.#workspace = await Workspace.create(this.#target.path));
    const file = new WholeFile(this.#target, this.#warn);
    let keepsCheckpoint = true;
    try {
      const [pass, recording, summary] = await this.#record(await this.#firstPass());
      const loss = this.#options.full ? undefined : this.#lossIn(summary, pass);
      if (loss) {
        keepsCheckpoint = false;
        const problem = `${loss}, and may not be mounted; to replace '${this.#file}' all the same, use --full`;
        throw Object.assign(new Error(problem), { code: 'WIDEWALK_EMPTY_ROOT' });
      }
      // On NFS, a file that is open is renamed away before it is replaced, so for a moment there would be no index.
      this.#replaced.close();
      if (summary.complete || !this.#options.ifComplete) {
        // Their checkpoints are older than this index.
        await workspace.discard(await workspace.others());
        await workspace.handOver(file);
        await file.commit({ newMode: PRIVATE_FILE, previous: this.#placeForReplaced() });
      }
      keepsCheckpoint = false;
      const info = infoOf(summary);
      recording.conclude(info);
      return info;
    } catch (error) {
      // A walk that was refused has read nothing to go on from.
      if ((error as NodeJS.ErrnoException).code === 'WIDEWALK_NOT_DIRECT' && !this.#options.resume)
        keepsCheckpoint = false;
      throw error;
    } finally {
      await file.close();
      this.isResumable = await workspace.close(keepsCheckpoint);
    }
  }

  /** What suggests that the root, or a share below it, was not mounted. */
  #lossIn(summary: IndexSummary, { checkpoint }: Pass): string | undefined {
    const { shown } = this.#root;
    if (this.#replaced.looksUnmountedIn(summary))
      return `'${shown}' ${summary.entries > 0 ? 'has lost most of its entries' : 'is empty'}`;
    // A resumed write needs each share in both of its runs.
    const mounted = checkpoint
      ? checkpoint.subject.mounts?.filter((each) => this.#subject.mounts!.includes(each))
      : summary.mounts;
    const share = this.#replaced.lostShare(this.#workspace.fd, mounted ?? []);
    return share && `'${joinPath(shown, share)}' has lost most of its entries`;
  }

  /** A file that is no index must not take the place of the last good one. */
  #placeForReplaced(): FileTarget | undefined {
    const { damage } = this.#replaced;
    if (!this.#previous?.exists || !damage) return this.#previous;
    this.#warn('WIDEWALK_PREVIOUS_KEPT', `${damage.message}; so '${this.#previous.name}' stays as it was`);
    return undefined;
  }

  async #firstPass(): Promise<Pass> {
    const file = this.#file;
    const others = await this.#workspace.others();
    const last = others.find(({ state }) => state !== undefined);
    let pass: Pass = { state: 'reusing' };
    if (this.#options.resume && last) pass = await this.#resume(last);
    else if (this.#options.resume)
      this.#warn('WIDEWALK_NOTHING_TO_RESUME', `there is nothing to resume for '${file}'; starting from the beginning`);
    else if (last)
      this.#warn(
        'WIDEWALK_RESUMABLE',
        `starting '${file}' again; an earlier write could have been resumed, with --resume`,
      );
    await this.#workspace.discard(others.filter((each) => each.hasEnded || each.state !== undefined));
    return pass;
  }

  async #resume(remains: Remains): Promise<Pass> {
    const { ifComplete = false, strict = false } = this.#options;
    const file = this.#file;
    const next = { subject: this.#subject, replaces: this.#replacedId, strict, file, ifComplete };
    const taken = await takeOver(this.#workspace, remains, next);
    if ('refusal' in taken) return this.#startAgain(taken.refusal);
    const hasMuchToLose = !this.#options.full && this.#replaced.looksUnmountedIn({ ...this.#subject, entries: 0 });
    if (hasMuchToLose && (await this.#isRootEmpty())) return this.#startAgain('the root is empty now');
    const hours = Math.floor((Date.now() - taken.subject.startedAt) / HOUR_MS);
    const age = hours === 1 ? 'an hour' : `${hours} hours`;
    if (hours >= 1)
      this.#warn(
        'WIDEWALK_OLD_CHECKPOINT',
        `resuming '${file}', so part of it will show the tree as it was ${age} ago`,
      );
    return { state: 'resuming', checkpoint: taken };
  }

  /** To a resumed walk, an emptied root would only look as if its unread directories had vanished. */
  async #isRootEmpty(): Promise<boolean> {
    const { options, hidden } = this.#subject;
    const exclude = options.exclude.concat(hidden ?? []);
    const search = prepare(
      { ...this.#options, exclude, maxDepth: 1, onProgress: undefined, onError() {} },
      { roots: [this.#root], form: { kind: 'count' } },
    );
    pinRoots(search, this.#pinned);
    for await (const results of streamResults(search.rules, [rootJob()], search.controls))
      if (results.some(({ reported, failures }) => reported + failures.length > 0)) return false;
    return true;
  }

  async #startAgain(reason: string): Promise<Pass> {
    this.#warn('WIDEWALK_NOT_RESUMED', `starting '${this.#file}' again, since ${reason}`);
    await this.#workspace.rewind();
    return { state: 'reusing' };
  }

  /** Makes passes until the workspace holds a whole index. */
  async #record(first: Pass): Promise<[Pass, Recording, IndexSummary]> {
    for (let pass = first; ;) {
      const { extent } = this.#workspace;
      const recording = this.#recording(pass);
      const ending = await recording.run();
      if (ending.kind !== 'finished') pass = await this.#passAfter(ending, pass, extent);
      else if (await this.#isOvertaken(pass)) pass = await this.#startAgain(OUTDATED);
      else return [pass, recording, ending.summary];
    }
  }

  /** Whether another writer has put an index in place that is newer than the checkpoint of this pass. */
  async #isOvertaken({ checkpoint }: Pass): Promise<boolean> {
    if (checkpoint) this.#replacedId = await idAt(this.#target.path);
    return checkpoint !== undefined && isOutdated(checkpoint, this.#replacedId);
  }

  /** `extent` is what the workspace held when the pass began. */
  async #passAfter(setback: Setback, pass: Pass, extent: Extent): Promise<Pass> {
    const workspace = this.#workspace;
    switch (setback.kind) {
      case 'changedListing': {
        await workspace.rewind(extent);
        const checkpoint = await withoutDirectory(pass.checkpoint!, setback.directory, workspace);
        if (!checkpoint) return this.#startAgain('a half-read directory has changed');
        await workspace.saveCheckpoint(checkpoint);
        return { state: 'resuming', checkpoint };
      }
      case 'missingPath':
        return this.#startAgain(`'${setback.path}' has been renamed or removed`);
      case 'staleSample':
        this.#warn(
          'WIDEWALK_FULL_REFRESH',
          'a directory had changed while its times had not, so all are listed afresh',
        );
        await workspace.rewind();
        return { state: 'listing' };
    }
  }

  #recording({ state, checkpoint: from }: Pass): Recording {
    const found = this.#subject;
    const subject = from?.subject ?? found;
    const mayReuse = state !== 'listing' && !this.#options.full && !(EXECUTOR in this.#options);
    const reusable = mayReuse ? this.#replaced.reusableFor(subject) : undefined;
    // The gap between samples is short enough that even a small tree has two.
    const sampleEvery = Math.max(2, Math.min(MAX_SAMPLE_GAP, Math.ceil((reusable?.summary.numbered ?? 0) / 2)));
    // A mount gets a new device number each time.
    const [device, savedDevice] = [found, subject].map(({ identity }) => identity.split(':', 2).map(Number));
    const form: IndexForm = {
      kind: 'index',
      stat: subject.options.stat,
      previous: reusable?.file,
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
    pinRoots(prepared, this.#pinned);
    const { plan } = prepared.rules;
    // A directory that was made after the first start is a new one, even if it has the inode number of a missing one.
    plan.startedAt = subject.startedAt;
    return new Recording(
      prepared,
      { subject, replaces: this.#replacedId, strict: plan.strict },
      this.#workspace,
      from && { ...from, jobs: from.jobs.map((job) => onDevice(job, savedDevice, device)) },
      this.#options.ifComplete ?? false,
    );
  }
}
