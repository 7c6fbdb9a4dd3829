import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import fc from 'fast-check';
import fastGlob from 'fast-glob';
import { describe, expect, test } from 'vitest';
import { escape, glob, globStream } from '../../dist/index.js';
import { withKernel } from '../support/faults.js';
import { byBytes, engines, gather } from '../support/oracles.js';
import { slow } from '../support/rigs.js';
import { lines, unprivilegedCli } from '../support/run.js';
import { plant, property, randomTree, range } from '../support/trees.js';

/** What bash expands the pattern to, less what does not exist. */
function bash(pattern, cwd, { dot = false, test: condition = '-e "$p" || -L "$p"' } = {}) {
  const options = ['globstar', 'extglob', 'nullglob', ...(dot ? ['dotglob'] : [])].flatMap((name) => ['-O', name]);
  const program = `for p in ${pattern}; do if [[ ${condition} ]]; then printf '%s\\0' "\${p%/}"; fi; done`;
  const output = execFileSync('bash', ['--norc', ...options, '-c', program], {
    cwd,
    env: { LC_ALL: 'C.UTF-8' },
    encoding: 'utf8',
  });
  return [...new Set(lines(output, '\0'))].sort(byBytes);
}

function spy() {
  const listed = [];
  const options = withKernel({
    read: (real, fd, ...rest) => (listed.push(fs.readlinkSync(`/proc/self/fd/${fd}`)), real(fd, ...rest)),
  });
  return { options, listed: (root) => [...new Set(listed)].map((path) => path.slice(root.length)).sort() };
}

const cwd = `${plant([
  'up.txt',
  ...[
    'f01.txt',
    'f03.txt',
    'f04.txt',
    '#draft1',
    'a/x.txt',
    'a/b/y.txt',
    'a/.h.txt',
    'n/.x',
    'n/y',
    'File.TXT',
    'la -> a',
  ].map((line) => `in/${line}`),
])}/in`;

test.each([
  ['f{01..03}.txt'],
  ['./a/*.txt'],
  ['\\#draft*'],
  ['../**/[fuy]*.txt'],
  ['**/*.txt'],
  ['*/x.txt'],
  ['la/**'],
  ['*/../f0[!1].txt'],
  ['!(f*|n)/*'],
  ['a/.*'],
  ['[[:upper:]]*'],
  [`${cwd}/a/**`],
])('%s matches as in bash', async (pattern) => {
  const expected = bash(pattern, cwd, { test: '-f "$p"' });
  expect(expected).not.toEqual([]);
  expect(await glob(pattern.replace('\\#', '#'), { cwd })).toEqual(expected);
});

const SEGMENTS = [
  '*',
  '*',
  '**',
  '**',
  'a',
  'b',
  '?',
  '*.x',
  '.*',
  'a*',
  '[ab]',
  '[!a]*',
  '{a,b}',
  '{a,*.x}',
  '@(a|ab)',
  '+(a|b)',
  '!(a)',
  '*(a)b',
  's{1..3}',
  '?(a)b*',
];
const patterns = fc
  .tuple(
    fc.constantFrom('', '', '', './'),
    fc.array(fc.constantFrom(...SEGMENTS), { minLength: 1, maxLength: 4 }),
    fc.constantFrom('', '', '/'),
  )
  .map(([lead, segments, end]) => lead + segments.join('/') + end);
const NAMES = ['a', 'b', 'ab', 'a.x', '.a', '.b.x', 's2'];

describe.each([engines[0], engines[1], engines[3], engines[4]])('%s', (_, engine) => {
  test('random patterns on random trees match as in bash', () =>
    property(
      25,
      randomTree(NAMES, fc.constantFrom('', '', ' -> a', ' -> nowhere')),
      fc.array(patterns, { minLength: 8, maxLength: 8 }),
      fc.boolean(),
      async (tree, tried, dot) => {
        const root = plant(tree);
        const hasLinks = tree.some((line) => line.endsWith('-> a'));
        for (const pattern of tried) {
          // Unless `**` comes first, bash lets it end on a link and then looks through that link.
          if (hasLinks && /.\*\*\/./.test(pattern)) continue;
          const expected = (condition) => bash(pattern, root, { dot, test: condition }).filter((path) => path !== '.');
          expect(await glob(pattern, { ...engine, cwd: root, dot, onlyFiles: false }), pattern).toEqual(expected());
          if (!pattern.endsWith('/'))
            expect(await glob(pattern, { ...engine, cwd: root, dot }), pattern).toEqual(expected('-f "$p"'));
        }
      },
    ));
});

