/**
 * The option `gitignore`: finds and reads the files of rules. A job only says which directory above it was the last to
 * have any (`gitScopeAt`, the length of its path). Each thread keeps the rules that it has read, and reads those again that it lacks.
 */
import { posix } from 'node:path';
import { DOT, fromBytes, joinPath } from '../../shared/names/paths.js';
import * as errno from '../../shared/protocol/errno.js';
import { AS_FILE, DESCEND, FILE, SYMLINK } from '../../shared/protocol/kinds.js';
import { deviceOf, numberAt, SIZE, typeOf } from '../../shared/protocol/statx.js';
import type { Batch } from '../../sources/batch.js';
import { open, stat } from '../../sources/calls.js';
import { ANY_TYPE, FOLLOW, FRESH, NO_DIRECTORY } from '../../sources/source.js';
import { GitScope } from '../patterns/git-scope.js';
import { namesIn } from '../patterns/parse.js';
import { pathTo, readFile } from './file-calls.js';
import { retry } from './retry.js';
import type { VisitedDirectory } from './visited-directory.js';

const MAX_RULES_BYTES = 64 * 2 ** 20;
const MAX_KEPT_SCOPES = 4096;
/** UTF-16, or lines that end with CR alone. Git would take no rule from either, and say nothing. */
const MISREAD_BY_GIT = /\0|^[^\r\n]*\r+[^\r\n][^\n]*$/;

/** A path from the directory `fd`, which lies at `from` as seen from the root. */
interface RulesPath {
  fd: number;
  from: string;
  path: string;
}

function within(at: RulesPath, path: string): RulesPath {
  return { ...at, path: path.startsWith('/') ? path : joinPath(at.path, path) };
}

function report({ visit }: VisitedDirectory, answer: number, path: string): void {
  visit.addFailure(answer, 'read', 'entry', path);
  visit.owner.builder.result.failures.at(-1)!.mayRepeat = true;
}

function openAt(directory: VisitedDirectory, { fd, path }: RulesPath, callFlags: number): Promise<number> {
  const attempt = (): Promise<number> => open(directory.source, fd, path, callFlags);
  return attempt().then((first) => retry(first, (answer) => directory.isTransient(answer), attempt));
}

/** The contents of an open file, or an errno. Git passes over what is no regular file, but warns of a link. */
async function contentsOf({ visit, source }: VisitedDirectory, fd: number, path: string): Promise<Buffer | number> {
  const self = await stat(source, fd, '', FRESH);
  if (typeof self === 'number') return self;
  if (typeOf(self, 0) !== FILE) return typeOf(self, 0) === SYMLINK ? errno.LINKED_RULES : errno.ENOENT;
  if (numberAt(self, SIZE) > MAX_RULES_BYTES) return errno.NOT_RULES;
  const fullPath = visit.owner.walk.rules.fullPath({ ...visit.job, path });
  const bytes = await readFile(visit, pathTo(source, fd, fullPath));
  return typeof bytes === 'object' && MISREAD_BY_GIT.test(bytes.toString('latin1')) ? errno.NOT_RULES : bytes;
}

/** Undefined if the file is missing, or after a failure. */
async function textOf(directory: VisitedDirectory, at: RulesPath, callFlags: number): Promise<string | undefined> {
  const path = joinPath(at.from, at.path);
  const fd = await openAt(directory, at, ANY_TYPE | callFlags);
  const contents = fd < 0 ? fd : await contentsOf(directory, fd, path).finally(() => directory.source.close(fd));
  if (typeof contents === 'object') return fromBytes(contents);
  if (contents !== errno.ENOENT && contents !== errno.ENOTDIR) report(directory, contents, path);
  return undefined;
}

/** What `.git` is in a directory, if it is there. In a worktree or a submodule it is a file. */
async function gitIn(directory: VisitedDirectory, at: RulesPath): Promise<'directory' | 'file' | undefined> {
  const fd = await openAt(directory, within(at, '.git'), FOLLOW);
  if (fd >= 0) directory.source.close(fd);
  else if (fd !== errno.ENOTDIR && fd !== errno.EACCES && !errno.isAbsent(fd))
    report(directory, fd, joinPath(at.from, within(at, '.git').path));
  return fd >= 0 ? 'directory' : fd === errno.ENOTDIR ? 'file' : undefined;
}

/** The text of info/exclude, for the repository whose top is here. */
async function excludesOf(directory: VisitedDirectory, top: RulesPath, isFile: boolean): Promise<string | undefined> {
  let git = within(top, '.git');
  if (isFile) {
    const [, target] = /^gitdir: (.+)/.exec((await textOf(directory, git, FOLLOW)) ?? '') ?? [];
    if (target === undefined) return undefined;
    git = within(top, target);
    git = within(git, (await textOf(directory, within(git, 'commondir'), FOLLOW))?.trimEnd() ?? '');
  }
  return textOf(directory, within(git, 'info/exclude'), FOLLOW);
}

/** The rules in a directory, given those above it. A repository within another has only its own. */
async function scopeIn(directory: VisitedDirectory, at: RulesPath, above: GitScope): Promise<GitScope> {
  const git = await gitIn(directory, at);
  const excludes = git && (await excludesOf(directory, at, git === 'file'));
  const scope = git ? GitScope.EMPTY.with(excludes ?? '', at.from) : above;
  const text = scope === GitScope.IGNORED ? undefined : await textOf(directory, within(at, '.gitignore'), 0);
  return text ? scope.with(text, at.from) : scope;
}

