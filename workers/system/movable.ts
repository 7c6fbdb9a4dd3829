import { bulkOf, type TaskResult } from '../protocol/task.js';
import { load } from './load.js';

const { move, transferableSymbol, valueSymbol } = load<typeof import('piscina')>('piscina');

/** Has a result's packed bytes, and these others, change threads without a copy. */
export function movable(result: TaskResult, others: (Uint8Array | undefined)[] = []): object {
  const buffers = [...bulkOf(result), ...others].filter((bytes) => bytes !== undefined).map(({ buffer }) => buffer);
  return move({ [transferableSymbol]: buffers, [valueSymbol]: result } as never);
}
