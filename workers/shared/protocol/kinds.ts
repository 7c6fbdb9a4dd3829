/** The byte that describes an entry: its d_type (getdents(2)) in the low half, and flags. */

export const UNKNOWN = 0;
export const FIFO = 1;
export const CHARACTER = 2;
export const DIRECTORY = 4;
export const BLOCK = 6;
export const FILE = 8;
export const SYMLINK = 10;
export const SOCKET = 12;
export const TYPE_BITS = 0x0f;

/** A job was made for it. */
export const ENTERED = 0x10;
/** A link to a directory that is not followed, which os.walk still counts among the directories. */
export const LINKED_DIRECTORY = 0x20;
/** In a sum, which has no use for that flag: a directory that is entered, though the filters do not count it. */
export const UNCOUNTED = LINKED_DIRECTORY;
/** On another file system, with `oneFileSystem`. */
export const FOREIGN = 0x40;
/** One of its own ancestors, or an earlier root of the same sum. */
export const REPEATED = 0x80;

export const TYPE_CODES = {
  file: FILE,
  directory: DIRECTORY,
  symlink: SYMLINK,
  fifo: FIFO,
  socket: SOCKET,
  block: BLOCK,
  character: CHARACTER,
} as const;

/** What may be done with an entry, as far as its name tells. */
export const AS_FILE = 1;
export const AS_DIRECTORY = 2;
export const ENTER = 4;
export const ENTER_LINK = 8;
export const REPORT = AS_FILE | AS_DIRECTORY;
export const DESCEND = ENTER | ENTER_LINK;

export type EntryType = keyof typeof TYPE_CODES;

export const TYPE_NAMES: EntryType[] = [];
for (const [name, code] of Object.entries(TYPE_CODES)) TYPE_NAMES[code] = name as EntryType;
