/** The direct client cannot be used, or cannot go on. The message is the cause that the warning names. */
export class Unusable extends Error {}

/** A new connection may do better. */
export class ConnectionLost extends Unusable {}

/** The server has answered, and asks for another try. */
export class NotYet extends ConnectionLost {}

/** The server does not accept this client. */
export class Refused extends Unusable {}

export class MalformedReply extends Unusable {
  constructor(detail: string) {
    super(`the server sent a malformed reply: ${detail}`);
  }
}

/** The statuses of NFSv3 (RFC 1813), MOUNT and NFSv4.1 (RFC 8881) share their numbers. */
export const OK = 0;
const PERM = 1;
export const NOENT = 2;
export const ACCESS = 13;
export const STALE = 70;
/** JUKEBOX, in NFSv3. */
export const DELAY = 10_008;
export const GRACE = 10_013;

const STATUS_NAMES = new Map([
  [PERM, 'PERM'],
  [NOENT, 'NOENT'],
  [5, 'IO'],
  [ACCESS, 'ACCESS'],
  [STALE, 'STALE'],
  [10_004, 'NOTSUPP'],
  [DELAY, 'DELAY'],
  [10_016, 'WRONGSEC'],
  [10_021, 'MINOR_VERS_MISMATCH'],
  [10_052, 'BADSESSION'],
]);

export function describeStatus(status: number): string {
  return STATUS_NAMES.get(status) ?? `status ${status}`;
}

/** For a status that the client cannot do without. NFS-Ganesha hides an export from a client that it refuses. */
export function failureOf(request: string, status: number): Unusable {
  const message = `the server answered ${request} with ${describeStatus(status)}`;
  return [PERM, NOENT, ACCESS].includes(status) ? new Refused(message) : new Unusable(message);
}
