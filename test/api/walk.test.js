import fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { walk } from '../../dist/index.js';
import { withKernel } from '../support/faults.js';
import { engines, gather, osWalk, scanned, serialWalk } from '../support/oracles.js';
import { grid, plant, property, randomTree, range } from '../support/trees.js';

const mixed = plant([
  'a/b/c/f',
  'a/g',
  'b/x/y',
  'c/',
  '\udcff/f',
  'to-dir -> a',
  'to-file -> a/g',
  'broken -> no',
  'self -> self',
  'p |',
]);

async function edited(root, options, edit) {
  const tuples = [];
  for await (const [path, dirs, files] of walk(root, options)) {
    tuples.push([path, [...dirs], files]);
    edit(path, dirs);
  }
  return tuples;
}

describe.each(engines)('%s', (_, engine) => {
  // libuv's readdir is not sorted either, so the order is the file system's on both backends.
  test.each([[true], [false]])("gives Python's tuples in Python's order, topDown %s", async (topDown) => {
    for (const root of [mixed, '/usr/include']) {
      expect(await gather(walk(root, { ...engine, topDown }))).toEqual(osWalk(root, { topDown }));
    }
  });

  test('removing, reordering and adding names take effect as in Python', async () => {
    const edit = `if path == sys.argv[1]: dirs.remove('c'); dirs.sort(reverse=True); dirs += ['a', 'a/b', 'to-dir/b', 'to-dir']`;
    const tuples = await edited(mixed, engine, (path, dirs) => {
      if (path !== mixed) return;
      dirs.splice(dirs.indexOf('c'), 1);
      dirs.sort().reverse().push('a', 'a/b', 'to-dir/b', 'to-dir');
    });
    expect(tuples).toEqual(osWalk(mixed, { edit }));
  });

  const leaves = fc.constantFrom('', '', '', ' -> ..', ' -> ../a', ' -> b/c', ' -> nowhere');
  const trees = randomTree(['a', 'b', 'c', '.d', 'e.x', '\udcff'], leaves);
  const choices = fc.record(
    {
      maxDepth: fc.integer({ min: 1, max: 4 }),
      followSymlinks: fc.boolean(),
      topDown: fc.boolean(),
      readAhead: fc.constantFrom(0, 1, 3, 1000),
      concurrency: fc.constantFrom(1, 2, 50),
      trustCache: fc.boolean(),
      oneFileSystem: fc.boolean(),
      exclude: fc.constantFrom('a', '.d', '*.x'),
    },
    { requiredKeys: [] },
  );
  const reference = (options) => ({ ...options, isExcluded: (name) => name === options.exclude?.replace('*', 'e') });
  /** Drops and reorders names, by the path alone. */
  const pruner = (salt) => (path, dirs) => {
    const kept = dirs.filter((name) => (path.length * 7 + name.charCodeAt(0) + salt) % 4 !== 0);
    dirs.splice(0, dirs.length, ...(salt % 2 ? kept.reverse() : kept));
  };
  const serially = (root, options, edit) => {
    const tuples = [];
    for (const [path, dirs, files] of serialWalk(root, reference(options))) {
      tuples.push([path, [...dirs], files]);
      edit(path, dirs);
    }
    return tuples;
  };

  test('random trees, options and pruning match a serial walk', () =>
    property(40, trees, choices, fc.nat(100), async (tree, options, salt) => {
      const root = plant(['top/', ...tree.map((line) => `top/${line}`)]) + '/top';
      const all = { ...engine, ...options, onError: ({ code }) => expect(code).toBe('ELOOP') };
      expect(await edited(root, { ...all, sort: 'name' }, pruner(salt))).toEqual(serially(root, options, pruner(salt)));

      const unordered = await edited(root, { ...all, ordered: false }, pruner(salt));
      const paths = unordered.map(([path]) => path);
      expect(paths.toSorted()).toEqual(
        serially(root, options, pruner(salt))
          .map(([path]) => path)
          .sort(),
      );
      const parentsFirst = options.topDown === false ? paths.toReversed() : paths;
      for (const [at, path] of parentsFirst.entries()) {
        if (path !== root) expect(parentsFirst.slice(0, at)).toContain(path.slice(0, path.lastIndexOf('/')));
      }

      const { topDown: _topDown, readAhead: _readAhead, ...forScan } = all;
      const expected = serially(root, options, () => {}).flatMap(([path, ...names]) =>
        names.flat().map((name) => `${path}/${name}`),
      );
      expect((await scanned(root, forScan)).map(({ path }) => path).sort()).toEqual(expected.sort());
    }));

  const large = plant([
    ...grid(20, 2),
    ...range(3).flatMap((at) => range(3000, (file) => `0${at}/big/${file % 50 ? file : `${file}/f`}`)),
  ]);

  test.each([[0], [5], [undefined]])('a tree of many tasks, pruned, with readAhead %s', async (readAhead) => {
    const tuples = await edited(large, { ...engine, readAhead, sort: 'name' }, pruner(1));
    expect(tuples).toEqual(serially(large, {}, pruner(1)));
  });
});

test.each([['/'], ['//'], ['/./']])('dirpath keeps the spelling of a root that ends with %s', async (ending) => {
  expect(await gather(walk(mixed + ending))).toEqual(osWalk(mixed + ending));
});

test('followSymlinks enters links as Python does', async () => {
  const root = plant(['real/sub/f', 'x/l -> ../real', 'broken -> no']);
  expect(await gather(walk(root, { followSymlinks: true }))).toEqual(osWalk(root, { follow: true }));
});

test('a directory that is renamed or made before it is entered is walked', async () => {
  const root = plant(['OLD/f']);
  const tuples = await edited(root, {}, (path, dirs) => {
    if (path !== root) return;
    fs.renameSync(`${root}/OLD`, `${root}/new`);
    dirs[0] = 'new';
  });
  expect(tuples.at(-1)).toEqual([`${root}/new`, [], ['f']]);
});

test('an added name that is missing or a file is a failure, and one that is no name is a TypeError', async () => {
  const root = plant(['file']);
  const adding = (...names) => edited(root, {}, (_, dirs) => dirs.push(...names)).catch((error) => error);
  expect((await adding('missing', 'file')).errors.map(({ code }) => code)).toEqual(['ENOENT', 'ENOTDIR']);
  expect(await adding(7)).toBeInstanceOf(TypeError);
});

test.each([[0], [1], [10], [100]])('readAhead %i lists no more directories ahead than that', async (readAhead) => {
  let opened = 0;
  let given = 0;
  let mostAhead = 0;
  const counting = withKernel({ open: (real, ...args) => (opened++, real(...args)) });
  for await (const _ of walk(plant(grid(12, 1)), { ...counting, readAhead })) {
    given++;
    await new Promise(setImmediate);
    mostAhead = Math.max(mostAhead, opened - given);
  }
  expect(given).toBe(157);
  expect(mostAhead).toBeLessThanOrEqual(readAhead);
  expect(mostAhead).toBeGreaterThanOrEqual(readAhead / 4);
});
