import { isNegated, Rules } from '../../workers/entry/calling-thread.js';
import { badIndex } from '../../workers/shared/protocol/index-summary.js';
import type { Plan } from '../../workers/shared/protocol/plan.js';
import type { WalkError } from '../coordinator/errors.js';
import type { Controls, Progress } from '../coordinator/traversal.js';
import { chooseExecutor } from '../executors/choose.js';
import type { OpenExecutor } from '../executors/executor.js';
import { type Backend, chooseBackend } from './backend.js';
import * as is from './checks.js';
import { PinnedRoots } from './pinned-roots.js';
import { toPath } from './roots.js';
import type { FromOptions } from './open-index.js';

export interface CommonOptions extends FromOptions {
  /** Globs of what to leave out. One without a slash matches a name at any depth, others the path from the root. */
  exclude?: string | readonly string[];
  /** The text of a .gitignore at the root. An ignored directory is never opened. */
  ignoreRules?: string;
  /** Obey each .gitignore, and the repository's info/exclude, as git does; and leave out `.git`. Default: false. */
  gitignore?: boolean;
  /** 1 is the root's own entries. Default: no limit. */
  maxDepth?: number;
  /** Default: false. */
  followSymlinks?: boolean;
  /** Do not enter other file systems. Default: false. */
  oneFileSystem?: boolean;
  /** Something that was deleted, or moved elsewhere, during the walk is a failure too. Default: false. */
  strict?: boolean;
  /** Is called with each failure, and the walk goes on. Throwing from it ends the walk. */
  onError?: (error: WalkError) => void;
  /** Called five times a second, and at the end. */
  onProgress?: (progress: Progress) => void;
  signal?: AbortSignal;
  /** Milliseconds for which one call may go unanswered. Default: no limit. */
  timeout?: number;
  /** Hard cap on calls in flight. Default: 128. */
  concurrency?: number;
  /** Default: no limit. */
  maxDirectoriesPerSecond?: number;
  /** On NFS, accept listings as old as the attribute cache, and save a round trip for each. Default: false. */
  trustCache?: boolean;
  /**
   * On NFS, ask the mount's server itself, which takes far fewer requests. `require` fails where the whole walk
   * would go through the mount. Default: false, or true if WIDEWALK_DIRECT is 1.
   */
  direct?: boolean | 'require';
  /** Threads that list; on local disks, 0 is only the calling thread. Default: as many as the walk keeps busy. */
  workers?: number;
  /** Bytes for one read of a directory. Default: 1 MiB. */
  bufferSize?: number;
  /** Default: `auto`. */
  backend?: Backend;
}

/** A key that is not public: under it, options carry what opens the executor in place of the usual choice. */
export const EXECUTOR = Symbol.for('widewalk.executor');

export const DEFAULT_CONCURRENCY = 128;
const DEFAULT_BUFFER_SIZE = 1024 * 1024;
/** The largest record has 4,120 bytes. */
export const MIN_BUFFER_SIZE = 8192;
export const MAX_BUFFER_SIZE = 64 * 1024 * 1024;
const MAX_WORKERS = 256;

export const exclusion: is.Check = (value, name) => {
  is.pattern(value, name);
  if (isNegated(value as string)) {
    throw new RangeError(
      `${name} cannot take a pattern back in, as '${value}' would. For a name with a '!', write '\\!'`,
    );
  }
};

export const COMMON_CHECKS: Record<keyof CommonOptions, is.Check> = {
  exclude: is.oneOrMany(exclusion),
  ignoreRules: is.text,
  gitignore: is.boolean,
  maxDepth: is.integer(0),
  followSymlinks: is.boolean,
  oneFileSystem: is.boolean,
  strict: is.boolean,
  from: toPath,
  fromRoot: toPath,
  onError: is.callback,
  onProgress: is.callback,
  signal: is.abortSignal,
  timeout: is.positive,
  concurrency: is.integer(1),
  maxDirectoriesPerSecond: is.positive,
  trustCache: is.boolean,
  direct: (value, name) => {
    if (typeof value !== 'boolean' && value !== 'require')
      is.complain(TypeError, name, "true, false or 'require'", value);
  },
  workers: is.integer(0, MAX_WORKERS),
  bufferSize: is.integer(MIN_BUFFER_SIZE, MAX_BUFFER_SIZE),
  backend: is.oneOf('auto', 'getdents', 'node'),
};

