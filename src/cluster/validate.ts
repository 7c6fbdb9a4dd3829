/** A server checks all that it takes from Redis. Paths are checked again, by the kernel's word, as they are opened. */
import { COLUMNS } from '../../workers/shared/protocol/columns.js';
import { ATIME, CTIME, MTIME } from '../../workers/shared/protocol/statx.js';
import type { Task, VisitJob } from '../../workers/shared/protocol/task.js';
import * as is from '../plan/checks.js';
import { MAX_BUFFER_SIZE, MIN_BUFFER_SIZE } from '../plan/options.js';
import { KEPT_BY_SIZE } from '../usage/sketch.js';
import type { Offer } from './wire.js';

const MAX_PATH_CHARACTERS = 1 << 24;
const MAX_RULES_CHARACTERS = 1 << 28;
const MAX_JOBS = 1 << 16;
const MAX_NAME_CHARACTERS = 1 << 16;

function matching(pattern: RegExp, expected: string, maxLength = MAX_PATH_CHARACTERS): is.Check {
  return (value, name) => {
    if (typeof value !== 'string' || value.length > maxLength || value.includes('\0') || !pattern.test(value)) {
      throw new TypeError(`${name} must be ${expected}`);
    }
  };
}

function optional(check: is.Check): is.Check {
  return (value, name) => value === undefined || value === null || check(value, name);
}

function listOf(check: is.Check, maxLength = Infinity): is.Check {
  return (value, name) => {
    if (!Array.isArray(value) || value.length > maxLength)
      throw new TypeError(`${name} must be a list within its limit`);
    for (const item of value) check(item, name);
  };
}

function pair(first: is.Check, second: is.Check): is.Check {
  return (value, name) => {
    if (!Array.isArray(value) || value.length !== 2) throw new TypeError(`${name} must be a pair`);
    first(value[0], name);
    second(value[1], name);
  };
}

/** An object with these fields and no others. */
function shape(fields: Record<string, is.Check>): is.Check {
  const entries = Object.entries(fields);
  return (value, name) => {
    if (typeof value !== 'object' || value === null) throw new TypeError(`${name} must be an object`);
    const stray = Object.keys(value).find((key) => !Object.hasOwn(fields, key));
    if (stray !== undefined) throw new TypeError(`${name} has the unknown field ${JSON.stringify(stray.slice(0, 40))}`);
    for (const [key, check] of entries) check((value as Record<string, unknown>)[key], key);
  };
}

