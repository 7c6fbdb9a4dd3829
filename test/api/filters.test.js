import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import fc from 'fast-check';
import { minimatch } from 'minimatch';
import { describe, expect, test } from 'vitest';
import { du, escape, fromBytes, glob, globStream, shardPath, toBytes } from '../../dist/index.js';
import { withKernel } from '../support/faults.js';
import { engines, find, gather, scanned, scannedPaths } from '../support/oracles.js';
import { needs } from '../support/rigs.js';
import { cli, jsonOf, lines, run } from '../support/run.js';
import { emptyDirectory, plant, property, randomTree } from '../support/trees.js';

const NAMES = ['a', 'ab', 'b.jpg', 'C.JPG', '.d', 'e.tar.gz', '\udcff.gz'];
const isRoot = process.getuid() === 0;

/** Gives each entry an owner and times that follow from its place in the list. Reading a directory sets its atime. */
function vary(root) {
  find(root).forEach((path, at) => {
    if (isRoot) fs.lchownSync(toBytes(path), at % 3, at % 2);
    fs.lutimesSync(toBytes(path), fs.lstatSync(toBytes(path)).isDirectory() ? 4e9 : 1000 * (at % 5), 1000 * (at % 4));
  });
  return root;
}

/** Each is some options, and the tests of find that mean the same. */
const FILTERS = [
  [{ name: 'a*' }, '-name a*'],
  [{ name: ['?d', '*.{gz,jpg}'] }, '( -name ?d -o -name *.gz -o -name *.jpg )'],
  [{ extensions: 'jpg' }, '-iname ?*.jpg'],
  [{ extensions: ['.TAR.gz', 'd'] }, '( -iname ?*.tar.gz -o -iname ?*.d )'],
  [{ owner: 'root' }, '-user root'],
  [{ owner: [1, '2'] }, '( -uid 1 -o -uid 2 )'],
  [{ group: 1 }, '-gid 1'],
  [{ minSize: 10 }, '-size +9c'],
  [{ maxSize: 10 }, '-size -11c'],
  [{ modifiedAfter: 1e6 }, '-newermt @1000'],
  [{ modifiedBefore: new Date(2.5e6) }, '! -newermt @2500'],
  [{ accessedAfter: 1e6 }, '-newerat @1000'],
  [{ accessedBefore: 3.5e6 }, '! -newerat @3500'],
  [{ changedAfter: 1e6 }, '-newerct @1000'],
  [{ changedBefore: 1e6 }, '! -newerct @1000'],
  [{ empty: true }, '-empty'],
  [{ minDepth: 2 }, '-mindepth 2'],
  [{ types: ['file', 'directory'] }, '-type f,d'],
];
const filters = fc
  .uniqueArray(fc.constantFrom(...FILTERS), {
    minLength: 1,
    maxLength: 3,
    selector: ([options]) => Object.keys(options)[0].replace(/changed.*/, ''),
  })
  .map((chosen) => [
    Object.assign({}, ...chosen.map(([options]) => options)),
    chosen
      .map(([, tests]) => tests)
      .sort((a, b) => b.includes('depth') - a.includes('depth'))
      .flatMap((tests) => tests.split(' ')),
  ]);

describe.each([engines[0], engines[1], engines[3], engines[4]])('%s', (_, engine) => {
  test('random filters give what find gives, in scan, glob and du', () =>
    property(
      15,
      randomTree(NAMES, fc.constantFrom('', '', ' = 10', ' = 9000', ' |')),
      fc.array(filters, { minLength: 5, maxLength: 5 }),
      async (tree, tried) => {
        const root = vary(plant(tree));
        for (const [options, tests] of tried) {
          const expected = find(root, ...tests);
          expect(await scannedPaths(root, { ...engine, ...options }), tests.join(' ')).toEqual(expected);
          const { types, ...forGlob } = options;
          const globbed = await glob('**', {
            ...engine,
            ...forGlob,
            cwd: root,
            dot: true,
            onlyFiles: false,
            absolute: true,
          });
          if (!types) expect(globbed.sort()).toEqual(expected);
          const blocks = lines((await run(['find', root, ...tests, '-printf', '%b\\n'])).stdout);
          const { total } = await du(root, { ...engine, ...options });
          expect([total.files + total.directories, Number(total.bytes)], tests.join(' ')).toEqual([
            blocks.length,
            blocks.reduce((sum, each) => sum + each * 512, 0),
          ]);
        }
      },
    ));
});

const SEGMENTS = [
  'a',
  'ab',
  'b.jpg',
  '*',
  '**',
  'a*',
  '*.jpg',
  '?',
  '??',
  '[ab]*',
  '[!a]*',
  '.d',
  '\\#x',
  'é',
  '\\!y',
  'sp ',
  'sp\\ ',
];
const rule = fc
  .tuple(
    fc.constantFrom('', '', '!', '/', '!/', '#'),
    fc.array(fc.constantFrom(...SEGMENTS), { minLength: 1, maxLength: 3 }),
    fc.constantFrom('', '', '/', '  '),
  )
  .map(([start, segments, end]) => start + segments.join('/') + end);

