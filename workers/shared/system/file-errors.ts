import { describeErrno } from '../protocol/errno.js';

/** The cause of an error from `node:fs`, without the path, which may be that of a temporary file. */
export function describeFileError(error: unknown): string {
  const { code, errno, message } = error as NodeJS.ErrnoException;
  // Node has no name for EDQUOT, ESTALE and other errors of network file systems.
  const unusual = errno === undefined ? undefined : describeErrno(errno);
  if (unusual?.reason) return `${unusual.code}: ${unusual.reason}`;
  return code ? message.split(',')[0] : message;
}