export const sortCheck = is.oneOf('name', 'natural', false);

export function toArray<Item>(value: Item | readonly Item[] | undefined): Item[] {
  return value === undefined ? [] : Array.isArray(value) ? [...value] : [value as Item];
}

const DIRECT_VARIABLE = 'WIDEWALK_DIRECT';

/** An index, a cluster and a look at the roots ask no server. */
function directOf(options: CommonOptions, { form }: Purpose): Plan['direct'] {
  const { direct, from, concurrency } = options;
  if (from !== undefined || form.kind === 'roots' || direct === false) return undefined;
  const isCapped = concurrency !== undefined;
  if (direct) return { mode: direct === 'require' ? direct : 'prefer', isCapped };
  const setting = EXECUTOR in options ? '' : (process.env[DIRECT_VARIABLE] ?? '');
  if (!/^[01]?$/.test(setting)) throw new RangeError(`${DIRECT_VARIABLE} must be 1 or 0, not '${setting}'`);
  return setting === '1' ? { mode: 'default', isCapped } : undefined;
}

function finite(value: number | undefined): number | undefined {
  return value === Infinity ? undefined : value;
}

let planCount = 0;

/** What an entry point adds to the options of all. */
export type Purpose = Pick<Plan, 'roots' | 'form'> &
  Partial<Pick<Plan, 'ordered' | 'glob' | 'typeMask' | 'filter' | 'listsFileRoots' | 'duExclude'>>;

export interface Prepared {
  fromOptions: FromOptions;
  rules: Rules;
  controls: Controls;
}

/** Follows `prepare`, once the roots are known and nothing more can be refused. */
export function pinRoots(
  { rules, controls, fromOptions }: Prepared,
  pinned = new PinnedRoots(rules.plan.roots, true, fromOptions),
): PinnedRoots {
  const { plan } = rules;
  plan.mountTable = pinned.mountTable;
  plan.startedAt = pinned.startedAt;
  plan.index = pinned.index?.file;
  if (pinned.index && rules.policy.wantsStats && !pinned.index.summary.options.stat) {
    pinned.dropIfUnused();
    throw badIndex(plan.index!.shown, 'it was written without attributes, so it cannot know sizes, times or owners');
  }
  return (controls.pinned = pinned);
}

/** Resolves checked options once, into what the workers need and what stays here. */
export function prepare(options: CommonOptions, purpose: Purpose): Prepared {
  if (options.gitignore && options.from !== undefined)
    throw new TypeError(
      "gitignore cannot be used with an index, which holds no file's contents; give it when the index is written",
    );
  const plan: Plan = {
    id: String(++planCount),
    pid: process.pid,
    startedAt: 0,
    mountTable: '',
    ordered: false,
    // An index needs no system call of koffi's.
    backend: options.from === undefined ? chooseBackend(options.backend ?? 'auto') : 'node',
    bufferSize: options.bufferSize ?? DEFAULT_BUFFER_SIZE,
    maxDepth: Math.min(options.maxDepth ?? Infinity, Number.MAX_SAFE_INTEGER),
    followSymlinks: options.followSymlinks ?? false,
    oneFileSystem: options.oneFileSystem ?? false,
    trustCache: options.trustCache ?? false,
    direct: directOf(options, purpose),
    strict: options.strict ?? false,
    concurrency: Math.min(options.concurrency ?? DEFAULT_CONCURRENCY, Number.MAX_SAFE_INTEGER),
    timeout: finite(options.timeout),
    exclude: toArray(options.exclude),
    ignoreRules: options.ignoreRules,
    gitignore: options.gitignore || undefined,
    ...purpose,
  };
  const { workers, signal, onError, onProgress } = options;
  const { from, fromRoot } = options;
  const openExecutor = (from === undefined && (options as { [EXECUTOR]?: OpenExecutor })[EXECUTOR]) || chooseExecutor;
  const maxDirectoriesPerSecond = finite(options.maxDirectoriesPerSecond);
  return {
    fromOptions: { from, fromRoot },
    rules: new Rules(plan),
    controls: { openExecutor, workers, maxDirectoriesPerSecond, signal, onError, onProgress },
  };
}