test('random ignore patterns leave out what they do in fast-glob', () => {
  const ignores = fc.constantFrom(
    'a',
    '**/a',
    '**/a/**',
    'a/**',
    'a/*',
    '*',
    '**/*.x',
    '*/b',
    'a/**/*',
    '**/{a,b}',
    '*.x',
    '**/.a/**',
    'a*/**',
  );
  return property(
    40,
    randomTree(NAMES, fc.constant('')),
    fc.array(ignores, { minLength: 1, maxLength: 2 }),
    fc.boolean(),
    async (tree, ignore, dot) => {
      const options = { cwd: plant(tree), dot };
      // fast-glob's `a/**` also hides a file named `a`, which its documentation does not ask for.
      const isQuirk = (path) =>
        ignore.some(
          (each) => each.endsWith('/**') && fastGlob.sync(each.slice(0, -3), { ...options, dot: true }).includes(path),
        );
      const expected = fastGlob
        .sync('**', { ...options, ignore })
        .filter((path) => !isQuirk(path))
        .sort();
      expect((await glob('**', { ...options, ignore })).filter((path) => !isQuirk(path))).toEqual(expected);
      expect(await glob(['**', ...ignore.map((each) => `!${each}`)], options)).toEqual(
        await glob('**', { ...options, ignore }),
      );
    },
  );
});

test('cwd is never a pattern, and escape() makes any path literal', async () => {
  const names = ['[2024]', '{a,b}', '*', '!x', '#y', 'a\\b', '@(z)', '{1..3}', 'a,b?'];
  const root = plant(names.map((name) => `Backups (old)/[2024]/${name}`));
  const odd = `${root}/Backups (old)/[2024]`;
  expect(await glob('*', { cwd: odd, ignore: 'none' })).toEqual(names.toSorted());
  for (const name of names) {
    expect(await glob(escape(name), { cwd: odd })).toEqual([name]);
    expect(await glob(`${escape(odd)}/{${escape(name).replace(',', '\\,')},none}`)).toEqual([`${odd}/${name}`]);
  }
});

test('a range of 123,456 names finds every shard, in one listing', async () => {
  const names = ['000000', '099999', '100000', '123455'].map((number) => `s-${number}.tar`);
  const root = plant([...names, 's-123456.tar']);
  let stats = 0;
  const counting = withKernel({ stat: (real, ...args) => (stats++, real(...args)) });
  expect(await glob('s-{000000..123455}.tar', { ...counting, cwd: root })).toEqual(names);
  expect(stats).toBeLessThan(5);
  expect(await glob('s-{000000..123455}*', { cwd: root })).toEqual(names);
});

slow()('a million names are within the limit, and more are refused by name', async () => {
  const root = plant(['0', '999999', '1000000']);
  expect(await glob('{0..999999}', { cwd: root })).toEqual(['0', '999999']);
  for (const pattern of [
    '{0..2000000}',
    '{a,b}'.repeat(40),
    '{1..99999999999999999999}',
    '{{1..2000},x}{1..2000}',
    'x'.repeat(65_537),
  ]) {
    await expect(glob(pattern, { cwd: root })).rejects.toThrow(/limit of \d+/);
    await expect(glob('*', { cwd: root, ignore: pattern })).rejects.toThrow(RangeError);
  }
});

test('patterns that make other matchers backtrack for ever end', async () => {
  const root = plant([`${'a/'.repeat(40)}f`, 'a'.repeat(200)]);
  for (const pattern of [
    `${'*a'.repeat(50)}*b*`,
    `${'+(a|aa|*)'.repeat(12)}[b]`,
    `${'**/a/'.repeat(20)}b`,
    `${'*('.repeat(10)}a${')'.repeat(10)}?(x)[b]`,
  ]) {
    expect(await glob(pattern, { cwd: root })).toEqual([]);
  }
});

test('a trailing slash gives directories, although onlyFiles is the default', async () => {
  expect(await glob('*/', { cwd: plant(['file', 'dir/']) })).toEqual(['dir']);
});

test('onlyFiles, onlyDirectories, absolute and caseSensitiveMatch', async () => {
  expect(await glob('a/*', { cwd, onlyFiles: false })).toEqual(['a/b', 'a/x.txt']);
  expect(await glob('*', { cwd, onlyDirectories: true })).toEqual(['a', 'la', 'n']);
  expect(await glob(['a/x*', '../up*'], { cwd, absolute: true })).toEqual([
    `${cwd}/a/x.txt`,
    `${cwd.slice(0, -3)}/up.txt`,
  ]);
  expect(await glob(['file.txt', 'A/X.*'], { cwd, caseSensitiveMatch: false })).toEqual(['File.TXT', 'a/x.txt']);
  expect(await glob(['.', '..'], { cwd, onlyFiles: false })).toEqual(['.', '..']);
});

test('ignore applies between absolute, relative and ../ patterns', async () => {
  expect(await glob(`${cwd}/a/**`, { cwd, ignore: 'a/b' })).toEqual([`${cwd}/a/x.txt`]);
  expect(await glob(`${cwd}/a/**`, { cwd: '/proc', ignore: '**/b/**' })).toEqual([`${cwd}/a/x.txt`]);
  expect(await glob('a/**', { cwd, ignore: `${cwd}/a/b/**` })).toEqual(['a/x.txt']);
  expect(await glob('../**/*.txt', { cwd, ignore: ['a/**', '../up*', '**/f0[13]*'] })).toEqual(['../in/f04.txt']);
  expect(await glob('a/b/*', { cwd, ignore: 'a' })).toEqual([]);
  expect(await glob('a/*', { cwd, ignore: '**/in/**' })).toEqual(['a/x.txt']);
});

