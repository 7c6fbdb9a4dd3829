import { availableParallelism } from 'node:os';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { frameHead, FrameReader } from '../build/workers/protocol/frames.js';
import { checkout, node, run } from './support/run.js';
import { plant, property } from './support/trees.js';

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

test('parked threads take no call, and take those that wait behind hung ones when they are woken', async () => {
  const threads = Math.min(24 * availableParallelism(), 1024);
  const body = `
    import fs from 'node:fs/promises';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { Governor } from '${checkout}/build/workers/helper/governor.js';
    const governor = new Governor(${threads});
    for (let turn = 0; turn < 10; turn++) governor.adapt(true);
    await fs.stat('/');
    for (let hung = 0; hung < ${threads} - 1; hung++) fs.open('${plant(['fifo |'])}/fifo');
    const behind = fs.stat('/').then(() => 'answered');
    console.log(await Promise.race([behind, sleep(300, 'waiting')]));
    governor.wakeAll();
    console.log(await behind);
    process.kill(process.pid, 'SIGKILL');`;
  const { stdout } = await run(['env', `UV_THREADPOOL_SIZE=${threads}`, node, '--input-type=module', '-e', body]);
  expect(stdout).toBe('waiting\nanswered\n');
});
