import { constants } from 'node:os';
import { expect, test } from 'vitest';
import { du, scan, walk } from '../../dist/index.js';
import { NodeSource } from '../../build/workers/sources/kernel/node-source.js';
import { failingReads, recordsIn, withErrors, withKernel, withSource, writeFiles } from '../support/faults.js';
import { find, gather, scanned, scannedPaths } from '../support/oracles.js';
import { emptyDirectory, nest, plant, range } from '../support/trees.js';
import fs from 'node:fs';

const { EACCES, EINTR, EIO, ESTALE } = constants.errno;
const small = { bufferSize: 8192 };
const crowd = () => plant(range(2000, (index) => `sub/${index}`));

test('only the first 10,000 entries carry a type', async () => {
  const root = plant(range(12_000, (index) => (index % 100 ? `${index}` : `${index}/inner`)));
  let records;
  const untyped = withKernel({
    read(real, fd, into, size) {
      const byteCount = real(fd, into, size);
      for (const at of recordsIn(into, byteCount)) if (++records > 10_000) into[at + 18] = 0;
      return byteCount;
    },
  });
  for (const [types, letter] of [
    ['directory', 'd'],
    ['file', 'f'],
  ]) {
    records = 0;
    expect(await scannedPaths(root, { ...untyped, types })).toEqual(find(root, '-type', letter));
  }
});

test('entries with inode 0, a name of 1,000 bytes, and dots anywhere', async () => {
  const reads = [['x'.repeat(1000), '..', 'y'.repeat(4095)], ['.'], ['last']];
  const kernel = withKernel({ read: (_real, _fd, into) => writeFiles(into, reads.shift() ?? []) });
  const names = (await scanned(emptyDirectory(), { ...kernel, ...small })).map(({ name }) => name);
  expect(names).toEqual(['x'.repeat(1000), 'y'.repeat(4095), 'last']);
});

test('short reads and EINTR do not end a directory', async () => {
  const root = plant(range(40, (index) => `f${index}`));
  let reads = 0;
  const stingy = withKernel({ read: (real, fd, into) => (++reads % 3 ? real(fd, into, 64) : -EINTR) });
  expect(await scannedPaths(root, stingy)).toEqual(find(root));
});

test('a directory that opens but cannot be read is a failure, not empty', async () => {
  const root = crowd();
  const { errors } = await withErrors(
    root,
    failingReads(() => -EACCES),
  );
  expect(errors).toMatchObject([{ code: 'EACCES', errno: -EACCES, syscall: 'getdents64', path: `${root}/sub` }]);
});

test('walk gives no tuple for half a listing', async () => {
  const root = crowd();
  const errors = [];
  const tuples = await gather(
    walk(root, { ...failingReads((read) => read === 3 && -EACCES), onError: (error) => errors.push(error.code) }),
  );
  expect([tuples, errors]).toEqual([[[root, ['sub'], []]], ['EACCES']]);
});

test.each([[ESTALE], [EIO]])(
  'errno %i three times within a listing neither loses nor repeats an entry',
  async (errno) => {
    const root = crowd();
    expect(
      await scannedPaths(
        root,
        failingReads((read) => [3, 4, 6].includes(read) && -errno),
      ),
    ).toEqual(find(root));
  },
);

test('ESTALE for ever is a failure after a bounded number of tries', async () => {
  let tries = 0;
  const { errors } = await withErrors(
    crowd(),
    failingReads(() => (tries++, -ESTALE)),
  );
  expect([errors.map(({ code }) => code), tries]).toEqual([['ESTALE'], 5]);
});

test('ESTALE in a directory that is gone means that it was deleted', async () => {
  const root = crowd();
  const { errors } = await withErrors(
    root,
    failingReads((read) => read === 2 && (fs.rmSync(`${root}/sub`, { recursive: true }), -ESTALE)),
  );
  expect(errors).toMatchObject([{ code: 'ENOENT', vanished: true }]);
});

test('ESTALE in a directory whose delivered part has changed is a failure', async () => {
  const root = crowd();
  const directory = fs.opendirSync(`${root}/sub`);
  const first = directory.readSync().name;
  directory.closeSync();
  const { paths, errors } = await withErrors(
    root,
    failingReads((read) => read === 3 && (fs.rmSync(`${root}/sub/${first}`), -ESTALE)),
  );
  expect(errors).toMatchObject([{ code: 'ESTALE', vanished: false, message: expect.stringContaining('changed') }]);
  expect(new Set(paths).size).toBe(paths.length);
});

test.each([[1], [7], [5000]])('a server that repeats a cycle of %i cookies is a failure', async (cycle) => {
  let served = 0;
  const next = () => (served++ < 100 ? `lead${served}` : `again${served % cycle}`);
  const looping = withKernel({ read: (_real, _fd, into) => writeFiles(into, range(97, next)) });
  const { errors } = await withErrors(emptyDirectory(), looping);
  expect(errors).toMatchObject([{ code: 'ELOOP', message: expect.stringContaining('repeats') }]);
  expect(served).toBeLessThan(4 * (cycle + 200));
});

test('a stat that fails in passing is tried again', async () => {
  const root = plant(['a = 1', 'b = 2']);
  let failures = 5;
  const flaky = withKernel({ stat: (real, ...args) => (failures-- > 0 ? -ESTALE : real(...args)) });
  expect((await scanned(root, { ...flaky, stat: true, sort: 'name' })).map(({ stat }) => stat.size)).toEqual([1, 2]);
});

test('an excluded entry is neither opened nor looked up, even without types', async () => {
  const root = plant(['.snapshot/a/f', 'keep/f', 'x.tmp']);
  const touched = [];
  const spy = withKernel({
    open: (real, parent, path, how) => (touched.push(path), real(parent, path, how)),
    stat: (real, fd, names, at, ...rest) => (
      touched.push(names.toString('utf8', at, names.indexOf(0, at))),
      real(fd, names, at, ...rest)
    ),
    read(real, fd, into, size) {
      const byteCount = real(fd, into, size);
      for (const at of recordsIn(into, byteCount)) into[at + 18] = 0;
      return byteCount;
    },
  });
  expect((await du(root, { ...spy, exclude: ['.snapshot', '*.tmp'] })).total.files).toBe(1);
  expect(touched).toContain('keep');
  expect(touched.filter((path) => /snapshot|x\.tmp/.test(path))).toEqual([]);
});

test('a consumer that stalls stops the reading', async () => {
  let reads = 0;
  const endless = withKernel({
    read: (_real, _fd, into) =>
      writeFiles(
        into,
        range(1000, (index) => `${reads}-${index}`),
        reads++,
      ),
  });
  const batches = scan(emptyDirectory(), endless);
  await batches.next();
  await new Promise((resolve) => setTimeout(resolve, 500));
  expect(reads).toBeLessThan(100);
  await batches.return();
});

test('without openat2, paths are opened name by name', async () => {
  const root = nest(20, 'n'.repeat(255));
  const opened = [];
  const old = withKernel({
    checksWholePaths: false,
    open: (real, parent, path, how) => (opened.push(path), real(parent, path, how)),
  });
  expect(await gather(walk(root, { ...old, readAhead: 0, trustCache: true }))).toHaveLength(21);
  expect(opened.filter((path) => path.includes('/') && path !== root)).toEqual([]);
});

test('the node backend works without /proc, as on other systems', async () => {
  const root = plant(['a/b/f', 'l -> a', 'p |']);
  expect(await scannedPaths(root, withSource(new NodeSource(false, false)))).toEqual(find(root));
});