needs('git')('random ignore rules keep what git keeps', () => {
  const repository = emptyDirectory();
  execFileSync('git', ['init', '-q', '--bare', repository]);
  const trees = randomTree(['a', 'ab', 'b.jpg', 'B.JPG', '.d', '#x', 'é', '!y', 'sp', 'sp '], fc.constant(''));
  return property(
    30,
    trees,
    fc.array(fc.array(rule, { minLength: 1, maxLength: 5 }), { minLength: 6, maxLength: 6 }),
    async (tree, files) => {
      const cwd = plant(tree);
      for (const ignoreRules of files.map((rules) => rules.join('\n'))) {
        fs.writeFileSync(`${repository}/rules`, ignoreRules);
        const git = [
          `--git-dir=${repository}`,
          '--work-tree=.',
          'ls-files',
          '-zo',
          `--exclude-from=${repository}/rules`,
        ];
        const expected = lines(fromBytes(execFileSync('git', git, { cwd })), '\0').sort();
        expect(await scannedPaths(cwd, { ignoreRules, types: 'file' }), ignoreRules).toEqual(
          expected.map((path) => `${cwd}/${path}`),
        );
        expect((await glob('**', { cwd, ignoreRules, dot: true, workers: 1 })).sort()).toEqual(expected);
        expect((await du(cwd, { ignoreRules })).total.files).toBe(expected.length);
      }
    },
  );
});

test('a stat is made only for what passes by name and type, and an ignored directory is never opened', async () => {
  const root = plant(['a.jpg = 5', 'b.png = 5', 'dir.jpg/c.txt', 'build/x.jpg']);
  const touched = [];
  const spy = withKernel({
    open: (real, parent, path, how) => (touched.push(`open ${path}`), real(parent, path, how)),
    stat: (real, fd, names, at, ...rest) => (
      touched.push(names.toString('utf8', at, names.indexOf(0, at))),
      real(fd, names, at, ...rest)
    ),
  });
  expect(
    await scannedPaths(root, { ...spy, extensions: 'jpg', types: 'file', minSize: 1, ignoreRules: 'build/' }),
  ).toEqual([`${root}/a.jpg`]);
  expect(touched.filter((each) => !each.includes('/proc/'))).toEqual(['a.jpg', 'open dir.jpg']);
  expect(await glob('build/*', { cwd: root, ignoreRules: 'build/' })).toEqual([]);
});

test('a directory that holds only what is excluded is not empty, and an empty root counts', async () => {
  const root = plant(['full/x.tmp', 'bare/']);
  expect(await scannedPaths(root, { empty: true, exclude: '*.tmp' })).toEqual([`${root}/bare`]);
  expect(
    (await du([`${root}/bare`, `${root}/full`], { empty: true, types: 'directory' })).tree.map(
      ({ directories }) => directories,
    ),
  ).toEqual([1, 0]);
});

test('scan takes several roots, glob gives entries with stat, and bytes serve for text', async () => {
  const root = plant(['x/\udcff* = 3', 'y/g']);
  expect(await scannedPaths([`${root}/y`, toBytes(`${root}/x`)])).toEqual([`${root}/x/\udcff*`, `${root}/y/g`]);
  const entries = await scanned(root, { stat: true, types: 'file', sort: 'name' });
  const options = { cwd: root, absolute: true, stat: true, sort: 'name' };
  expect([await glob('*/*', options), await gather(globStream('*/*', options))]).toEqual([entries, entries]);
  expect(await glob(toBytes(escape(toBytes('x/\udcff*'))), { cwd: root })).toEqual(['x/\udcff*']);
  expect(shardPath(Buffer.of(0xff))).toBe('a8/10/\udcff');
});

test("the flags, with fd's letters, on every command", async () => {
  const cwd = plant(['d/old.log = 5000', 'd/new.log = 70', 'd/deep/x.log', 'skip/y.log', 'z.txt']);
  fs.utimesSync(`${cwd}/d/old.log`, 1000, 1000);
  const output = async (command) => (await cli(command.split(' '), { cwd })).stdout;
  expect(await output('list -t f -d 2 -e LOG -E skip --sort name')).toBe('./d/new.log\n./d/old.log\n');
  expect(await output('list d --newer d/old.log --name *.log --min-depth 2')).toBe('d/deep/x.log\n');
  expect(await output('glob d/** --empty')).toBe('d/deep/x.log\n');
  expect(await output('du -sb --accessed-before 90d')).toBe('5000\t.\n');
  const purge = ['report', '--owner', `${process.getuid()}`, '--accessed-before', '90d'];
  expect(await jsonOf(cli([...purge, '--json'], { cwd }))).toMatchObject({
    total: { files: 1, directories: 0, apparentBytes: 5000 },
  });
  expect((await cli(purge, { cwd })).stdout).toContain('--accessed-before 90d is counted');
});

test('a name with letters of either case is matched as minimatch matches it', async () => {
  const names = ['xABCx', 'abc', 'aXc', 'ab', 'xéſx', 'xÉSx', 'x\u212ax', 'xkx', 'xİx', '(a)x'];
  const root = plant(names);
  for (const name of ['*abc*', '*a?c*', '*B*', '*és*', '*k*', '*i*', '*[a]b*', '*@(a|k)x', '*(a)*', '!(*b*)']) {
    const expected = names.filter((each) => minimatch(each, name, { nocase: true, nonegate: true }));
    const found = await scanned(root, { name, ignoreCase: true });
    expect([name, found.map((entry) => entry.name).sort()]).toEqual([name, expected.sort()]);
  }
});
