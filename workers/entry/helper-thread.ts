/** What a Piscina thread of the helper process runs. */
import { parentPort, threadId } from 'node:worker_threads';
import { ListingThread } from '../helper/listing-thread.js';
import type { ThreadOrder } from '../helper/thread-messages.js';
import { movable } from '../shared/system/movable.js';
import { thread } from '../shared/system/thread.js';

const listing = new ListingThread((calls) => parentPort!.postMessage(calls));

export default async function obey(order: ThreadOrder): Promise<object | void> {
  const parts = await listing.obey(order);
  if (parts) return movable(parts, parts.slice(1));
}

thread.id = threadId;
parentPort?.postMessage(threadId);
