import type { Batch } from '../../sources/batch.js';
import type { Position } from '../../shared/protocol/task.js';

export const START_OF_LISTING: Position = { delivered: 0, digest: [0, 0], landmark: [0, 0] };

/**
 * The position after the first `count` entries of a batch. The digest is a sum of two hashes of each name, so it
 * stands for a set of names in flat memory.
 *
 * Gives nothing if the listing has begun to repeat. As in Brent's cycle search, the landmark is the record at each
 * power of two, so a cycle of any length is found within three laps.
 */
export function advance(position: Position, batch: Batch, count: number): Position | undefined {
  const { view, offsets, lengths } = batch;
  let { delivered } = position;
  let [sumA, sumB] = position.digest;
  let [landmarkA, landmarkB] = position.landmark;
  for (let entry = 0; entry < count; entry++) {
    let a = lengths[entry];
    let b = ~a;
    for (let at = offsets[entry], left = lengths[entry]; left > 0; at += 4, left -= 4) {
      const word = left < 4 ? view.getInt32(at, true) & ((1 << (left * 8)) - 1) : view.getInt32(at, true);
      a = Math.imul(a ^ word, 0x85ebca6b);
      a ^= a >>> 15;
      b = Math.imul(b + word, 0xc2b2ae35);
      b ^= b >>> 13;
    }
    sumA = (sumA + a) | 0;
    sumB = (sumB + b) | 0;
    if (a === landmarkA && (b ^ batch.cookieHash(entry)) === landmarkB) return undefined;
    delivered++;
    if ((delivered & (delivered - 1)) === 0) {
      landmarkA = a;
      landmarkB = b ^ batch.cookieHash(entry);
    }
  }
  return { delivered, digest: [sumA, sumB], landmark: [landmarkA, landmarkB] };
}

export function holdSameNames(a: Position, b: Position): boolean {
  return a.delivered === b.delivered && a.digest[0] === b.digest[0] && a.digest[1] === b.digest[1];
}