test('an ignored directory is never opened, dot names in it included', async () => {
  const { options, listed } = spy();
  expect(await glob('{n,a/b}/**', { ...options, cwd, dot: true, ignore: 'n/**' })).toEqual(['a/b/y.txt']);
  expect(await glob('**/.x', { ...options, cwd, dot: true, ignore: 'n/**' })).toEqual([]);
  expect(listed(cwd)).toEqual(['', '/a', '/a/b']);
});

test('a negation inside ignore is refused by name', async () => {
  await expect(glob('**', { cwd, ignore: ['n/**', '!keep/**'] })).rejects.toThrow(/ignore.*!keep\/\*\*/);
});

test('links to files are files, with the size of their target; ** enters links only on request', async () => {
  const root = plant([
    'blobs/1 = 500',
    'set/a.bin -> ../blobs/1',
    'set/lost.bin -> ../blobs/2',
    'set/more -> ../blobs',
    'set/p.bin |',
  ]);
  expect(await glob('set/**', { cwd: root })).toEqual(['set/a.bin']);
  expect(await glob('set/*.bin', { cwd: root, minSize: 500 })).toEqual(['set/a.bin']);
  expect(await glob('set/**', { cwd: root, followSymlinks: true })).toEqual(['set/a.bin', 'set/more/1']);
});

test('each match comes once, spelled as the first pattern that finds it, from one walk', async () => {
  const { options, listed } = spy();
  const found = await glob(['./a/x*', 'a/**', `${cwd}/a/**`, '../in/a/*', '../*.txt'], { ...options, cwd });
  expect(found).toEqual(['../up.txt', './a/x.txt', 'a/b/y.txt']);
  expect(listed(cwd.slice(0, -3))).toEqual(['', '/in/a', '/in/a/b']);
});

test('literal segments are looked up, and directories that cannot match stay closed', async () => {
  const root = plant(range(5).flatMap((at) => [`${at}/keep/f.jpg`, `${at}/other/f.jpg`]));
  const { options, listed } = spy();
  expect(await glob(['[12]/keep/*.jpg', '3/other/f.jpg'], { ...options, cwd: root })).toHaveLength(3);
  expect(listed(root)).toEqual(['', '/1/keep', '/2/keep']);
});

test('a missing prefix gives no matches, a missing cwd throws, and an unreadable prefix is a failure', async () => {
  expect(await glob(['no/such/*', 'f01.txt/*', `${'x'.repeat(300)}/*`, 'x'.repeat(300)], { cwd })).toEqual([]);
  for (const pattern of ['*', 'a/*'])
    await expect(glob(pattern, { cwd: `${cwd}/no` })).rejects.toMatchObject({ code: 'ENOENT' });
  const root = plant(['priv/sub/f', 'blind/7']);
  fs.chmodSync(`${root}/priv`, 0);
  fs.chmodSync(`${root}/blind`, 0o111);
  const result = await unprivilegedCli(['glob', 'priv/sub/*', 'blind/{1..100}', '--cwd', root]);
  expect(result).toMatchObject({
    status: 1,
    stdout: 'blind/7\n',
    stderr: expect.stringMatching(/^widewalk: EACCES.*'priv\/sub'\n$/),
  });
});

test('maxDepth and exclude count from cwd', async () => {
  expect(await glob('a/**', { cwd, maxDepth: 2 })).toEqual(['a/x.txt']);
  expect(await glob('a/**', { cwd, exclude: 'b' })).toEqual(['a/x.txt']);
  expect(await glob('a/b/*', { cwd, exclude: 'a/b' })).toEqual([]);
});

test('natural order, and a stream with the same paths', async () => {
  const root = plant(['s10/a', 's2/a10', 's2/a9']);
  const natural = ['s2/a9', 's2/a10', 's10/a'];
  expect(await glob('**', { cwd: root, sort: 'natural' })).toEqual(natural);
  expect(await gather(globStream('**', { cwd: root, sort: 'natural' }))).toEqual(natural);
  expect((await gather(globStream('**', { cwd: root }))).sort()).toEqual(natural.toSorted());
});

test('names that are not UTF-8 match, and can be asked for', async () => {
  const root = plant(['\udcff/\udcfe.x', 'é.x']);
  expect(await glob(['\udcff/?.x', '?.x'], { cwd: root })).toEqual(['é.x', '\udcff/\udcfe.x']);
});

test.each([
  ['**/*é', ['d/aé', 'é']],
  ['**/*\udcff', ['d/a\udcff']],
  ['**/{b,*.x}', ['d/b', 'd/c.x']],
  ['**/*.[xy]', ['d/c.x']],
  ['**/*\\*', ['d/e*']],
])('%s finds files by any last byte', async (pattern, expected) => {
  const root = plant(['é', 'd/aé', 'd/aè', 'd/a\udcff', 'd/b', 'd/ab', 'd/c.x', 'd/e*']);
  expect(await glob(pattern, { cwd: root })).toEqual(expected);
});