/**
 * The rules that a root inherits: from the top of its repository, or else from a glob's `cwd`. `fd` is the root; or, for a
 * root that is the file `fileName`, its directory.
 */
async function scopeAboveRoot(directory: VisitedDirectory, fd: number, fileName?: string): Promise<GitScope> {
  const { visit, source } = directory;
  const { rules } = visit.owner.walk;
  const root = { ...visit.job, path: '' };
  const first = fileName === undefined ? 0 : 1;
  const realPath = source.pathOf(fd);
  const names = namesIn(realPath ? joinPath(realPath, fileName ?? '') : posix.normalize(rules.fullPath(root)));
  const up = (levels: number): RulesPath => ({ fd, from: '', path: '../'.repeat(levels - first) });
  const deviceAt = async (levels: number): Promise<string | undefined> => {
    const found = await stat(source, fd, up(levels).path, 0);
    return typeof found === 'number' ? undefined : deviceOf(found, 0);
  };
  const device = await deviceAt(first);
  let top = Math.min(namesIn(rules.ignoredPath(root) ?? '').length, names.length);
  // As git does, the search ends with the file system.
  for (let levels = first; levels <= names.length && ((await deviceAt(levels)) ?? device) === device; levels++) {
    if (!(await gitIn(directory, up(levels)))) continue;
    top = levels;
    break;
  }
  let scope = GitScope.EMPTY;
  for (; top > 0; top--) {
    const mark = top === first ? AS_FILE : DESCEND;
    scope = (await scopeIn(directory, up(top), scope)).below(names.at(-top)!, mark);
  }
  return scope;
}

/** Whether git ignores the visit's root, which is no directory. */
export async function ignoresFileRoot(directory: VisitedDirectory): Promise<boolean> {
  const { visit, source } = directory;
  const path = visit.owner.walk.rules.fullPath(visit.job);
  const fd = await openAt(directory, { fd: NO_DIRECTORY, from: '', path: posix.dirname(path) }, FOLLOW);
  if (fd < 0) report(directory, fd, '');
  if (fd < 0) return false;
  const scope = await scopeAboveRoot(directory, fd, posix.basename(path)).finally(() => source.close(fd));
  return scope === GitScope.IGNORED;
}

function keep({ visit: { owner, job } }: VisitedDirectory, path: string, scope: GitScope): GitScope {
  const { gitScopes } = owner.walk;
  if (gitScopes.size >= MAX_KEPT_SCOPES) gitScopes.clear();
  // The calls of a cancelled task were not made.
  if (!owner.isCancelled) gitScopes.set(`${job.root} ${path}`, scope);
  return scope;
}

function kept({ visit: { owner, job } }: VisitedDirectory, length: number): GitScope | undefined {
  return owner.walk.gitScopes.get(`${job.root} ${job.path.slice(0, length)}`);
}

const parentLength = (path: string): number => Math.max(path.lastIndexOf('/'), 0);

/** The rules in the directory above the visit's that so many characters of its path name. */
async function inheritedScope(directory: VisitedDirectory, length: number): Promise<GitScope> {
  const known = kept(directory, length);
  if (known) return known;
  const from = directory.path.slice(0, length);
  const above = from === '' ? undefined : await inheritedScope(directory, parentLength(from));
  const fd = await directory.visit.openFromRoot(0, length);
  if (fd < 0) report(directory, fd, joinPath(from, '.gitignore'));
  if (fd < 0) return above ?? GitScope.EMPTY;
  const scope = await scopeIn(directory, { fd, from, path: '' }, above ?? (await scopeAboveRoot(directory, fd)));
  directory.source.close(fd);
  return keep(directory, from, scope);
}

function hasGitNames(batch: Batch): boolean {
  for (let entry = 0; entry < batch.count; entry++) {
    if (batch.bytes[batch.offsets[entry]] === DOT && /^\.git(ignore)?$/.test(batch.name(entry))) return true;
  }
  return false;
}

async function readScope(directory: VisitedDirectory, mayHaveOwn: boolean): Promise<void> {
  const { visit, path } = directory;
  const { job } = visit;
  await visit.owner.admit(visit);
  const inheritsAt = job.gitScopeAt ?? parentLength(path);
  const above = path === '' ? undefined : await inheritedScope(directory, inheritsAt);
  let scope = above ?? GitScope.EMPTY;
  if (mayHaveOwn || !above) {
    const fd = await directory.descriptor();
    if (fd < 0) report(directory, fd, joinPath(path, '.gitignore'));
    else scope = await scopeIn(directory, { fd, from: path, path: '' }, above ?? (await scopeAboveRoot(directory, fd)));
  }
  directory.gitScope = scope === above ? scope : keep(directory, path, scope);
  job.gitScopeAt = scope === above ? inheritsAt : path.length;
}

/** Sets `directory.gitScope`. Gives a promise only if files have to be looked for. */
export function findGitScope(directory: VisitedDirectory): Promise<void> | undefined {
  const { batch, job, owner } = directory.visit;
  if (!owner.walk.rules.plan.gitignore || directory.gitScope) return undefined;
  const isOwnKnown = job.gitScopeAt === job.path.length;
  const mayHaveOwn = !isOwnKnown && (!directory.isInOneBatch || hasGitNames(batch));
  if (!mayHaveOwn && job.gitScopeAt !== undefined) directory.gitScope = kept(directory, job.gitScopeAt);
  return directory.gitScope ? undefined : readScope(directory, mayHaveOwn);
}
