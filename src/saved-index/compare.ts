import { closeSync } from 'node:fs';
import { posix } from 'node:path';
import type { IndexDirectory, IndexReader, StoredEntry } from '../../workers/entry/index-code.js';
import { describeErrno, ENAMETOOLONG, ENOENT, ENOTDIR, VANISHED } from '../../workers/shared/protocol/errno.js';
import {
  DIRECTORY,
  ENTERED,
  type EntryType,
  SYMLINK,
  TYPE_BITS,
  TYPE_NAMES,
} from '../../workers/shared/protocol/kinds.js';
import type { Root } from '../../workers/shared/protocol/plan.js';
import { isWithin, joinPath, pathBelow } from '../../workers/shared/names/paths.js';
import { sortBy } from '../../workers/shared/names/order.js';
import { turnOfTheLoop } from '../../workers/shared/system/clock.js';
import { indexCode } from '../../workers/entry/index-loader.js';
import { type EntryStat, statAt } from '../coordinator/entry.js';
import { WalkError } from '../coordinator/errors.js';
import { openGivenIndex, wayInto } from '../plan/open-index.js';

export interface Change {
  /** `unknown` is for what one side could not read, or left out; for a directory, it is said of its contents. */
  change: 'added' | 'removed' | 'changed' | 'unknown';
  /** Begins with the root of the newer index. */
  path: string;
  /** Missing only if it could not be found out. */
  type?: EntryType;
  /** Where the index has them. */
  before?: EntryStat;
  after?: EntryStat;
}

const STEPS_PER_TURN = 1024;

const { attributesOf, format, isSameContent, typeOfRecord } = indexCode();

/** A name in one or both of two directories. */
interface Pair {
  name: string;
  old: StoredEntry | undefined;
  now: StoredEntry | undefined;
}

interface Level {
  path: string;
  old: IndexDirectory | undefined;
  now: IndexDirectory | undefined;
  /** The last is next. */
  pairs: Pair[];
}

function flagsOf(stored: StoredEntry | undefined): number {
  return stored ? stored.block.flags[stored.entry] : 0;
}

/** Zero, or why the entry's attributes could not be read. */
function answerOf({ block, entry }: StoredEntry): number {
  return block.flags[entry] & format.HAS_OWN ? block.attributes.answers[block.records[entry]] : 0;
}

/** The record of a link's target, or -1 for an entry that is no link or leads nowhere. */
function targetRecordOf({ block, entry }: StoredEntry): number {
  const flags = block.flags[entry];
  if (!(flags & format.HAS_TARGET)) return -1;
  const record = block.records[entry] + (flags & format.HAS_OWN ? 1 : 0);
  return [ENOENT, ENOTDIR, ENAMETOOLONG].includes(block.attributes.answers[record]) ? -1 : record;
}

/** One that vanished while it was indexed is not there. */
function present(stored: StoredEntry | undefined): StoredEntry | undefined {
  return stored && answerOf(stored) !== VANISHED ? stored : undefined;
}

function isSameName(a: StoredEntry, b: StoredEntry): boolean {
  const from = a.block.starts[a.entry];
  const length = a.block.starts[a.entry + 1] - from;
  const other = b.block.starts[b.entry];
  if (length !== b.block.starts[b.entry + 1] - other) return false;
  for (let at = 0; at < length; at++) if (a.block.names[from + at] !== b.block.names[other + at]) return false;
  return true;
}

/** Compares two indexes depth first, with the names of each directory in the order of their bytes. */
class Comparison {
  readonly #old: IndexReader;
  readonly #now: IndexReader;
  readonly #hasStats: boolean;
  /** Both indexes followed links, so a link stands for its target. */
  readonly #followsLinks: boolean;
  /** The names that lead from the root to what is compared. */
  readonly #names: string[];
  /** One of the indexes has what is compared, or says why it cannot know. */
  hasFoundTarget: boolean;
  readonly #bothGitignore: boolean;
  readonly #levels: Level[] = [];
  readonly #found: Change[] = [];

  constructor(old: IndexReader, now: IndexReader, names: string[]) {
    this.#names = names;
    this.hasFoundTarget = names.length === 0;
    this.#old = old;
    this.#now = now;
    this.#hasStats = old.summary.options.stat && now.summary.options.stat;
    this.#bothGitignore = old.summary.options.gitignore === true && now.summary.options.gitignore === true;
    this.#followsLinks = old.summary.options.followSymlinks && now.summary.options.followSymlinks;
    if (this.hasFoundTarget && this.#hasStats && !isSameContent(old.rootAttributes, 0, now.rootAttributes, 0, true)) {
      const [before, after] = [old, now].map(({ rootAttributes }) => statAt(attributesOf(rootAttributes, 0), 0));
      this.#found.push({ change: 'changed', path: now.summary.root, type: 'directory', before, after });
    }
    this.#enter('', old.root, now.root, !old.root !== !now.root);
  }

