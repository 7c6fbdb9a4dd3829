import fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { du, shardPath } from '../../dist/index.js';
import { LinkTable } from '../../build/src/usage/links.js';
import { editingStats } from '../support/faults.js';
import { engines } from '../support/oracles.js';
import { slow } from '../support/rigs.js';
import { lines, run } from '../support/run.js';
import { plant, property, randomTree, range } from '../support/trees.js';

const MIB = 2n ** 20n;

async function gnu(...args) {
  return lines((await run(['du', ...args])).stdout).map((line) => line.split('\t'));
}

function flatten(tree) {
  return [tree, ...tree.children.flatMap(flatten)];
}

describe.each(engines)('%s', (_, engine) => {
  test('a hard-linked file counts once, always under its first path', async () => {
    const root = plant(['m/f = 131072', 'a/f => m/f', ...range(30, (index) => `z${index}/f => m/f`)]);
    const { total, tree, largestFiles } = await du(root, engine);
    expect(total).toMatchObject({ apparentBytes: 131_072n, files: 1, directories: 33 });
    expect(tree.children.filter(({ files }) => files > 0).map(({ name }) => name)).toEqual(['a']);
    expect(largestFiles).toEqual([{ path: `${root}/a/f`, bytes: 131_072n, apparentBytes: 131_072n }]);
    expect((await du([`${root}/z1`, `${root}/a`], engine)).tree.map(({ files }) => files)).toEqual([1, 0]);
    expect((await du(root, { ...engine, countLinks: true })).total.apparentBytes).toBe(32n * 131_072n);
  });

  test('random trees with links and sparse files sum as in GNU du', () => {
    const leaves = fc.constantFrom('', ' = 1', ' = 9000', ' ~ 5000000', ' => shared', ' => shared', ' -> a', ' -> ..');
    return property(12, randomTree(['a', 'b', 'c.x', '.d'], leaves), async (tree) => {
      const root = plant(['shared = 20000', ...tree]);
      const [[bytes]] = await gnu('-sB1', root);
      const [[inodes]] = await gnu('-s', '--inodes', root);
      const sizes = (await run(['find', root, '!', '-type', 'd', '-printf', '%i %s\\n'])).stdout;
      const apparent = [...new Set(lines(sizes))].reduce((sum, line) => sum + BigInt(line.split(' ')[1]), 0n);
      const { total, groups } = await du(root, { ...engine, groupBy: ['owner', 'age', 'extension'] });
      expect([total.bytes, total.apparentBytes, total.files + total.directories]).toEqual([
        BigInt(bytes),
        apparent,
        Number(inodes),
      ]);
      for (const rows of Object.values(groups))
        expect(rows.reduce((sum, row) => sum + row.bytes, 0n)).toBe(total.bytes);

      const each = await du(root, { ...engine, countLinks: true, reportDepth: Infinity });
      expect(
        flatten(each.tree)
          .map((node) => [`${node.bytes}`, node.path])
          .sort(),
      ).toEqual((await gnu('-lB1', root)).sort());
    });
  });

  slow()('the largest files of a large directory, with ties broken by path', async () => {
    const root = plant([
      ...range(12_000, (index) => `big/${10_000 + index} = ${index === 7777 ? 9000 : 1}`),
      'small/f = 1',
    ]);
    const result = await du(root, { ...engine, top: 3 });
    expect(result.largestFiles.map(({ path }) => path.slice(root.length))).toEqual([
      '/big/17777',
      '/big/10000',
      '/big/10001',
    ]);
    expect(result.largestDirectories.map(({ path, files }) => [path.slice(root.length), files])).toEqual([
      ['/big', 12_000],
      ['/small', 1],
    ]);
    expect(result.crowded).toEqual([{ path: `${root}/big`, entries: 12_000, levels: 1 }]);
    expect([[`${result.total.bytes}`, root]]).toEqual(await gnu('-sB1', root));
  });
});

test('a sparse file has a length and takes no space', async () => {
  const { total } = await du(`${plant([`sparse ~ ${1000n * MIB}`])}/sparse`);
  expect(total).toEqual({ bytes: 0n, apparentBytes: 1000n * MIB, files: 1, directories: 0 });
});

