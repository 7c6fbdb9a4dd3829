import type { ParquetOrder, ParquetReply } from '../../workers/protocol/columns.js';
import { bulkOf } from '../../workers/protocol/task.js';
import { PoolThread } from '../../workers/system/threads.js';

/** So many groups of results may be on their way to the thread. */
const MAX_ORDERS = 4;

/** The thread looks up owners, so it needs this process's environment; but not what that has Node preload. */
function environment(): NodeJS.ProcessEnv {
  const { NODE_OPTIONS: _, ...rest } = process.env;
  return rest;
}

/** Has a thread of its own write Parquet, so that the one that coordinates is free. */
export class ParquetOutput {
  notUtf8 = 0;
  readonly #thread = new PoolThread<ParquetOrder>('widewalk-parquet.cjs', { env: environment() });
  readonly #replies: Promise<ParquetReply>[] = [];
  readonly #write: (parts: Uint8Array[]) => Promise<void>;

  constructor(write: (parts: Uint8Array[]) => Promise<void>) {
    this.#write = write;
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
      await this.#write([bytes]);
    }
  }
}