  /** The record of the target that an entry stands for, or -1 if it stands for itself. */
  #targetOf(stored: StoredEntry): number {
    return this.#followsLinks ? targetRecordOf(stored) : -1;
  }

  #isUnread(stored: StoredEntry | undefined): boolean {
    if (!stored) return false;
    const target = this.#targetOf(stored);
    return answerOf(stored) < 0 || (target >= 0 && stored.block.attributes.answers[target] < 0);
  }

  #hasSameTarget(old: StoredEntry, now: StoredEntry): boolean {
    const before = this.#targetOf(old);
    const after = this.#targetOf(now);
    if (before < 0 || after < 0) return before < 0 && after < 0;
    const type = typeOfRecord(old.block.attributes, before);
    if (!this.#hasStats) return type === typeOfRecord(now.block.attributes, after);
    return isSameContent(old.block.attributes, before, now.block.attributes, after, type === DIRECTORY);
  }

  #isSame(old: StoredEntry, now: StoredEntry): boolean {
    const type = flagsOf(old) & TYPE_BITS;
    if (type !== (flagsOf(now) & TYPE_BITS) || this.#isUnread(old) || this.#isUnread(now)) return false;
    if (!this.#hasSameTarget(old, now)) return false;
    if (!this.#hasStats) return true;
    return isSameContent(
      old.block.attributes,
      old.block.records[old.entry],
      now.block.attributes,
      now.block.records[now.entry],
      type === DIRECTORY,
    );
  }

  /** The names that there is something to say or to do about. Most directories list theirs in the same order twice. */
  #pair(old: IndexDirectory | undefined, now: IndexDirectory | undefined): Pair[] {
    const pairs: Pair[] = [];
    const unmatched = new Map<string, Pair>();
    const match = (a: StoredEntry, b: StoredEntry): void => {
      const isEntered = ((flagsOf(a) | flagsOf(b)) & ENTERED) !== 0;
      if (isEntered || !this.#isSame(a, b)) pairs.push({ name: b.block.name(b.entry), old: a, now: b });
    };
    const offer = (stored: StoredEntry, side: 'old' | 'now'): void => {
      const name = stored.block.name(stored.entry);
      const pair = unmatched.get(name) ?? { name, old: undefined, now: undefined };
      pair[side] = stored;
      if (pair.old && pair.now && unmatched.delete(name)) match(pair.old, pair.now);
      else unmatched.set(name, pair);
    };
    const [olds, nows] = [old?.storedEntries(), now?.storedEntries()];
    for (let a, b; (a = olds?.next().value), (b = nows?.next().value), a ?? b;) {
      if (a && b && isSameName(a, b)) {
        match(a, b);
        continue;
      }
      if (a) offer(a, 'old');
      if (b) offer(b, 'now');
    }
    for (const pair of unmatched.values()) pairs.push(pair);
    return pairs.length > 1 ? sortBy(pairs, 'name', ({ name }) => name).reverse() : pairs;
  }

  #enter(path: string, old: IndexDirectory | undefined, now: IndexDirectory | undefined, isUnknown: boolean): void {
    const hasFailed = (side: IndexDirectory | undefined): boolean =>
      side?.failure !== undefined && side.failure.answer !== VANISHED;
    if (isUnknown || hasFailed(old) || hasFailed(now)) {
      this.hasFoundTarget = true;
      this.#found.push({ change: 'unknown', path: joinPath(this.#now.summary.root, path), type: 'directory' });
    } else if (old ?? now) {
      const name = this.#names.at(this.#levels.length);
      const pairs = name === undefined ? this.#pair(old, now) : [{ name, old: old?.way(name), now: now?.way(name) }];
      this.#levels.push({ path, old, now, pairs });
    }
  }

  #tell(change: Change['change'], path: string, old: StoredEntry | undefined, now: StoredEntry | undefined): void {
    if (change === 'unknown') this.hasFoundTarget = true;
    else if (this.#levels.length < this.#names.length) return;
    const statOf = (stored: StoredEntry | undefined, { summary }: IndexReader): EntryStat | undefined =>
      stored && summary.options.stat && !this.#isUnread(stored)
        ? statAt(
            attributesOf(stored.block.attributes, Math.max(this.#targetOf(stored), stored.block.records[stored.entry])),
            0,
          )
        : undefined;
    const shown = (now ?? old)!;
    const target = this.#isUnread(shown) ? -1 : this.#targetOf(shown);
    const type = TYPE_NAMES[target < 0 ? flagsOf(shown) & TYPE_BITS : typeOfRecord(shown.block.attributes, target)];
    this.#found.push({
      change,
      path: joinPath(this.#now.summary.root, path),
      type,
      before: statOf(old, this.#old),
      after: statOf(now, this.#now),
    });
  }

  #compare(level: Level, pair: Pair): void {
    const [old, now] = [present(pair.old), present(pair.now)];
    const path = joinPath(level.path, pair.name);
    const isLeftOut = (
      stored: StoredEntry | undefined,
      side: IndexDirectory | undefined,
      reader: IndexReader,
    ): boolean => !stored && side?.hasExcluded === true && reader.leavesOut(level.path, pair.name, this.#bothGitignore);
    if (!old && !now) return;
    const isTarget = this.#levels.length === this.#names.length;
    this.hasFoundTarget ||= isTarget;
    if (
      this.#isUnread(old) ||
      this.#isUnread(now) ||
      isLeftOut(old, level.old, this.#old) ||
      isLeftOut(now, level.now, this.#now)
    ) {
      return this.#tell('unknown', path, old, now);
    }
    if (!old || !now) this.#tell(old ? 'removed' : 'added', path, old, now);
    else if (!this.#isSame(old, now)) this.#tell('changed', path, old, now);
    const [inOld, inNow] = [old && level.old!.enter(old), now && level.now!.enter(now)];
    // One side went in, and the other stopped there.
    const stopped = inOld ? !inNow && now : inNow && old;
    const isUnknown = stopped
      ? (flagsOf(stopped) & TYPE_BITS) === DIRECTORY || (flagsOf(old) & TYPE_BITS) === (flagsOf(now) & TYPE_BITS)
      : false;
    // The caller asked about the contents of something that neither writer entered.
    const isUnentered = isTarget && !inOld && !inNow && [DIRECTORY, SYMLINK].includes(flagsOf(now ?? old) & TYPE_BITS);
    this.#enter(path, inOld, inNow, isUnknown || isUnentered);
  }

  /** Works for a few milliseconds. Gives nothing at the end. */
  next(): Change[] | undefined {
    for (let steps = 0, level; steps < STEPS_PER_TURN && (level = this.#levels.at(-1)); steps++) {
      const pair = level.pairs.pop();
      if (pair) this.#compare(level, pair);
      else this.#levels.pop();
    }
    return this.#levels.length + this.#found.length > 0 ? this.#found.splice(0) : undefined;
  }
}

/** The names that lead from the indexes' root to `only`. */
function namesTo(only: Root, readers: IndexReader[]): string[] {
  const roots = readers.toReversed().flatMap(({ summary }) => [summary.root, summary.realRoot]);
  const full = posix.normalize(only.path);
  const throughLinks = readers.flatMap(({ summary }) => wayInto(summary)(full) ?? []);
  for (const path of [full, ...throughLinks, posix.resolve(roots[0], only.shown)]) {
    const root = roots.find((each) => isWithin(path, each));
    if (root !== undefined) return pathBelow(path, root).split('/').filter(Boolean);
  }
  throw notFound(only, `this is outside the root of the index, '${roots[0]}'`);
}

function notFound({ shown }: Root, reason: string): WalkError {
  return new WalkError({ ...describeErrno(ENOENT), reason, syscall: 'diff', path: shown });
}

/** Batches of changes, some of them empty. */
export async function* compare(
  oldFile: unknown,
  newFile: unknown,
  only?: Root,
  signal?: AbortSignal,
): AsyncGenerator<Change[], void> {
  const readers: IndexReader[] = [];
  try {
    readers.push(openGivenIndex(oldFile, 'oldFile'));
    readers.push(openGivenIndex(newFile, 'newFile'));
    const comparison = new Comparison(readers[0], readers[1], only ? namesTo(only, readers) : []);
    for (let changes; (changes = comparison.next()); await turnOfTheLoop()) {
      signal?.throwIfAborted();
      yield changes;
    }
    if (!comparison.hasFoundTarget)
      throw notFound(only!, 'neither index has this path; it does not exist, was excluded, or lies behind a link');
  } finally {
    for (const { file } of readers) closeSync(file.fd);
  }
}
