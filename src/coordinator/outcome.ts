import { joinPath } from '../../workers/names/paths.js';
import type { Plan, Root } from '../../workers/protocol/plan.js';
import type { Failure } from '../../workers/protocol/task.js';
import { IncompleteWalkError, WalkError } from './errors.js';

const MAX_KEPT_ERRORS = 100;

export function errorOf(failure: Failure, roots: Root[]): WalkError {
  const { shown, named = '.' } = roots[failure.root];
  return new WalkError({ ...failure, path: joinPath(shown, failure.path) || named });
}

/** What the caller has been given so far, and what it has missed. No failure leaves here unheard. */
export class Outcome {
  entries = 0;
  directories = 0;
  failures = 0;
  vanished = 0;
  readonly #plan: Plan;
  readonly #kept: WalkError[] = [];
  readonly #onError?: (error: WalkError) => void;
  /** The subtrees whose fate has been told. */
  readonly #told = new Set<string>();

  constructor(plan: Plan, onError?: (error: WalkError) => void) {
    this.#plan = plan;
    this.#onError = onError;
  }

  report(error: WalkError): void {
    if (error.vanished) this.vanished++;
    if (isShort(error, this.#plan) && this.failures++ < MAX_KEPT_ERRORS) this.#kept.push(error);
    this.#onError?.(error);
  }

  /** Reports a failure, unless the same has been said of a subtree that holds it. */
  tell(failure: Failure): void {
    const { root, code, vanished, subtree } = failure;
    if (vanished || subtree !== undefined) {
      const key = (path: string): string => `${root} ${code} ${vanished} ${path}`;
      for (let path = subtree ?? failure.path; ; path = path.slice(0, Math.max(0, path.lastIndexOf('/')))) {
        if (this.#told.has(key(path))) return;
        if (path === '') break;
      }
      if (subtree !== undefined) this.#told.add(key(subtree));
    }
    this.report(errorOf(failure, this.#plan.roots));
  }

  /** As `tell`, but throws if the failure is that of a root that the caller named. */
  reportFailure(failure: Failure): void {
    const { roots } = this.#plan;
    if (failure.path === '' && failure.scope === 'unopened' && !roots[failure.root].optional)
      throw errorOf(failure, roots);
    this.tell(failure);
  }

  /** Throws if there were failures and no `onError` to hear of them. */
  conclude(partial?: unknown): void {
    if (this.failures > 0 && !this.#onError) throw new IncompleteWalkError(this.failures, this.#kept, partial);
  }
}

/** Whether a result counts as incomplete for this. */
export function isShort({ vanished }: { vanished: boolean }, { strict }: Plan): boolean {
  return strict || !vanished;
}
