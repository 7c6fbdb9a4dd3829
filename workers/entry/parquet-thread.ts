/** The thread that turns packed entries into a Parquet file. It is started only when one is asked for. */
import { parentPort, threadId } from 'node:worker_threads';
import { ParquetTable } from '../engine/collect/parquet-table.js';
import type { ParquetOrder, ParquetReply } from '../shared/protocol/parquet-messages.js';

let table: ParquetTable;

export default function obey(order: ParquetOrder): ParquetReply {
  if (order.kind === 'begin') table = new ParquetTable(order.columns, order.sort);
  else if (order.kind === 'add') for (const pack of order.packs) table.add(pack);
  else if (order.kind === 'sort') table.sort();
  else table.end();
  return { bytes: table.takeBytes(), notUtf8: table.notUtf8 };
}

parentPort?.postMessage(threadId);
