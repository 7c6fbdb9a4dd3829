import { load } from './load.js';

const { move, transferableSymbol, valueSymbol } = load<typeof import('piscina')>('piscina');

/** Has these bytes of a reply, each of which has a buffer to itself, change threads without a copy. */
export function movable(reply: object, bytes: (Uint8Array | undefined)[]): object {
  const buffers = bytes.filter((each) => each !== undefined).map(({ buffer }) => buffer);
  return move({ [transferableSymbol]: buffers, [valueSymbol]: reply } as never);
}
