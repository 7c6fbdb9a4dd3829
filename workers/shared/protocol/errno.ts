import { constants } from 'node:os';

const known = constants.errno;

/** What a network or a damaged disk can give on Linux, and Node has no name or no text for. */
const UNUSUAL = new Map<number, [code: string, text: string]>([
  [52, ['EBADE', 'invalid exchange']],
  [66, ['EREMOTE', 'object is remote']],
  [67, ['ENOLINK', 'link has been severed']],
  [70, ['ECOMM', 'communication error on send']],
  [74, ['EBADMSG', 'bad message']],
  [77, ['EBADFD', 'file descriptor in bad state']],
  [78, ['EREMCHG', 'remote address changed']],
  [102, ['ENETRESET', 'network dropped connection on reset']],
  [108, ['ESHUTDOWN', 'cannot send after transport endpoint shutdown']],
  [112, ['EHOSTDOWN', 'host is down']],
  [116, ['ESTALE', 'stale file handle']],
  [117, ['EUCLEAN', 'structure needs cleaning']],
  [121, ['EREMOTEIO', 'remote I/O error']],
  [122, ['EDQUOT', 'disk quota exceeded']],
  [123, ['ENOMEDIUM', 'no medium found']],
  [124, ['EMEDIUMTYPE', 'wrong medium type']],
  [126, ['ENOKEY', 'required key not available']],
  [127, ['EKEYEXPIRED', 'key has expired']],
  [128, ['EKEYREVOKED', 'key has been revoked']],
  [129, ['EKEYREJECTED', 'key was rejected by service']],
  [133, ['EHWPOISON', 'memory page has hardware error']],
  [521, ['EBADHANDLE', 'illegal NFS file handle']],
  [523, ['EBADCOOKIE', 'cookie is stale']],
  [524, ['ENOTSUPP', 'operation is not supported']],
  [526, ['ESERVERFAULT', 'an untranslatable error occurred on the server']],
  [527, ['EBADTYPE', 'type not supported by the server']],
  [528, ['EJUKEBOX', 'the server will not complete the request in time']],
]);

/** Negative, as a kernel answers them. */
export const EACCES = -known.EACCES;
export const EAGAIN = -known.EAGAIN;
export const EINTR = -known.EINTR;
export const EIO = -known.EIO;
export const ELOOP = -known.ELOOP;
export const ENAMETOOLONG = -known.ENAMETOOLONG;
export const ENOENT = -known.ENOENT;
export const ENOTDIR = -known.ENOTDIR;
export const ESTALE = -(known.ESTALE ?? known.EIO);

/** Verdicts of our own, apart from every errno so that none is retried. Indexes store them, so none may change. */
export const UNANSWERED = -100_001;
export const CANCELLED = -100_002;
export const CHANGED = -100_003;
export const REPEATING = -100_004;
export const LINK_LOOP = -100_005;
export const OUT_OF_BOUNDS = -100_006;
export const ROOT_LOST = -100_007;
export const RENAMED = -100_008;
export const STILL_LISTED = -100_009;
export const REMOUNTED = -100_010;
export const SAME_INODE = -100_011;
/** Shown to be gone: the one verdict that is no failure, unless the walk is strict. */
export const VANISHED = -100_012;
export const OUTSIDE_INDEX = -100_013;
export const BEYOND_INDEX = -100_014;
export const BEHIND_LINK = -100_015;
export const OFF_THE_INDEX = -100_016;
export const EXCLUDED_FROM_INDEX = -100_017;
export const TOO_DEEP_FOR_INDEX = -100_018;
export const NOT_RULES = -100_019;
export const LINKED_RULES = -100_020;

const ENODATA = -(known.ENODATA ?? known.EIO);

const VERDICTS = new Map<number, [errno: number, reason: string]>([
  [UNANSWERED, [-known.ETIMEDOUT, 'no answer within the timeout']],
  [CANCELLED, [-known.ECANCELED, 'cancelled']],
  [CHANGED, [ESTALE, 'the directory changed while its listing was being resumed']],
  [REPEATING, [ELOOP, 'the listing repeats itself']],
  [LINK_LOOP, [ELOOP, 'the directory is one of its own ancestors']],
  [OUT_OF_BOUNDS, [EACCES, "outside the server's roots"]],
  [ROOT_LOST, [ESTALE, 'the root was moved, replaced or unmounted during the walk']],
  [RENAMED, [ENOENT, 'the directory was renamed during the walk']],
  [STILL_LISTED, [ENOENT, 'it is still listed, but cannot be reached']],
  [REMOUNTED, [ESTALE, 'a file system was mounted or unmounted here during the walk']],
  [SAME_INODE, [ELOOP, 'the directory has the inode number of an ancestor, and may or may not be the same']],
  [OUTSIDE_INDEX, [ENODATA, 'the index cannot know, since this is outside its root (see --from-root, or fromRoot)']],
  [BEYOND_INDEX, [ENODATA, 'the index cannot know, since this is beyond its depth']],
  [BEHIND_LINK, [ENODATA, 'the index cannot know, since this is behind a link that it did not follow']],
  [OFF_THE_INDEX, [ENODATA, 'the index cannot know, since it kept to one file system']],
  [EXCLUDED_FROM_INDEX, [ENODATA, 'the index cannot know, since it excluded this']],
  [TOO_DEEP_FOR_INDEX, [ENAMETOOLONG, 'too deep for an index, whose limit is 128 MiB for the paths of all levels']],
  [NOT_RULES, [-known.EILSEQ, 'its rules are not obeyed; save it as UTF-8, with LF or CRLF, and within 64 MiB']],
  [LINKED_RULES, [ELOOP, 'its rules are not obeyed, since git does not follow a link to them']],
  [VANISHED, [ENOENT, 'deleted, or moved elsewhere, during the walk']],
]);

const EREMOTEIO = -121;
export const EBADCOOKIE = -523;
const EJUKEBOX = -528;

const TRANSIENT = new Set([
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

/** The pauses before each retry of a call that failed with a transient error. */
export const BACK_OFF_MS = [5, 25, 125, 500];

export function isTransient(errno: number): boolean {
  return TRANSIENT.has(errno);
}

/** Nothing is there, or no directory, or a link that may not be followed. */
export function isAbsent(answer: number): boolean {
  return answer === ENOENT || answer === ENOTDIR || answer === ELOOP;
}

export function describeErrno(answer: number): { code: string; errno: number; reason?: string } {
  const [errno, reason] = VERDICTS.get(answer) ?? [answer];
  const unusual = process.platform === 'linux' ? UNUSUAL.get(-errno) : undefined;
  const code = unusual?.[0] ?? Object.entries(known).find(([, number]) => number === -errno)?.[0] ?? 'UNKNOWN';
  return { code, errno, reason: reason ?? unusual?.[1] };
}

/** The answer that an error from `node:fs` stands for. Any other error is a fault of ours, and is thrown on. */
export function errnoOf(error: unknown): number {
  const { code, errno } = error as NodeJS.ErrnoException;
  // Node's permission model.
  if (code === 'ERR_ACCESS_DENIED') return EACCES;
  if (typeof errno !== 'number') throw error;
  return code !== undefined && code in known ? -known[code as keyof typeof known] : errno;
}