const text = matching(/^/, 'text');
const anyText: is.Check = (value, name) => text(typeof value === 'string' ? value.replaceAll('\0', ' ') : value, name);
const absolutePath = matching(/^\//, 'an absolute path');
const relativePath = matching(/^(?!\/)/, 'a relative path');
const device = matching(/^\d{1,10}:\d{1,10}$/, 'a device number');
const inode = matching(/^\d{1,20}$/, 'an inode number');
const digits = optional(matching(/^\d{1,400}$/, 'a size'));
const count = is.integer(0, Number.MAX_SAFE_INTEGER);
const word = is.integer(-(2 ** 31), 2 ** 31);
const nanoseconds = matching(/^-?\d{1,400}$/, 'a time');
const time = optional((value, name) => (typeof value === 'string' ? nanoseconds : is.time)(value, name));

const FORMS: Record<string, Record<string, is.Check>> = {
  listings: {},
  count: {},
  entries: {
    stat: is.boolean,
    linkTargets: optional(shape({ text: optional(is.boolean), type: optional(is.boolean) })),
  },
  lines: { terminator: is.integer(0, 255) },
  records: {
    format: is.oneOf('text', 'json', 'csv'),
    columns: listOf(is.oneOf(...COLUMNS), COLUMNS.length),
    terminator: is.oneOf('\n', '\r\n', '\0'),
    isKeyed: is.boolean,
  },
  index: {
    stat: is.boolean,
    sampleEvery: count,
    sampleFrom: count,
    device: pair(count, count),
    savedDevice: pair(count, count),
  },
  usage: {
    timeField: optional(is.oneOf(ATIME, MTIME, CTIME)),
    top: count,
    tiles: optional(is.oneOf(KEPT_BY_SIZE)),
    groupBy: listOf(is.oneOf('owner', 'group', 'age', 'extension')),
    now: is.time,
    countLinks: is.boolean,
    everyEntry: is.boolean,
    watched: listOf(pair(text, count)),
  },
};

const modeBits = is.integer(0, 0o7777);

const FILTER = {
  names: optional(listOf(is.pattern)),
  regexes: optional(listOf(pair(anyText, matching(/^[dimsuv]*$/, 'the flags of a regular expression')))),
  needsBoth: optional(is.boolean),
  ignoreCase: optional(is.boolean),
  extensions: optional(listOf(text)),
  owners: optional(listOf(count)),
  groups: optional(listOf(count)),
  minSize: digits,
  maxSize: digits,
  modifiedAfter: time,
  modifiedBefore: time,
  accessedAfter: time,
  accessedBefore: time,
  changedAfter: time,
  changedBefore: time,
  perms: optional(listOf(shape({ match: is.oneOf('exact', 'all', 'any'), bits: modeBits, directoryBits: modeBits }))),
  empty: optional(is.boolean),
  minDepth: optional(count),
};

/** An object with a `kind`, the fields of that kind, and the common fields. */
function tagged(kinds: Record<string, Record<string, is.Check>>, common = {}): is.Check {
  const kind = is.oneOf(...Object.keys(kinds));
  const shapes = new Map(Object.entries(kinds).map(([tag, fields]) => [tag, shape({ kind, ...common, ...fields })]));
  return (value, name) => {
    const given = (value as { kind?: string } | null)?.kind;
    kind(given, 'kind');
    shapes.get(given!)!(value, name);
  };
}

const offer = shape({
  version: text,
  plan: shape({
    id: text,
    roots: listOf(
      shape({
        path: absolutePath,
        route: absolutePath,
        identity: optional(text),
        shown: text,
        optional: optional(is.boolean),
        checkOnly: optional(is.boolean),
      }),
    ),
    pid: count,
    startedAt: count,
    mountTable: text,
    strict: is.boolean,
    form: tagged(FORMS),
    ordered: is.boolean,
    backend: is.oneOf('getdents', 'node'),
    bufferSize: is.integer(MIN_BUFFER_SIZE, MAX_BUFFER_SIZE),
    maxDepth: count,
    followSymlinks: is.boolean,
    oneFileSystem: is.boolean,
    trustCache: is.boolean,
    concurrency: is.integer(1),
    timeout: optional(is.positive),
    exclude: listOf(is.pattern),
    duExclude: optional(listOf(text)),
    glob: optional(
      shape({
        patterns: listOf(is.pattern),
        ignore: listOf(is.pattern),
        cwd: absolutePath,
        dot: is.boolean,
        ignoreCase: is.boolean,
        files: is.boolean,
        directories: is.boolean,
        absolute: is.boolean,
        mustExist: optional(is.boolean),
        real: optional(shape({ cwd: absolutePath, roots: listOf(absolutePath) })),
      }),
    ),
    typeMask: optional(word),
    ignoreRules: optional(matching(/^/, 'text', MAX_RULES_CHARACTERS)),
    gitignore: optional(is.boolean),
    filter: optional(shape({ ...FILTER, not: optional(listOf(shape(FILTER))) })),
    listsFileRoots: optional(is.boolean),
  }),
  fingerprint: shape({
    roots: listOf(
      optional(shape({ device, inode, witnesses: listOf(pair(matching(/^(?!\.\.$)[^/]+$/, 'a name'), inode), 64) })),
    ),
    mounts: listOf(shape({ point: absolutePath, device, isInTree: is.boolean })),
  }),
});

const HOME = { pid: count, thread: optional(count) };

const LOCATION = {
  root: count,
  path: relativePath,
  depth: count,
  followLinksUpTo: is.integer(0, MAX_PATH_CHARACTERS),
  inodes: anyText,
  ancestors: optional(text),
  device: optional(device),
  globState: optional(listOf(count)),
  excludeState: optional(listOf(count)),
  gitScopeAt: optional(count),
};

const VISIT_JOBS = {
  list: {},
  root: { mayBeDirectory: is.boolean },
  lookUp: { names: listOf(matching(/^(?!\/)/, 'a relative path', MAX_NAME_CHARACTERS)) },
  resume: {
    position: shape({
      delivered: count,
      digest: pair(word, word),
      landmark: pair(word, word),
      checklist: optional(anyText),
      isReused: optional(is.boolean),
      suspended: optional(shape({ fd: count, ...HOME })),
    }),
  },
  // Roots are probed by the walk's own host, and a server does not share out a batch.
} satisfies Record<Exclude<VisitJob['kind'], 'probe' | 'examine'>, object>;
const AWAIT_JOB = { ticket: shape({ number: count, ...HOME }), fallback: tagged(VISIT_JOBS, LOCATION) };

const task = shape({
  maxDirectories: count,
  rootIdentity: optional(text),
  yieldsEarly: optional(is.boolean),
  isUrgent: optional(is.boolean),
  jobs: listOf(tagged({ ...VISIT_JOBS, await: AWAIT_JOB }, LOCATION), MAX_JOBS),
});

export function validateOffer(value: unknown): Offer {
  offer(value, 'the offer');
  const { plan, fingerprint } = value as Offer;
  if (fingerprint.roots.length !== plan.roots.length) throw new TypeError('each root must have a fingerprint');
  return value as Offer;
}

export function validateTask(value: unknown, { plan, fingerprint }: Offer): Task {
  task(value, 'the task');
  const jobs = (value as Task).jobs.flatMap((job) => (job.kind === 'await' ? [job, job.fallback] : job));
  if (jobs.length === 0 || !fingerprint.roots[jobs[0].root] || jobs.some((job) => job.root !== jobs[0].root)) {
    throw new TypeError('the task must have its jobs in one of the roots that were checked');
  }
  for (const job of jobs) {
    // Only a pattern, or a name that the caller of walk() adds, goes up.
    if (!plan.glob && plan.form.kind !== 'listings' && job.path.split('/').includes('..')) {
      throw new TypeError("path must not hold '..'");
    }
    if (plan.glob && !job.globState) throw new TypeError('a job of a glob must have its state');
  }
  return value as Task;
}
