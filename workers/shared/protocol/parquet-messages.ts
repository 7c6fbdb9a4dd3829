/** The messages to and from the thread that writes Parquet. */

import type { Order } from '../names/order.js';
import type { Column } from './columns.js';
import type { PackedEntries } from './task.js';

/** What the thread that writes Parquet is told. Each order is answered with the next bytes of the file. */
export type ParquetOrder =
  | { kind: 'begin'; columns: Column[]; sort: Order | false }
  | { kind: 'add'; packs: PackedEntries[] }
  /** All rows have come that are to be sorted together. */
  | { kind: 'sort' }
  | { kind: 'end' };

export interface ParquetReply {
  bytes: Uint8Array;
  /** Paths so far that are not UTF-8. */
  notUtf8: number;
}
