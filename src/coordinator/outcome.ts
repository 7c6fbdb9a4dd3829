import { joinPath } from '../../workers/protocol/names.js';
import type { Failure, Root } from '../../workers/protocol/task.js';
import { IncompleteWalkError, WalkError } from './errors.js';

const MAX_KEPT_ERRORS = 100;

export function errorOf(failure: Failure, roots: Root[]): WalkError {
  return new WalkError({ ...failure, path: joinPath(roots[failure.root].shown, failure.path) || '.' });
}

/** What the caller has been given so far, and what it has missed. No failure leaves here unheard. */
export class Outcome {
  entries = 0;
  directories = 0;
  failures = 0;
  readonly #kept: WalkError[] = [];
  readonly #onError?: (error: WalkError) => void;

  constructor(onError?: (error: WalkError) => void) {
    this.#onError = onError;
  }

  report(error: WalkError): void {
    if (!error.vanished && this.failures++ < MAX_KEPT_ERRORS) this.#kept.push(error);
    this.#onError?.(error);
  }

  /** Throws if the failure is that of a root that the caller named. */
  reportFailure(failure: Failure, roots: Root[]): void {
    const error = errorOf(failure, roots);
    if (failure.path === '' && failure.scope === 'unopened' && !roots[failure.root].optional) throw error;
    this.report(error);
  }

  /** Throws if there were failures and no `onError` to hear of them. */
  conclude(partial?: unknown): void {
    if (this.failures > 0 && !this.#onError) throw new IncompleteWalkError(this.failures, this.#kept, partial);
  }
}
