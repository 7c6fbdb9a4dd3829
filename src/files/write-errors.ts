import { describeFileError } from '../../workers/shared/system/file-errors.js';

/** Is called with what is worth saying, but is no failure. */
export type Warn = (code: string, message: string) => void;

export const emitWarning: Warn = (code, message) => process.emitWarning(message, { code });

/** `name` is the file as the user gave it. `outcome` says what became of the result. */
export function cannotWrite(name: string, error: unknown, outcome = ''): Error {
  const { code } = error as NodeJS.ErrnoException;
  return Object.assign(new Error(`cannot write '${name}': ${describeFileError(error)}${outcome}`, { cause: error }), {
    code,
  });
}

/** Resolves to undefined if the call fails with one of these codes. */
export function ignoring<Value>(pending: Promise<Value>, ...codes: string[]): Promise<Value | undefined> {
  return pending.catch((error: NodeJS.ErrnoException) =>
    codes.includes(error.code!) ? undefined : Promise.reject(error),
  );
}
