/**
 * node nfs-fuzz.js SEED CASES ROOT
 *
 * Records what the usernfs rig's server answers while the client lists ROOT. Then plays those replies back to new
 * clients, each time with one reply cut or corrupted, and prints how the listings ended.
 */
import { once } from 'node:events';
import net from 'node:net';
import fc from 'fast-check';
import { namesIn } from '../../build/workers/sources/nfs/client.js';
import { Unusable } from '../../build/workers/sources/nfs/faults.js';
import { START } from '../../build/workers/sources/nfs/page.js';
import { serverOf } from '../../build/workers/sources/nfs/server-settings.js';
import { V3Client } from '../../build/workers/sources/nfs/v3.js';
import { V4Client } from '../../build/workers/sources/nfs/v4.js';
import { Volume } from '../../build/workers/sources/nfs/volume.js';
import { Batch } from '../../build/workers/sources/batch.js';
import { Mounts } from '../../build/workers/shared/system/mounts.js';
import { deframe, framed, word } from './nfs-wire.js';

const LOOPBACK = '127.0.0.1';
const PORTS = { 100_003: 2049, 100_005: 20_048 };
const AT_ONCE = 100;

const [seed, cases, root] = process.argv.slice(2);
const mount = new Mounts().holding(root);

/** Lists the root through a server of ours. Gives the names, or the status, or the message of an Unusable. */
async function listThrough(answer) {
  const server = net.createServer((link) =>
    link
      .on('error', () => {})
      .on(
        'data',
        deframe((call) => answer(call, link)),
      ),
  );
  await once(server.listen(0, LOOPBACK), 'listening');
  const { port } = server.address();
  const settings = { ...serverOf(mount), port, mountPort: port, wantsReservedPort: false, replyMs: 3000 };
  const client = new (settings.version === 3 ? V3Client : V4Client)(settings);
  try {
    const handle = await client.descend(await client.root(mount.top), namesIn(root.slice(mount.point.length)));
    const batch = new Batch();
    const request = { operation: 'list', volume: new Volume(), handle, name: '', from: START, maxBytes: 32_768, batch };
    const page = await new Promise((onAnswer, onFailure) =>
      client.send({ ...request, retries: 0, onAnswer, onFailure }),
    );
    if (typeof page === 'number') return { status: page };
    // Whatever was decoded must be well-formed for the code that reads it next.
    const names = Array.from({ length: batch.count }, (_, entry) => batch.name(entry));
    if (names.some((name) => /^\.{0,2}$|\//.test(name) || name.includes('\0'))) throw new Error('a bad page');
    return { names };
  } catch (error) {
    if (!(error instanceof Unusable)) throw error;
    return { message: error.message };
  } finally {
    await client.close();
    server.close();
  }
}

const replies = [];
const upstreams = new Map();
/** The xids in the order of the calls, which is the order in which replies are played back. */
const xids = [];
const { names } = await listThrough((call, link) => {
  if (!upstreams.has(link)) {
    const onReply = (reply) => (replies[xids.lastIndexOf(reply.readUInt32BE())] = reply) && link.write(framed(reply));
    upstreams.set(link, net.connect(PORTS[call.readUInt32BE(12)], LOOPBACK).unref().on('data', deframe(onReply)));
  }
  xids.push(call.readUInt32BE());
  upstreams.get(link).write(framed(call));
});

const place = fc.nat().map((number) => Math.imul(number, 0x9e3779b1) >>> 8);
const damage = fc.oneof(
  place.map((at) => (reply) => reply.subarray(0, at % reply.length)),
  fc.tuple(place, fc.nat(255)).map(
    ([at, byte]) =>
      (reply) =>
        reply.fill(byte, at % reply.length, (at % reply.length) + 1),
  ),
  fc
    .tuple(place, fc.constantFrom(0, 1, 2, 255, 1025, 10_008, 2 ** 20, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 4, 2 ** 32 - 1))
    .map(([at, value]) => (reply) => {
      word(value).copy(reply, (at % reply.length) & ~3);
      return reply;
    }),
);
const longest = replies.reduce((best, reply, at) => (reply.length > replies[best].length ? at : best), 0);
const victims = fc.oneof(fc.constant(longest), fc.nat(longest));

function replay([victim, harm]) {
  let next = 0;
  return listThrough((call, link) => {
    if (next >= replies.length) return link.destroy();
    const reply = Buffer.concat([call.subarray(0, 4), replies[next].subarray(4)]);
    link.write(framed(next++ === victim ? harm(reply) : reply));
  });
}

const unharmed = await replay([-1]);
const queue = fc.sample(fc.tuple(victims, damage), { seed: Number(seed), numRuns: Number(cases) });
const outcomes = { listed: 0, declined: 0, malformed: 0, otherwiseUnusable: 0 };
await Promise.all(
  Array.from({ length: AT_ONCE }, async () => {
    while (queue.length > 0) {
      const { status, message } = await replay(queue.pop());
      if (message) outcomes[message.includes('malformed') ? 'malformed' : 'otherwiseUnusable']++;
      else outcomes[status ? 'declined' : 'listed']++;
    }
  }),
);
console.log(JSON.stringify({ names, unharmed, outcomes, peakMegabytes: process.resourceUsage().maxRSS / 1024 }));
