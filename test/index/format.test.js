import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { diff, du, glob, readIndexInfo, writeIndex } from '../../dist/index.js';
import { forge } from '../support/forge.js';
import { gather, scanned, scannedPaths } from '../support/oracles.js';
import { checkout, cli } from '../support/run.js';
import { emptyDirectory, grid, plant, property, range } from '../support/trees.js';

test.each(['v1.index', 'v1-names.index'])('%s, a file of version 1, still opens', async (name) => {
  const from = `${checkout}/test/fixtures/${name}`;
  const errors = [];
  const options = { from, onError: ({ path, code }) => errors.push([path, code]) };
  const entries = await scanned('/srv/sample', { ...options, sort: 'name' });
  expect(entries.map(({ path, type }) => `${path.slice(12)} ${type}`).sort()).toEqual([
    'a directory',
    'a/deep directory',
    'a/deep/caf\udce9 file',
    'a/same.txt file',
    'a/x.txt file',
    'empty directory',
    'link symlink',
    'locked directory',
    'pipe fifo',
  ]);
  expect(errors).toEqual([['/srv/sample/locked', 'EACCES']]);
  expect(await readIndexInfo(from)).toMatchObject({
    version: 1,
    root: '/srv/sample',
    entries: 9,
    complete: false,
    options: { exclude: ['skip'] },
  });
  if (name !== 'v1.index') return;
  expect((await du('/srv/sample', options)).total).toEqual({
    bytes: 32_768n,
    apparentBytes: 5006n,
    files: 4,
    directories: 5,
  });
  expect(await glob('/srv/sample/a/x.txt', { from, stat: true })).toMatchObject([
    { stat: { size: 5, nlink: 2, mtimeMs: 1_700_000_000_500 } },
  ]);
});

test("a file that is written by the format's page is read", async () => {
  expect(await scannedPaths('/forged', { from: forge(['a', 'b'.repeat(300)]) })).toEqual([
    '/forged/a',
    `/forged/${'b'.repeat(300)}`,
  ]);
});

/** The root has two rows of one entry, and each gives out the number 1. */
const SHARED_CHILD = [
  [0, 0, 1, 1],
  [0, 0, 1, 1],
  [1, 0, 2, 0],
];

test.each([
  ['a slash', () => forge(['a/b']), /slash/],
  ['two dots', () => forge(['..']), /'\.\.'/],
  ['a NUL', () => forge(['a\0b']), /NUL/],
  ['a bomb', () => forge(['a'], { names: Buffer.alloc(2 ** 26), stated: 4 }), /stated size/],
  ['a huge block', () => forge(['a'], { stated: 2 ** 31 }), /not what it should be/],
  ['a summary of 120 MB', () => forge(['a'], { extra: { padding: ' '.repeat(120e6) } }), /limit of 16 MiB/],
  ['a loop', () => forge(['a'], { flags: 0x14, firstChild: 0 }), /do not form a tree/],
  ['a directory with two names', () => forge(['a', 'b'], { flags: 0x14, rows: SHARED_CHILD }), /do not form a tree/],
  ['a file that was entered', () => forge(['a'], { flags: 0x18 }), /wrong type/],
  ['a block beyond the end', () => forge(['a'], { extra: { pages: [2 ** 30] } }), /beyond its end/],
  ['version 0', () => forge(['a'], { version: 0 }), /no version/],
  ['a newer version', () => forge(['a'], { version: 2 }), /version 2.*newer widewalk/],
  ['a foreign file', () => `${checkout}/package.json`, /not an index/],
  ['a directory', () => checkout, /not a regular file/],
])('%s is refused', async (_, make, message) => {
  const from = make();
  await expect(async () => scanned('/forged', { from, onError() {} })).rejects.toMatchObject({
    code: 'WIDEWALK_BAD_INDEX',
    message: expect.stringMatching(message),
  });
  expect(await cli(['list', '--from', from])).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test('a large summary of real patterns is read', async () => {
  const exclude = range(500_000, (at) => `/forged/projects/shared/scratch/run-${at}`);
  const from = forge(['a'], {
    extra: { options: { stat: false, followSymlinks: false, oneFileSystem: false, exclude } },
  });
  expect(await scannedPaths('/forged', { from })).toEqual(['/forged/a']);
});

test('an index of 60,000 levels is read down to the limit, in a small heap', async () => {
  const from = forge([], { levels: 60_000 });
  const env = { NODE_OPTIONS: '--max-old-space-size=400' };
  expect(await cli(['list', '/forged', '--count', '--from', from], { env })).toMatchObject({
    status: 1,
    stdout: '11585\n',
    stderr: expect.stringMatching(/ENAMETOOLONG.*limit/),
  });
  expect(await cli(['diff', from, from], { env })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('1 unknown'),
  });
});

test('a file that is damaged at random gives the right answer or a clear error', async () => {
  const root = plant([...grid(4, 3), 'link -> 00']);
  const [sound, from] = ['sound', 'damaged'].map((name) => `${emptyDirectory()}/${name}`);
  await writeIndex(root, sound);
  const bytes = fs.readFileSync(sound);
  const questions = [
    () => scanned(root, { from, stat: true, sort: 'name' }),
    () => du(root, { from }),
    () => gather(diff(sound, from)),
  ];
  fs.writeFileSync(from, bytes);
  const answers = await Promise.all(questions.map((ask) => ask()));
  const place = fc.integer({ min: 0, max: bytes.length - 1 });
  const damages = {
    flip: (at, length) => Buffer.from(bytes).fill(bytes[at] ^ (1 << (length % 8)), at, at + 1),
    zero: (at, length) => Buffer.from(bytes).fill(0, at, Math.min(at + length, bytes.length)),
    cut: (at) => bytes.subarray(0, at),
    drop: (at, length) => Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + length)]),
  };
  await property(
    400,
    fc.constantFrom(...Object.keys(damages)),
    place,
    fc.integer({ min: 1, max: 64 }),
    async (how, at, length) => {
      fs.writeFileSync(from, damages[how](at, length));
      for (const [number, ask] of questions.entries()) {
        const answer = await (async () => ask())().catch((error) => error);
        if (answer instanceof Error)
          expect(answer).toMatchObject({ code: 'WIDEWALK_BAD_INDEX', message: expect.stringContaining(from) });
        else expect(answer).toEqual(answers[number]);
      }
    },
  );
});
