/** The option `mustExist`. */
import { posix } from 'node:path';
import { expandBraces, leadingNames, parsePattern, type Rules } from '../../workers/entry/calling-thread.js';
import { isWithin, joinPath, pathBelow } from '../../workers/shared/names/paths.js';
import { describeErrno, ENOENT } from '../../workers/shared/protocol/errno.js';
import { REPORT } from '../../workers/shared/protocol/kinds.js';
import type { TaskResult } from '../../workers/shared/protocol/task.js';
import { WalkError } from '../coordinator/errors.js';
import type { Checklist } from '../coordinator/traversal.js';
import { emitWarning } from '../files/write-errors.js';

const MAX_NAMED_PATTERNS = 3;
const USE_ALL = "--must-exist=all (mustExist: 'all') to require a match of every pattern";

/** The patterns that have not matched yet. */
export class RequiredPaths implements Checklist {
  readonly #rules: Rules;
  /** By key: the path as the pattern wrote it. The key of a pattern for directories alone ends with a slash. */
  readonly #unmatched = new Map<string, string>();
  /** By number: those with wildcards, each with the path that comes before its first wildcard. */
  readonly #wildcards = new Map<number, { pattern: string; start: string }>();
  readonly #requiresAll: boolean;
  /** The keys of the paths for which a failure has been reported already. */
  readonly #failed = new Set<string>();

  /** Unless `requiresAll`, a pattern with wildcards that matches nothing only causes a warning. */
  constructor(rules: Rules, requiresAll: boolean) {
    const { patterns, cwd } = rules.plan.glob!;
    this.#rules = rules;
    this.#requiresAll = requiresAll;
    for (const [number, pattern] of expandBraces(patterns).entries()) {
      if (pattern === '') continue;
      const { absolute, lead, segments, trailingSlash } = parsePattern(pattern);
      const names = leadingNames(segments);
      const shown = [absolute ? '/' : lead, ...names].reduce(joinPath);
      const path = posix.resolve(cwd, shown);
      const slash = trailingSlash && shown !== '/' ? '/' : '';
      if (names.length < segments.length) this.#wildcards.set(number, { pattern, start: path });
      else this.#unmatched.set(this.#keyOf(path) + slash, shown + slash);
    }
    if (requiresAll || this.#unmatched.size > 0) return;
    emitWarning(
      'WIDEWALK_NOTHING_REQUIRED',
      `every pattern has a wildcard, so no file is required to exist; use braces, as in {0..9}, or ${USE_ALL}`,
    );
  }

  #keyOf(path: string): string {
    const plain = posix.resolve(path);
    return this.#rules.plan.glob!.ignoreCase ? plain.toLowerCase() : plain;
  }

  note({ matched = [], matchedPatterns = [], failures }: TaskResult): void {
    for (const number of matchedPatterns) this.#wildcards.delete(number);
    for (const path of matched) {
      const key = this.#keyOf(path);
      this.#unmatched.delete(key);
      if (path.endsWith('/')) this.#unmatched.delete(`${key}/`);
    }
    for (const { root, path, vanished } of failures) {
      if (!vanished) this.#failed.add(this.#keyOf(joinPath(this.#rules.plan.roots[root].path, path)));
    }
  }

  #hasFailed(key: string): boolean {
    for (let path = posix.resolve(key); this.#failed.size > 0; path = posix.dirname(path)) {
      if (this.#failed.has(path)) return true;
      if (path === '/') break;
    }
    return false;
  }

  /** What the caller has chosen to leave out is never looked for. */
  #isLeftOut(path: string): boolean {
    const { exclusions, ignoreRules, plan } = this.#rules;
    const { cwd } = plan.glob!;
    const [directory, name] = [posix.dirname(path), posix.basename(path)];
    const state = exclusions?.stateAt(directory, cwd);
    if (exclusions && (!state || exclusions.tree.step(state, name) & REPORT)) return true;
    if (!ignoreRules || !isWithin(directory, cwd)) return false;
    const below = pathBelow(directory, cwd);
    return ignoreRules.hidesDirectory(below) || (ignoreRules.hiddenMarks(below, name) & REPORT) !== 0;
  }

  /** The patterns with wildcards that found nothing, although all that they could match was looked at. */
  #fruitless(): string[] {
    const aboveFailures = new Set<string>();
    for (let path of this.#failed) for (; !aboveFailures.has(path); path = posix.dirname(path)) aboveFailures.add(path);
    const { cwd } = this.#rules.plan.glob!;
    const isExcused = (start: string): boolean =>
      aboveFailures.has(this.#keyOf(start)) ||
      this.#hasFailed(this.#keyOf(start)) ||
      (!isWithin(cwd, start) && this.#isLeftOut(start));
    return [
      ...new Set([...this.#wildcards.values()].flatMap(({ pattern, start }) => (isExcused(start) ? [] : pattern))),
    ];
  }

  *missing(): Generator<WalkError> {
    const { cwd, absolute } = this.#rules.plan.glob!;
    const failure = (path: string, reason: string): WalkError =>
      new WalkError({ ...describeErrno(ENOENT), reason, syscall: 'glob', path });
    for (const [key, shown] of this.#unmatched) {
      const full = posix.resolve(cwd, shown);
      if (this.#hasFailed(key) || this.#isLeftOut(full)) continue;
      yield failure(absolute ? full : shown, 'missing, or it fails a filter');
    }
    const fruitless = this.#fruitless();
    if (this.#requiresAll) {
      for (const pattern of fruitless) yield failure(pattern, 'nothing matches, or all matches fail a filter');
    } else if (fruitless.length > 0) {
      const named = fruitless.slice(0, MAX_NAMED_PATTERNS).map((pattern) => `'${pattern}'`);
      const more = fruitless.length > named.length ? ` and ${fruitless.length - named.length} more` : '';
      emitWarning('WIDEWALK_NO_MATCH', `nothing matches ${named.join(', ')}${more}; use ${USE_ALL}`);
    }
  }
}
