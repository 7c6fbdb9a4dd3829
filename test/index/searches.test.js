/** A search of an index makes no visit to a directory without a match, which must change neither results nor counts. */
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { scannedPaths } from '../support/oracles.js';
import { slow } from '../support/rigs.js';
import { lines, unprivilegedCli } from '../support/run.js';
import { nest, plant, property, randomTree, range } from '../support/trees.js';

// In a block, `xa` and `by` lie end to end, and so seem to hold `ab`.
const NAMES = ['xa', 'by', 'ab', 'cab.txt', 'é', 'ab\udcff'];
const trees = randomTree(NAMES, fc.constantFrom('', ' = 10', ' -> xa', ' -> gone', ' |'));
const searches = fc.record(
  {
    name: fc.constantFrom('*ab*', 'ab', '*.txt', 'é', /^b/),
    minSize: fc.constant(10),
    types: fc.constantFrom('file', 'directory', 'symlink', 'fifo'),
    not: fc.constantFrom({ name: 'c*' }, { types: 'file' }),
    empty: fc.constant(true),
    maxDepth: fc.integer({ min: 1, max: 4 }),
    exclude: fc.constant('by/**'),
    ignoreRules: fc.constant('xa/'),
  },
  { requiredKeys: [] },
);

async function search(root, options) {
  let last;
  const paths = await scannedPaths(root, { ...options, onProgress: (progress) => (last = progress) });
  return { paths, entries: last.entries, directories: last.directories };
}

test('a search gives the paths and the counts of a live walk', () =>
  property(30, trees, fc.array(searches, { minLength: 6, maxLength: 6 }), async (tree, some) => {
    const [root, from] = [plant(tree), newFile()];
    await writeIndex(root, from);
    for (const options of some) expect(await search(root, { ...options, from })).toEqual(await search(root, options));
  }));

test('a match is found in any piece of a directory that spans blocks', async () => {
  const [root, from] = [plant(range(5000, (at) => `big/${at}`)), newFile()];
  await writeIndex(root, from);
  const names = fs.opendirSync(`${root}/big`);
  const { name } = names.readSync();
  names.closeSync();
  expect(await scannedPaths(root, { from, name })).toEqual([`${root}/big/${name}`]);
});

test('a search without a match still reports what the writer could not read, or did not enter', async () => {
  const [root, from] = [plant(['locked/a', 'blind/a', 'deep/er/a', 'plain/b']), newFile()];
  fs.chmodSync(`${root}/locked`, 0);
  fs.chmodSync(`${root}/blind`, 0o444);
  fs.chmodSync(from.slice(0, -6), 0o777);
  await unprivilegedCli(['index', root, '-o', from, '--max-depth', '2']);
  // Any attributes fail one of the two, so neither may be judged by those of an entry that has none.
  for (const size of ['--min-size=1', '--max-size=0']) {
    const { status, stdout, stderr } = await unprivilegedCli(['list', root, '--name', 'a', size, '--from', from]);
    const named = lines(stderr).flatMap((line) => new RegExp(`${root}/([\\w/]+)`).exec(line)?.[1] ?? []);
    expect([status, stdout, named.sort()]).toEqual([1, '', ['blind/a', 'deep/er', 'locked']]);
  }
  for (const name of ['locked', 'blind']) fs.chmodSync(`${root}/${name}`, 0o755);
});

slow()('a directory that is too deep for an index is a failure, though it holds no match', async () => {
  const [root, from] = [nest(1024, 'd'.repeat(255)), newFile()];
  await writeIndex(root, from);
  await expect(scannedPaths(root, { from, name: 'zz' })).rejects.toThrow('too deep');
});

test('an excluded directory is not counted as read', async () => {
  const [root, from] = [plant(['logs/a', 'b']), newFile()];
  await writeIndex(root, from);
  expect(await search(root, { from, name: 'b', exclude: 'logs/**' })).toMatchObject({ entries: 2, directories: 1 });
});