test('sums are exact past 2^53 and past 2^64', async () => {
  const size = 2n ** 63n - 1n;
  const huge = editingStats((stat, name) => {
    if (!name.startsWith('f')) return;
    stat.writeBigUInt64LE(name === 'f0' ? 2n ** 53n - 1n : size, 40);
    stat.writeBigUInt64LE(2n ** 53n + 1n, 48);
  });
  const root = plant(range(30, (index) => `f${index}`));
  const { total, groups } = await du(root, { ...huge, top: 2, groupBy: 'owner' });
  expect(total.apparentBytes).toBe(29n * size + 2n ** 53n - 1n);
  expect(total.bytes).toBe(30n * 512n * (2n ** 53n + 1n) + 512n * fs.statSync(root, { bigint: true }).blocks);
  expect(groups.owner[0].apparentBytes).toBe(total.apparentBytes);
});

test('linked files whose inode numbers are above 2^63 and differ by 1 are distinct', async () => {
  const high = editingStats((stat, name) => name !== '' && stat.writeBigUInt64LE(2n ** 63n + BigInt(name[0]), 32));
  const root = plant(['1a = 10', '1b => 1a', '2a = 100', '2b => 2a']);
  expect((await du(root, high)).total).toMatchObject({ apparentBytes: 110n, files: 2 });
});

slow()('the table of links holds more than 2^24 files', () => {
  const table = new LinkTable(() => false);
  const stat = new DataView(new ArrayBuffer(256));
  const count = 2 ** 24 + 10;
  for (let inode = 0; inode < count + 1000; inode++) {
    stat.setUint32(32, inode % count, true);
    table.offer(stat, 0, null, '');
  }
  expect(table.size).toBe(count);
});

test('groups by age and extension', async () => {
  const root = plant(['a.JPG = 1', 'b.jpg = 2', 'c.tar.gz = 4', '.rc = 8', 'part.0001 = 16']);
  const daysAgo = (days) => Date.now() / 1000 - days * 86_400;
  fs.utimesSync(`${root}/a.JPG`, 0, daysAgo(3));
  fs.utimesSync(`${root}/b.jpg`, 0, daysAgo(400));
  const { groups } = await du(root, { groupBy: ['age', 'extension', 'owner'] });
  const lengths = (rows) => Object.fromEntries(rows.map(({ key, apparentBytes }) => [key, Number(apparentBytes)]));
  expect(Object.entries(lengths(groups.age))).toEqual([
    ['day', 28],
    ['week', 1],
    ['older', 2],
  ]);
  expect(lengths(groups.extension)).toEqual({ '.jpg': 3, '.gz': 4, '': 24, '/': 0 });
  expect(lengths(groups.owner)).toEqual({ [process.getuid()]: 31 });
});

slow()('an extension for each file does not make a group for each', async () => {
  const root = plant(range(25_000, (index) => `f.x${index}`));
  const [inline, pooled] = await Promise.all([0, 2].map((workers) => du(root, { workers, groupBy: 'extension' })));
  expect(inline.groups.extension).toHaveLength(10_002);
  expect(inline.groups.extension.find(({ key }) => key === '*').files).toBe(15_000);
  expect(pooled.groups).toEqual(inline.groups);
});

test('reportDepth limits the tree, and maxDepth the sums', async () => {
  const root = plant(['a/b/c/f = 7']);
  expect(
    flatten((await du(root, { reportDepth: 2 })).tree).map(({ name, apparentBytes }) => [name, apparentBytes]),
  ).toEqual([
    [root, 7n],
    ['a', 7n],
    ['b', 7n],
  ]);
  expect((await du(root, { maxDepth: 2 })).total).toMatchObject({ files: 0, directories: 3 });
});

test('a root that is a link is followed, and a missing one throws', async () => {
  const root = plant(['real/f = 5', 'link -> real', 'broken -> no']);
  expect((await du(`${root}/link`)).total.apparentBytes).toBe(5n);
  for (const name of ['no', 'broken']) {
    await expect(du([root, `${root}/${name}`])).rejects.toMatchObject({
      name: 'WalkError',
      code: 'ENOENT',
      path: `${root}/${name}`,
    });
  }
});

test.each([
  // From `printf NAME | sha256sum`.
  ['abc', undefined, 'ba/78/abc'],
  ['abc', { levels: 3, width: 1 }, 'b/a/7/abc'],
  ['abc', { levels: 1, width: 4 }, 'ba78/abc'],
  ['abc', { levels: 0 }, 'abc'],
  ['é', undefined, '4a/99/é'],
  ['\udcff', undefined, 'a8/10/\udcff'],
])('shardPath(%j, %j) is %j', (name, options, path) => {
  expect(shardPath(name, options)).toBe(path);
});

test('shardPath refuses what is not a name, and more digits than the hash has', () => {
  for (const name of ['', '..', 'a/b', 1]) expect(() => shardPath(name)).toThrow(TypeError);
  expect(() => shardPath('a', { levels: 33 })).toThrow(RangeError);
});
