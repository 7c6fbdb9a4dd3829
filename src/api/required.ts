/** The option `mustExist`. */
import { posix } from 'node:path';
import { expandBraces, literalOf, parsePattern, type Rules } from '../../workers/calling-thread.js';
import { isWithin, joinPath, pathBelow } from '../../workers/names/paths.js';
import { describeErrno, ENOENT } from '../../workers/protocol/errno.js';
import { REPORT } from '../../workers/protocol/kinds.js';
import type { TaskResult } from '../../workers/protocol/task.js';
import { WalkError } from '../coordinator/errors.js';
import type { Checklist } from '../coordinator/traversal.js';

const AS_TYPED = { dot: true, ignoreCase: false };

/** The patterns without wildcards that have not matched yet. */
export class RequiredPaths implements Checklist {
  readonly #rules: Rules;
  /** By key: the path as the pattern wrote it. The key of a pattern for directories alone ends with a slash. */
  readonly #unmatched = new Map<string, string>();
  /** The keys of the paths for which a failure has been reported already. */
  readonly #failed = new Set<string>();

  constructor(rules: Rules) {
    const { patterns, cwd } = rules.plan.glob!;
    this.#rules = rules;
    for (const pattern of expandBraces(patterns)) {
      const { absolute, lead, segments, trailingSlash } = parsePattern(pattern);
      const names = segments.map((segment) => (segment === '**' ? undefined : literalOf(segment, AS_TYPED)));
      if (pattern === '' || names.includes(undefined)) continue;
      const shown = [absolute ? '/' : lead, ...(names as string[])].reduce(joinPath) || '/';
      const slash = trailingSlash && shown !== '/' ? '/' : '';
      this.#unmatched.set(this.#keyOf(posix.resolve(cwd, shown)) + slash, shown + slash);
    }
  }

  get isEmpty(): boolean {
    return this.#unmatched.size === 0;
  }

  #keyOf(path: string): string {
    const plain = posix.resolve(path);
    return this.#rules.plan.glob!.ignoreCase ? plain.toLowerCase() : plain;
  }

  note({ matched = [], failures }: TaskResult): void {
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

  *missing(): Generator<WalkError> {
    const { cwd, absolute } = this.#rules.plan.glob!;
    for (const [key, shown] of this.#unmatched) {
      const full = posix.resolve(cwd, shown);
      if (this.#hasFailed(key) || this.#isLeftOut(full)) continue;
      const reason = 'missing, or it fails a filter';
      yield new WalkError({ ...describeErrno(ENOENT), reason, syscall: 'glob', path: absolute ? full : shown });
    }
  }
}
