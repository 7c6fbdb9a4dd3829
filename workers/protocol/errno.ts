import { constants } from 'node:os';

const known = constants.errno;

/** Negative, as a kernel answers them. */
export const EACCES = -known.EACCES;
export const EINTR = -known.EINTR;
export const EIO = -known.EIO;
export const ELOOP = -known.ELOOP;
export const ENAMETOOLONG = -known.ENAMETOOLONG;
export const ENOENT = -known.ENOENT;
export const ENOTDIR = -known.ENOTDIR;
export const ESTALE = -(known.ESTALE ?? known.EIO);

/** Verdicts of our own, apart from every errno so that none is retried. */
export const UNANSWERED = -100_001;
export const CANCELLED = -100_002;
export const CHANGED = -100_003;
export const REPEATING = -100_004;
export const LINK_LOOP = -100_005;
export const OUT_OF_BOUNDS = -100_006;

const VERDICTS = new Map<number, [errno: number, reason: string]>([
  [UNANSWERED, [-known.ETIMEDOUT, 'no answer within the timeout']],
  [CANCELLED, [-known.ECANCELED, 'cancelled']],
  [CHANGED, [ESTALE, 'the directory changed while its listing was being resumed']],
  [REPEATING, [ELOOP, 'the listing repeats itself']],
  [LINK_LOOP, [ELOOP, 'the directory is one of its own ancestors']],
  [OUT_OF_BOUNDS, [EACCES, "outside the server's roots"]],
]);

const EREMOTEIO = -121;
const EBADCOOKIE = -523;
const EJUKEBOX = -528;

const PASSING = new Set([
  ESTALE,
  EINTR,
  EIO,
  EREMOTEIO,
  EBADCOOKIE,
  EJUKEBOX,
  ...(
    [
      'EAGAIN',
      'EBUSY',
      'ECONNABORTED',
      'ECONNRESET',
      'EHOSTUNREACH',
      'EMFILE',
      'ENETUNREACH',
      'ENFILE',
      'ENOMEM',
      'ENOTCONN',
      'ETIMEDOUT',
    ] as const
  ).map((code) => -known[code]),
]);

/** The pauses before each new try of a call that failed in a way that may pass. */
export const BACK_OFF_MS = [5, 25, 125, 500];

export function mayPass(errno: number): boolean {
  return PASSING.has(errno);
}

export function describeErrno(answer: number): { code: string; errno: number; reason?: string } {
  const [errno, reason] = VERDICTS.get(answer) ?? [answer];
  const name = Object.entries(known).find(([, number]) => number === -errno)?.[0];
  return { code: name ?? (errno === EREMOTEIO ? 'EREMOTEIO' : 'UNKNOWN'), errno, reason };
}

/** The answer that an error from `node:fs` stands for. Any other error is a fault of ours, and is thrown on. */
export function errnoOf(error: unknown): number {
  const { code, errno } = error as NodeJS.ErrnoException;
  if (typeof errno !== 'number') throw error;
  return code !== undefined && code in known ? -known[code as keyof typeof known] : errno;
}
