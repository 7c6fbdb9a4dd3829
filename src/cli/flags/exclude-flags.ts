/** What `--exclude` and `--exclude-from` are given, which is often written for another tool. */

import { posix } from 'node:path';
import { fromRsync, isNegated } from '../../../workers/entry/calling-thread.js';
import { isWithin } from '../../../workers/shared/names/paths.js';
import { absolutePath } from '../../plan/roots.js';
import { type Given, UsageError } from './parse-flags.js';
import { complain } from '../output/standard-streams.js';
import { readLines } from './pattern-file.js';
import { RuleHints, type Syntax } from './rule-hints.js';

/** Each kind of warning is given for this many lines of a file. */
const MAX_WARNINGS = 3;
const RSYNC_EXCLUDE = /^(?:-|exclude) (.+)/s;
const OTHER_RSYNC_RULE =
  /^(?:\+|[-+][/!Csrpx,]+|[.:][-+Cenw,]*|include|merge|dir-merge|hide|show|protect|risk|[HSPR]) ./s;
/** A line that only rsync would have. The others may be plain names with a space. */
const SURELY_RSYNC = /^(?:[-+]|[-+][/!Csrpx,]+) ./s;
/** The name of the file in which macOS keeps a folder's icon. */
const ICON_FILE = 'Icon\r';
/** A rule with a slash before its end is read from the root, unless `**` lets it match anywhere. */
const ANCHORED_RULE = /^(?!#|!?\*\*\/).*\/./;
const USE_IGNORE_FILE = 'for a .gitignore, use --ignore-file';

export interface Excludes {
  /** In the command's own dialect; and rsync's rules, in that of `exclude`. */
  patterns: string[];
  translated: string[];
}

/** Gives the warnings about one command's rules, and only a few of each kind. */
class Warnings {
  readonly #counts = new Map<string, number>();
  readonly #hints: RuleHints;
  readonly #syntax: Syntax;

  constructor(roots: string[], syntax: Syntax) {
    this.#hints = new RuleHints(roots);
    this.#syntax = syntax;
  }

  warn(kind: string, where: string, message: string): void {
    const count = (this.#counts.get(kind) ?? 0) + 1;
    this.#counts.set(kind, count);
    if (count <= MAX_WARNINGS) complain(`${where}: ${message}`);
    if (count === MAX_WARNINGS + 1) complain(`${where}: the same again, and perhaps further on`);
  }

  check(rule: string, where: string, syntax = this.#syntax): void {
    const hint = this.#hints.hintFor(rule, syntax);
    if (hint) this.warn(hint[0], where, hint[1]);
  }

  /** The values of a flag that takes one pattern each time. Other flags take lists, so any comma gets a hint. */
  valuesOf(given: Given, key: string): string[] {
    const advice = `repeat --${key} for each name, or write '\\,' for a comma in a name`;
    return given.all(key, (pattern) => {
      if (!pattern.replace(/\\.|\{.*\}|\[.*\]/gs, '').includes(',')) this.check(pattern, `--${key}`);
      else complain(`--${key}: '${pattern}' is one pattern, and not a list; ${advice}`);
      return pattern;
    });
  }
}

class Reader {
  readonly #excludes: Excludes = { patterns: [], translated: [] };
  readonly #warnings: Warnings;
  readonly #isGnu: boolean;

  constructor(roots: string[], isGnu: boolean) {
    this.#warnings = new Warnings(roots, isGnu ? 'du' : 'glob');
    this.#isGnu = isGnu;
  }

  read(given: Given): Excludes {
    this.#excludes.patterns = this.#warnings.valuesOf(given, 'exclude');
    given.all('exclude-from', (path) => this.#addFile(path));
    return this.#excludes;
  }

  #addFile(path: string): void {
    const lines = readLines(path);
    const isRsync = lines.some((line) => SURELY_RSYNC.test(line.trim()));
    lines.forEach((line, at) => {
      // trim() takes byte-order marks too, which also stand within files that were joined.
      const trimmed = line === ICON_FILE ? line : line.trim();
      const pattern =
        trimmed.endsWith('\\') && /(?<!\\)(\\\\)*\\$/.test(trimmed)
          ? line.trimStart().slice(0, trimmed.length + 1)
          : trimmed;
      if (pattern === '' || /^#(\s|$)/.test(pattern) || (isRsync && /^[#;]/.test(pattern))) return;
      const where = `${path}, line ${at + 1}`;
      const rule = isRsync && RSYNC_EXCLUDE.exec(pattern)?.[1].trimStart();
      if (!pattern.isWellFormed()) this.#warnings.warn('bytes', where, notUtf8(pattern));
      if (rule) {
        this.#warnings.check(rule, where, 'rsync');
        return this.#excludes.translated.push(fromRsync(rule));
      }
      if (isRsync && OTHER_RSYNC_RULE.test(pattern))
        throw new UsageError(`${where}: of rsync's rules only '- PATTERN' can be used, not '${pattern}'`);
      if (isNegated(pattern) && !this.#isGnu) {
        throw new UsageError(
          `${where}: '${pattern}' would take something back in, which --exclude-from cannot; ${USE_IGNORE_FILE}, or write '\\!' for the character`,
        );
      }
      if (pattern[0] === '#' || isNegated(pattern)) {
        this.#warnings.warn(
          pattern[0],
          where,
          `'${pattern}' is taken for a pattern of what to leave out (write '\\${pattern[0]}' to say so); ${USE_IGNORE_FILE}`,
        );
      }
      this.#warnings.check(pattern, where);
      return this.#excludes.patterns.push(pattern);
    });
  }
}

/** The values of a flag, with a hint for each that looks like another tool's. */
export function checkedPatternsOf(given: Given, key: string, syntax: Syntax): string[] {
  return new Warnings([], syntax).valuesOf(given, key);
}

/** The same for the operands of `glob`. */
export function hintAtPatterns(patterns: string[]): void {
  const warnings = new Warnings([], 'ignore');
  for (const pattern of patterns) warnings.check(pattern, 'glob');
  if (patterns.every(isNegated))
    complain("glob: a pattern that begins with '!' only leaves out; add '**' to match the rest");
}

/** `roots` are the operands that paths count from. With `isGnu`, the dialect is GNU du's. */
export function excludesOf(given: Given, roots: string[], isGnu = false): Excludes {
  if (!given.has('exclude') && !given.has('exclude-from')) return { patterns: [], translated: [] };
  return new Reader(roots, isGnu).read(given);
}

function notUtf8(pattern: string): string {
  return `'${pattern}' is not UTF-8, and matches only names with these very bytes; if it is text, save the file as UTF-8`;
}

function warnIfAnchoredElsewhere(path: string, lines: string[], roots: string[]): void {
  const anchored = lines.find((line) => ANCHORED_RULE.test(line.trimEnd()));
  if (anchored === undefined || path === '-') return;
  const directory = posix.dirname(posix.normalize(absolutePath(path)));
  const root = roots.find((each) => {
    const full = posix.resolve(absolutePath(each));
    const isNested = posix.basename(path) === '.gitignore' && isWithin(directory, full);
    return full !== directory && (isWithin(full, directory) || isNested);
  });
  if (root === undefined) return;
  complain(
    `${path}: rules with a slash, such as '${anchored}', are relative to '${root}', and not to the file's directory`,
  );
}

/** The text of all `--ignore-file`s. As in git, space at the start of a line belongs to the rule. */
export function ignoreRulesOf(given: Given, roots: string[]): string | undefined {
  const texts = given.all('ignore-file', (path) => {
    const lines = readLines(path).map((line) => line.replace(/^\ufeff/, ''));
    const odd = lines.findIndex((line) => !line.startsWith('#') && !line.isWellFormed());
    if (odd >= 0) complain(`${path}, line ${odd + 1}: ${notUtf8(lines[odd])}`);
    const spaced = lines.findIndex(
      (line) => line !== ICON_FILE && !/^\s*(#|$)/.test(line) && /^\s|[^\S ] *$/.test(line),
    );
    if (spaced >= 0)
      complain(`${path}, line ${spaced + 1}: as in git, the white space in '${lines[spaced]}' is part of the rule`);
    warnIfAnchoredElsewhere(path, lines, roots);
    const warnings = new Warnings(roots, 'git');
    lines.forEach((line, at) => {
      if (!line.startsWith('#')) warnings.check(/\\ +$/.test(line) ? line : line.trimEnd(), `${path}, line ${at + 1}`);
    });
    // A rule's own CR must not be taken for part of the line's end.
    return lines.map((line) => line.replace(/\r$/, '\r\r')).join('\n');
  });
  return texts.length > 0 ? texts.join('\n') : undefined;
}
