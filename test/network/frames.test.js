import fc from 'fast-check';
import { expect, test } from 'vitest';
import { frameHead, FrameReader } from '../../build/workers/shared/protocol/frames.js';
import { property } from '../support/trees.js';

test('frames arrive whole, however the stream is cut', () => {
  const frames = fc.array(fc.array(fc.uint8Array({ maxLength: 20 }), { maxLength: 4 }), { maxLength: 5 });
  return property(200, frames, fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 }), (sent, sizes) => {
    const received = [];
    const reader = new FrameReader((parts) => received.push(parts.map((part) => new Uint8Array(part))));
    const stream = Buffer.concat(sent.flatMap((parts) => [frameHead(parts), ...parts]));
    for (let at = 0, turn = 0; at < stream.length;)
      reader.push(stream.subarray(at, (at += sizes[turn++ % sizes.length])));
    expect(received).toEqual(sent);
  });
});
