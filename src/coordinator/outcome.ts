import { joinPath } from '../../workers/shared/names/paths.js';
import type { Plan, Root } from '../../workers/shared/protocol/plan.js';
import type { Failure } from '../../workers/shared/protocol/task.js';
import { IncompleteWalkError, WalkError } from './errors.js';

const MAX_KEPT_ERRORS = 100;

export function errorOf(failure: Failure, roots: Root[]): WalkError {
  const { shown, named = '.' } = roots[failure.root];
  return new WalkError({ ...failure, path: joinPath(shown, failure.path) || named });
}

/** What the caller has been given so far, and what it has missed. Every failure reaches `onError` or the final error. */
export class Outcome {
  entries = 0;
  directories = 0;
  failures = 0;
  vanished = 0;
  readonly #plan: Plan;
  readonly #kept: WalkError[] = [];
  readonly #onError?: (error: WalkError) => void;
  readonly #onRootError?: (error: WalkError) => void;
  /** The subtrees for which a failure has been reported. */
  readonly #reportedSubtrees = new Set<string>();

  constructor(plan: Plan, onError?: (error: WalkError) => void, onRootError?: (error: WalkError) => void) {
    this.#onRootError = onRootError;
    this.#plan = plan;
    this.#onError = onError;
  }

  report(error: WalkError): void {
    if (error.vanished) this.vanished++;
    if (isShort(error, this.#plan) && this.failures++ < MAX_KEPT_ERRORS) this.#kept.push(error);
    this.#onError?.(error);
  }

  /** Reports a failure, unless the same one was reported for a subtree that holds it. */
  reportOnce(failure: Failure): void {
    const { root, code, vanished, subtree = failure.mayRepeat ? failure.path : undefined } = failure;
    if (vanished || subtree !== undefined) {
      const key = (path: string): string => `${root} ${code} ${vanished} ${path}`;
      for (let path = subtree ?? failure.path; ; path = path.slice(0, Math.max(0, path.lastIndexOf('/')))) {
        if (this.#reportedSubtrees.has(key(path))) return;
        if (path === '') break;
      }
      if (subtree !== undefined) this.#reportedSubtrees.add(key(subtree));
    }
    this.report(errorOf(failure, this.#plan.roots));
  }

  /** As `reportOnce`, but throws if the failure is that of a root that the caller named. */
  reportFailure(failure: Failure): void {
    const { roots } = this.#plan;
    const isOfRoot = failure.path === '' && failure.scope === 'unopened' && !roots[failure.root].optional;
    if (!isOfRoot) this.reportOnce(failure);
    else if (this.#onRootError) this.#onRootError(errorOf(failure, roots));
    else throw errorOf(failure, roots);
  }

  /** Throws if there were failures and no `onError` to report them to. */
  conclude(partial?: unknown): void {
    if (this.failures > 0 && !this.#onError) throw new IncompleteWalkError(this.failures, this.#kept, partial);
  }
}

/** Whether a failure makes the result incomplete. */
export function isShort({ vanished }: { vanished: boolean }, { strict }: Plan): boolean {
  return strict || !vanished;
}
