import { closeSync, realpathSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Rules } from '../../workers/calling-thread.js';
import type { IndexScope, IndexSource, IndexSummary } from '../../workers/protocol/index-file.js';
import { fromBytes, isWithin, joinPath, pathBelow, toBytes } from '../../workers/names/paths.js';
import type { IndexForm, Root } from '../../workers/protocol/plan.js';
import { inodeIdentityOf } from '../../workers/protocol/statx.js';
import type { Job } from '../../workers/protocol/task.js';
import { indexCode } from '../../workers/index-loader.js';
import { WalkError } from '../coordinator/errors.js';
import { cannotWrite, targetOf } from '../files/whole-file.js';
import { Hold } from '../plan/hold.js';
import { type CommonOptions, EXECUTOR, holdRoots, prepare, toArray } from '../plan/options.js';
import { probeDirectory } from '../plan/probe.js';
import { version } from '../version.js';
import { type IndexInfo, infoOf } from './info.js';
import { type Checkpoint, Recording, StaleListings, type Subject } from './recording.js';
import { Workspace } from './workspace.js';

/** On a network mount, one in so many of the listings that are reused is checked. */
const MAX_SAMPLE_GAP = 100;

export interface WriteIndexOptions extends CommonOptions {
  /** Save each entry's attributes. Without them an index is smaller, and can be refreshed. Default: true. */
  stat?: boolean;
  /** Go on from where a write of the same file, root and options was stopped. Default: false. */
  resume?: boolean;
  /** List every directory, whatever the index that is replaced holds. Default: false. */
  full?: boolean;
}

/** Hears what is worth saying, but is no failure. */
export type Notify = (code: string, message: string) => void;

function scopeOf({ plan }: Rules, stat: boolean, exclude: string[]): IndexScope {
  const { followSymlinks, oneFileSystem, ignoreRules } = plan;
  const maxDepth = plan.maxDepth < Number.MAX_SAFE_INTEGER ? plan.maxDepth : undefined;
  return { stat, maxDepth, followSymlinks, oneFileSystem, exclude, ignoreRules: ignoreRules || undefined };
}

/** The first way in which an index would not hold the same entries as another. */
function differenceOf(a: Omit<Subject, 'identity'>, b: Omit<Subject, 'identity'>): string | undefined {
  if (a.realRoot !== b.realRoot) return `the root '${a.root}'`;
  const option = (Object.keys(b.options) as (keyof IndexScope)[]).find(
    (name) => !isDeepStrictEqual(a.options[name], b.options[name]),
  );
  return option
    ? `another ${option} (--${option.replace(/[A-Z]/g, '-$&').toLowerCase().replace('ignore-rules', 'ignore-file').replace(/^stat/, 'no-stat')})`
    : undefined;
}

function onDevice(job: Job, saved: number[], device: number[]): Job {
  const [before, after] = [saved.join(':'), device.join(':')];
  return {
    ...job,
    device: job.device === before ? after : job.device,
    ancestors: job.ancestors?.replaceAll(` ${before}:`, ` ${after}:`),
  };
}

/** One call of `writeIndex`. */
export class IndexWriter {
  readonly #root: Root;
  readonly #file: string;
  readonly #options: WriteIndexOptions;
  readonly #notify: Notify;
  readonly #hold: Hold;
  readonly #scope: IndexScope;
  readonly #target: string;
  /** It has stopped, and left something to resume. */
  isResumable = false;

