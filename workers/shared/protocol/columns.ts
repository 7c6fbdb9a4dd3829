/** The columns of an inventory. */

import { ATIME, BLOCKS, CTIME, DEV_MAJOR, GID, INO, MODE, MTIME, NLINK, SIZE, UID } from './statx.js';

export const NAME_COLUMNS = ['path', 'name', 'type', 'depth', 'path_bytes'] as const;
export const STAT_COLUMNS = [
  'size',
  'blocks',
  'mode',
  'uid',
  'gid',
  'nlink',
  'ino',
  'dev',
  'atime',
  'mtime',
  'ctime',
] as const;
export const COLUMNS = [...NAME_COLUMNS, ...STAT_COLUMNS, 'owner', 'group'] as const;

export type Column = (typeof COLUMNS)[number];

export function needsStat(column: Column): boolean {
  return !(NAME_COLUMNS as readonly Column[]).includes(column);
}

/** Whether a table with these columns loses the bytes of a name that is not UTF-8. */
export function losesBytes(columns: Column[]): boolean {
  return (columns.includes('path') || columns.includes('name')) && !columns.includes('path_bytes');
}

/** Where each column that is one field lies in struct statx. */
export const FIELD_OFFSETS: Partial<Record<Column, number>> = {
  size: SIZE,
  blocks: BLOCKS,
  mode: MODE,
  uid: UID,
  gid: GID,
  owner: UID,
  group: GID,
  nlink: NLINK,
  ino: INO,
  dev: DEV_MAJOR,
  atime: ATIME,
  mtime: MTIME,
  ctime: CTIME,
};
