import type { ParquetOrder, ParquetReply } from '../../../workers/shared/protocol/parquet-messages.js';
import { bulkOf } from '../../../workers/shared/protocol/task.js';
import { load } from '../../../workers/shared/system/load.js';
import { scriptPath } from '../../../workers/shared/system/scripts.js';
import { takeWorkers } from '../../../workers/shared/system/thread-budget.js';
import { PoolThread, ThisThread, type Thread } from '../../../workers/shared/system/threads.js';

const SCRIPT = 'widewalk-parquet.cjs';

/** This many groups of results may be on their way to the thread. */
const MAX_ORDERS = 4;

/** The thread looks up owners, so it needs this process's environment; but not what that has Node preload. */
function environment(): NodeJS.ProcessEnv {
  const { NODE_OPTIONS: _, ...rest } = process.env;
  return rest;
}

function openThread(): Thread<ParquetOrder> {
  if (takeWorkers(1).count > 0) return new PoolThread(SCRIPT, { env: environment() });
  return new ThisThread(load<{ default(order: ParquetOrder): ParquetReply }>(scriptPath(SCRIPT)).default);
}

/** Writes Parquet on a thread of its own, if the budget has one, so that the coordinator's thread is free. */
export class ParquetOutput {
  notUtf8 = 0;
  readonly #thread = openThread();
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
