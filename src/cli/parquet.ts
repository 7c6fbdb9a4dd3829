import type { ParquetOrder, ParquetReply } from '../../workers/protocol/columns.js';
import { bulkOf } from '../../workers/protocol/task.js';
import { PoolThread } from '../../workers/system/threads.js';
import { Destination } from './destination.js';

/** So many groups of results may be on their way to the thread. */
const MAX_ORDERS = 4;

/** Has a thread of its own write Parquet, so that the one that coordinates is free. */
export class ParquetOutput {
  notUtf8 = 0;
  readonly #thread = new PoolThread<ParquetOrder>('widewalk-parquet.cjs', {});
  readonly #replies: Promise<ParquetReply>[] = [];
  readonly #destination: Destination;

  constructor(destination: Destination) {
    this.#destination = destination;
  }

  async send(order: ParquetOrder): Promise<void> {
    const reply = this.#thread.run<ParquetReply>(
      order,
      order.kind === 'add' ? order.packs.flatMap((entries) => bulkOf({ entries })) : [],
    );
    // It is awaited in its turn.
    reply.catch(() => {});
    this.#replies.push(reply);
    while (this.#replies.length > (order.kind === 'end' ? 0 : MAX_ORDERS)) {
      const { bytes, notUtf8 } = await this.#replies.shift()!;
      this.notUtf8 = notUtf8;
      await this.#destination.write([bytes]);
    }
  }
}