  /** Checks the patterns and the file's place; `run` does the rest. */
  constructor(root: Root, hold: Hold, file: string, options: WriteIndexOptions, notify: Notify) {
    this.#root = root;
    this.#file = file;
    this.#options = options;
    this.#notify = notify;
    this.#scope = scopeOf(
      prepare(options, { roots: [], form: { kind: 'count' } }).rules,
      options.stat ?? true,
      toArray(options.exclude),
    );
    try {
      const { target } = targetOf(file);
      this.#target = joinPath(fromBytes(realpathSync.native(toBytes(dirname(target)), 'buffer')), basename(target));
    } catch (error) {
      throw cannotWrite(file, error);
    }
    this.#hold = hold;
  }

  async run(): Promise<IndexInfo> {
    const letGo = this.#hold.use();
    try {
      const subject = await this.#describe();
      try {
        return await this.#write(subject, this.#options);
      } catch (error) {
        if (!(error instanceof StaleListings)) throw error;
        this.#notify(
          'WIDEWALK_FULL_REFRESH',
          'a directory had changed while its times had not, so all are listed afresh',
        );
        return await this.#write(subject, { full: true });
      }
    } catch (error) {
      const isOfFile = (error as NodeJS.ErrnoException).syscall !== undefined && !(error instanceof WalkError);
      throw isOfFile ? cannotWrite(this.#file, error) : error;
    } finally {
      letGo();
    }
  }

  async #describe(): Promise<Subject> {
    const root = this.#root;
    const { stat, realPath } = await probeDirectory(root, this.#options, this.#hold);
    const workspace = new Workspace(this.#target).directory;
    const inside = isWithin(workspace, realPath) ? pathBelow(workspace, realPath) : undefined;
    return {
      root:
        root.path.includes('/..') || root.path.startsWith('/proc/') || root.path.startsWith('/dev/fd/')
          ? realPath
          : root.path,
      realRoot: realPath,
      options: this.#scope,
      hidden: inside && `./${inside.replace(/[^\w/.\-\u0080-\uffff]/g, '\\$&')}`,
      startedAt: this.#hold.startedAt,
      rootAttributes: indexCode().encodeAttributes(stat, this.#scope.stat).toString('hex'),
      identity: inodeIdentityOf(stat, 0),
    };
  }

  /** Sets the workspace up, and gives what to go on from. */
  async #begin(workspace: Workspace, subject: Subject, resumes: boolean): Promise<Checkpoint | undefined> {
    const remains = await workspace.remains();
    const candidates = remains.filter(({ state }) => state !== undefined);
    const last = candidates.find(({ fate }) => fate !== 'alive') ?? (resumes ? candidates[0] : undefined);
    if (resumes && last) {
      const json = await workspace.readState(last);
      const checkpoint = this.#checked(json, subject);
      await workspace.takeOver(last, checkpoint.assembly.length, json);
      return checkpoint;
    }
    if (resumes)
      this.#notify(
        'WIDEWALK_NOTHING_TO_RESUME',
        `there is nothing to resume for '${this.#file}'; starting from the beginning`,
      );
    else if (last)
      this.#notify(
        'WIDEWALK_RESUMABLE',
        `starting '${this.#file}' again; an earlier write could have been resumed, with --resume`,
      );
    for (const each of remains) if (each.fate === 'dead') await workspace.remove(each);
    await workspace.create();
    return undefined;
  }

  #checked(json: string, subject: Subject): Checkpoint {
    const refuse = (reason: string): never => {
      throw new Error(`cannot resume '${this.#file}': ${reason}; without --resume it starts again`);
    };
    let checkpoint: Checkpoint;
    try {
      checkpoint = JSON.parse(json) as Checkpoint;
    } catch {
      return refuse('what was saved is damaged');
    }
    if (checkpoint?.version !== version()) refuse('it was begun by another version of widewalk');
    const difference = differenceOf(checkpoint.subject, subject);
    if (difference) refuse(`it was begun with ${difference}`);
    if (checkpoint.subject.identity.split(':')[2] !== subject.identity.split(':')[2])
      refuse(`the root '${subject.root}' is another directory now`);
    return checkpoint;
  }

  /** The index that is replaced, if its listings may serve. */
  #previous(subject: Subject): { source: IndexSource; summary: IndexSummary } | undefined {
    if (subject.options.stat || EXECUTOR in this.#options) return undefined;
    try {
      const { source, summary } = indexCode().openIndex(this.#target, this.#target);
      if (!differenceOf(summary, subject) && summary.hidden === subject.hidden && summary.root === subject.root)
        return { source, summary };
      closeSync(source.fd);
    } catch {
      // There is none, or none that can be read. Listing everything is always right.
    }
    return undefined;
  }

  async #write(found: Subject, { resume = false, full = false }: WriteIndexOptions): Promise<IndexInfo> {
    const workspace = new Workspace(this.#target);
    let previous;
    let keeps = true;
    try {
      const from = await this.#begin(workspace, found, resume);
      const subject = from?.subject ?? found;
      previous = full ? undefined : this.#previous(subject);
      const sampleEvery = Math.max(2, Math.min(MAX_SAMPLE_GAP, Math.ceil((previous?.summary.numbered ?? 0) / 2)));
      // A mount gets a new device number each time.
      const [device, savedDevice] = [found, subject].map(({ identity }) => identity.split(':', 2).map(Number));
      const form: IndexForm = {
        kind: 'index',
        stat: subject.options.stat,
        previous: previous?.source,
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
      const recording = new Recording(
        prepared,
        subject,
        workspace,
        from && { ...from, jobs: from.jobs.map((job) => onDevice(job, savedDevice, device)) },
      );
      const info = infoOf(await recording.run());
      await workspace.commit();
      keeps = false;
      recording.conclude(info);
      return info;
    } catch (error) {
      keeps &&= !(error instanceof StaleListings);
      throw error;
    } finally {
      if (previous) closeSync(previous.source.fd);
      this.isResumable = await workspace.close(keeps);
    }
  }
}
