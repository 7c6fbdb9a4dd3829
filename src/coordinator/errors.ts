import { getSystemErrorMap } from 'node:util';
import { describeErrno } from '../../workers/shared/protocol/errno.js';

export interface WalkErrorDetails {
  code: string;
  errno: number;
  syscall: string;
  path: string;
  reason?: string;
  vanished?: boolean;
}

/** One path that could not be read. Its fields are those of an error from `node:fs`. */
export class WalkError extends Error {
  override readonly name = 'WalkError';
  readonly code: string;
  readonly errno: number;
  readonly syscall: string;
  readonly path: string;
  /** It was deleted, or moved elsewhere, during the walk. That is a failure only with `strict`. */
  readonly vanished: boolean;

  constructor({ code, errno, syscall, path, reason, vanished = false }: WalkErrorDetails) {
    const known = describeErrno(errno).reason ?? getSystemErrorMap().get(errno)?.[1];
    super(`${code}: ${reason ?? known ?? `error ${-errno}`}, ${syscall} '${path}'`);
    this.code = code;
    this.errno = errno;
    this.syscall = syscall;
    this.path = path;
    this.vanished = vanished;
  }
}

/** The same error, for another spelling of its path. */
export function renamed(error: WalkError, path: string): WalkError {
  const reason = error.message.slice(`${error.code}: `.length, -`, ${error.syscall} '${error.path}'`.length);
  return new WalkError({ ...error, reason, path });
}

/** The walk gave all that it could, but some paths could not be read. */
export class IncompleteWalkError<Result = unknown> extends Error {
  override readonly name = 'IncompleteWalkError';
  readonly count: number;
  /** The first hundred at most. */
  readonly errors: WalkError[];
  /** What `glob` or `du` would have returned. */
  declare readonly partial?: Result;

  constructor(count: number, errors: WalkError[], partial?: Result) {
    const paths = count === 1 ? '1 path' : `${count} paths`;
    super(`The walk is incomplete: ${paths} could not be read. The first: ${errors[0]?.message}`);
    this.count = count;
    this.errors = errors;
    // Not enumerable, or logging the error would print the whole result.
    Object.defineProperty(this, 'partial', { value: partial });
  }
}
