/** The direct NFS client's decoders, and the rules for when it may be used. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MessageAssembler } from '../../build/workers/sources/nfs/framing.js';
import { PageBuilder } from '../../build/workers/sources/nfs/page.js';
import { isFresh } from '../../build/workers/sources/nfs/reference.js';
import { serverOf } from '../../build/workers/sources/nfs/server-settings.js';
import { readAttributes } from '../../build/workers/sources/nfs/v4-attributes.js';
import { Volume } from '../../build/workers/sources/nfs/volume.js';
import { XdrReader } from '../../build/workers/sources/nfs/xdr.js';
import * as statx from '../../build/workers/shared/protocol/statx.js';
import { Batch } from '../../build/workers/sources/batch.js';
import { Mounts } from '../../build/workers/shared/system/mounts.js';
import { opaque, word } from '../support/nfs-wire.js';
import { needs } from '../support/rigs.js';
import { checkout, jsonOf, node } from '../support/run.js';
import { property, range } from '../support/trees.js';
import { ganesha } from '../support/usernfs.js';

const server = ganesha();

function cutAt(bytes, places) {
  const ends = [...places.map((place) => place % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return ends.map((end, at) => bytes.subarray(ends[at - 1] ?? 0, end));
}

test('messages come out whole, however they are fragmented and split', () => {
  const places = fc.array(fc.nat(), { maxLength: 12 });
  return property(300, fc.array(fc.tuple(fc.uint8Array(), places)), places, async (messages, splits) => {
    const fragments = messages.flatMap(([bytes, cuts]) =>
      cutAt(bytes, cuts).flatMap((part, at) => [word(part.length + (at === cuts.length ? 2 ** 31 : 0)), part]),
    );
    const received = [];
    const assembler = new MessageAssembler(({ bytes, end }) => received.push(new Uint8Array(bytes.subarray(0, end))));
    for (const chunk of cutAt(Buffer.concat(fragments), splits)) assembler.push(chunk, chunk.length);
    expect(received).toEqual(messages.map(([bytes]) => bytes));
  });
});

for (const version of ['3', '4.1']) {
  needs('usernfs')(
    `NFSv${version}: no damage to a real reply hangs the client, crashes it or fills memory`,
    async () => {
      const names = ['a', 'four', 'é'.repeat(100), ...range(8, (at) => `file-${at}`)];
      const { root } = server.plant([...names, 'directory/', 'link -> a']);
      const cases = (process.env.SLOW_TESTS ? 1500 : 300) * Number(process.env.RUNS ?? 1);
      const command = [
        node,
        `${checkout}/test/support/nfs-fuzz.js`,
        process.env.SEED ?? '20260131',
        String(cases),
        root,
      ];
      const result = await jsonOf(server.mounted(version, command));
      expect(result.names.toSorted()).toEqual([...names, 'directory', 'link'].sort());
      expect(result.unharmed).toEqual({ names: result.names });
      expect(Object.values(result.outcomes).reduce((sum, count) => sum + count)).toBe(cases);
      expect(result.outcomes.malformed).toBeGreaterThan(cases / 4);
      expect(result.outcomes.listed).toBeGreaterThan(cases / 10);
      expect(result.peakMegabytes).toBeLessThan(300);
    },
  );
}

const hyper = (value) => Buffer.from(BigUint64Array.of(BigInt.asUintN(64, value)).buffer).reverse();

function decodeAttributes({ size = 0n, fileid = 1n, used = 0n, seconds = 0n, owner = '0', fsid = 1n }, volume) {
  const time = [hyper(seconds), word(999_999_999)];
  const identity = [word(1), hyper(size), hyper(fsid), hyper(0n), opaque(word(7)), hyper(fileid)];
  const owners = [opaque(Buffer.from(owner)), opaque(Buffer.from('0'))];
  const values = Buffer.concat([...identity, word(0o4644), word(1), ...owners, hyper(used), ...time, ...time, ...time]);
  const reply = new XdrReader(Buffer.concat([word(2), word(0x180112), word(0x30a03a), opaque(values)]));
  const batch = new Batch();
  const builder = new PageBuilder().start(reply, volume ?? new Volume(), batch);
  builder.beginUnnamed();
  readAttributes(reply, builder);
  return { stat: () => batch.statView, hasStat: () => batch.errors[0] === 0, namedIds: builder.page.namedIds };
}

test('64-bit attributes are exact, and blocks are rounded up', () => {
  const unsigned = fc.oneof(fc.bigInt(0n, 2n ** 64n - 1n), fc.constantFrom(2n ** 41n - 1n, 2n ** 32n - 1n, 513n));
  const attributes = fc.record({
    size: unsigned,
    fileid: unsigned,
    used: unsigned,
    seconds: fc.bigInt(-(2n ** 40n), 2n ** 40n),
  });
  return property(300, attributes, async (given) => {
    const stat = decodeAttributes(given).stat(0);
    const fields = [statx.SIZE, statx.INO, statx.BLOCKS].map((field) => stat.getBigUint64(field, true));
    expect(fields).toEqual([given.size, given.fileid, (given.used + 511n) / 512n]);
    expect(statx.nanosecondsAt(stat, statx.MTIME)).toBe(given.seconds * 1_000_000_000n + 999_999_999n);
    expect(stat.getUint16(statx.MODE, true)).toBe(0o104644);
  });
});

test('only a plain decimal owner is taken for a number', () => {
  expect(decodeAttributes({ owner: '4294967294' }).stat(0).getUint32(statx.UID, true)).toBe(4_294_967_294);
  for (const owner of ['', '010', '12@example', '4294967296', 'root']) {
    expect(decodeAttributes({ owner }).namedIds).toEqual([{ entry: 0, field: statx.UID, name: owner }]);
  }
});

test('an entry of another file system has no attributes', () => {
  const volume = new Volume();
  expect([1n, 2n ** 60n + 1n, 1n].map((fsid) => decodeAttributes({ fsid }, volume).hasStat(0))).toEqual([
    true,
    false,
    true,
  ]);
});

test.each([
  [29, true],
  [59, true],
  [61, false],
  [-61, false],
])('a handle that was learnt %i seconds ago is trusted: %s', (seconds, expected) => {
  expect(isFresh({ learntAt: Date.now() - seconds * 1000 })).toBe(expected);
});

test.each([
  ['filer:/vol/a:b', '/vol/a:b'],
  ['filer:export', 'export'],
  ['[2001:db8::1]:/vol', '/vol'],
  ['[2001:db8::1]:export/sub', 'export/sub'],
])('the mount source %s names the directory %s', (source, top) => {
  expect(new Mounts(`30 1 0:40 / /data rw - nfs4 ${source} rw`).all[0].top).toBe(top);
});

const serverWith = (options) =>
  serverOf({ type: 'nfs', options: `vers=4.1,proto=tcp,sec=sys,addr=192.0.2.1,${options}`.split(',') });

test.each([
  'vers=4.0',
  'vers=2',
  'sec=krb5',
  'sec=krb5p',
  'sec=null',
  'xprtsec=tls',
  'xprtsec=mtls',
  'proto=rdma',
  'proto=udp',
])('a mount with %s is left to the kernel', (option) =>
  expect(() => serverWith(option)).toThrow(`the mount has ${option}`),
);

test('the server is where the mount table says, and never a name to look up', () => {
  expect(serverWith('vers=4.2')).toMatchObject({
    version: 4,
    address: '192.0.2.1',
    port: 2049,
    wantsReservedPort: true,
  });
  expect(serverWith('port=20049,noresvport')).toMatchObject({ port: 20_049, wantsReservedPort: false });
  const v3 = 'vers=3,mountaddr=192.0.2.2,mountport=635';
  expect(serverWith(`${v3},mountproto=tcp`)).toMatchObject({ port: 0, mountAddress: '192.0.2.2', mountPort: 635 });
  expect(serverWith(`${v3},mountproto=udp`)).toMatchObject({ mountPort: 0 });
  expect(() => serverWith('addr=filer.example')).toThrow('no address');
});
