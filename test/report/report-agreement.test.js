/** The report agrees with itself and with du. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { du, writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { needs } from '../support/rigs.js';
import { cli, jsonOf, lines, run, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const gnuBytes = async (path) => Number((await run(['du', '-sB1', path])).stdout.split('\t')[0]);

/** The flags that compare the tree before and after a shell command. */
async function around(cwd, change) {
  const [older, newer] = [newFile(), newFile()];
  await writeIndex(cwd, older);
  await run(['sh', '-c', change], { cwd });
  await writeIndex(cwd, newer);
  return ['--from', newer, '--since', older];
}

test('a saved report has whole paths', async () => {
  const [folder, file] = ['project'.repeat(15), `${'long'.repeat(30)}.tar`];
  const root = `${plant([`${folder}/${folder}/${file} = 9000`])}/${folder}`;
  const printed = lines((await cli(['report', root], { env: { COLUMNS: '' } })).stdout);
  expect(printed[0]).toBe(root);
  expect(printed.filter((line) => line.endsWith(` ${folder}/${file}`))).toHaveLength(1);
  expect(printed.join()).not.toContain('…');
});

test('ages are labelled as the bands of mtime that they are', async () => {
  const days = [0.5, 3, 20, 100, 400];
  const root = plant(days.map(String));
  for (const age of days) fs.utimesSync(`${root}/${age}`, 0, Date.now() / 1000 - age * 86_400);
  expect((await cli(['report', root])).stdout).toMatch(
    /By age \(mtime\)\n.*under a day\n.*1 to 7 days\n.*7 to 30 days\n.*30 to 365 days\n.*over a year\n/,
  );
});

needs('root')('only the owners that are shown are looked up', async () => {
  const root = plant(range(300, (at) => `${at}`));
  for (const at of range(300)) fs.chownSync(`${root}/${at}`, 70_000 + at, 0);
  const bin = emptyDirectory();
  const real = (await run(['which', 'getent'])).stdout.trim();
  fs.writeFileSync(`${bin}/getent`, `#!/bin/sh\necho "$@" >>${bin}/log\nexec ${real} "$@"\n`, { mode: 0o755 });
  const { stdout } = await cli(['report', root], { env: { PATH: `${bin}:${process.env.PATH}` } });
  const numbersIn = (text) => text.match(/\b70\d{3}$|\b70\d{3}(?= )/gm).sort();
  expect(numbersIn(fs.readFileSync(`${bin}/log`, 'utf8'))).toEqual(numbersIn(stdout));
});

test.each([
  ['the oldest of two is deleted', 'cp -al 2 3', 'rm -r 2'],
  ['the oldest of three is deleted', 'cp -al 2 3; cp -al 2 4', 'rm -r 2'],
  ['a new one sorts first', 'true', 'cp -al 2 1'],
])('snapshots of hard links grow only by new space when %s', async (_, before, change) => {
  const cwd = plant(['2/a/big = 900000', '2/b = 500000']);
  await run(['sh', '-c', before], { cwd });
  plant(['2/own = 81920'], cwd);
  const older = await gnuBytes(cwd);
  const flags = await around(cwd, change);
  const { growth } = await jsonOf(cli(['report', ...flags, '--json']));
  const difference = (await gnuBytes(cwd)) - older;
  const row = { path: `${cwd}/${change.at(-1)}`, growth: difference };
  expect(growth.total.growth).toBe(difference);
  expect([...growth.grown, ...growth.shrunk].filter(({ path }) => !path.startsWith(`${row.path}/`))).toMatchObject([
    row,
  ]);
  expect((await cli(['diff', flags[3], flags[1]])).stderr).toContain('for each of its names');
});

test('the largest removals are named, within the filters, unless another name keeps their space', async () => {
  const cwd = plant(['d/big.tar = 819200', 'd/small.log = 8192', 'old/x/f = 409600', 'd/a = 900000', 'd/b => d/a']);
  const old = await gnuBytes(`${cwd}/old`);
  const flags = await around(cwd, 'rm -r d/big.tar d/small.log d/a old');
  const removed = async (...more) =>
    (await jsonOf(cli(['report', ...flags, '--json', ...more]))).growth.removed.map(({ path, growth }) => [
      path,
      growth,
    ]);
  const [big, small] = [
    [`${cwd}/d/big.tar`, -819_200],
    [`${cwd}/d/small.log`, -8192],
  ];
  expect(await removed()).toEqual([big, [`${cwd}/old`, -old], small]);
  expect(await removed('-e', 'log')).toEqual([small]);
  expect(await removed(`${cwd}/d`, '--top', '1')).toEqual([big]);
});

test('a saved report names what could not be read', async () => {
  const root = plant(['a/shut/f', 'b/f']);
  fs.chmodSync(`${root}/a/shut`, 0);
  expect((await unprivilegedCli(['report', root])).stdout).toMatch(/Could not be read\n +EACCES a\/shut\n$/);
  expect((await jsonOf(unprivilegedCli(['report', root, '--json']))).failures).toEqual([
    { path: `${root}/a/shut`, code: 'EACCES' },
  ]);
  fs.chmodSync(`${root}/a/shut`, 0o755);
});

needs('root')("the totals by group are find's, from the library, the report and an index", async () => {
  const root = plant([...range(30, (at) => `d${at % 3}/${at} = ${at * 3000}`), 'again => d1/7']);
  for (const at of range(30)) fs.chownSync(`${root}/d${at % 3}/${at}`, 7000, at % 4 && 6000 + (at % 4));
  fs.chownSync(`${root}/d1`, 0, 6001);
  const theirs = {};
  for (const line of new Set(lines((await run(['find', root, '-printf', '%G %b %i\n'])).stdout))) {
    const [gid, blocks] = line.split(' ');
    theirs[gid] = (theirs[gid] ?? 0) + blocks * 512;
  }
  const from = newFile();
  await writeIndex(root, from);
  const results = await Promise.all([
    jsonOf(cli(['report', root, '--json'])),
    ...[{}, { from }, { workers: 2 }].map((options) => du(root, { ...options, groupBy: 'group', top: 0 })),
  ]);
  for (const { groups } of results)
    expect(Object.fromEntries(groups.group.map(({ key, bytes }) => [key, Number(bytes)]))).toEqual(theirs);
  expect([results[0].version, results[0].groups.group.find(({ key }) => key === '0').name]).toEqual([1, 'root']);
  expect((await cli(['report', root])).stdout).toMatch(/By group\n(.* (root|600\d)\n){4}\n/);
});

test('--by files ranks directories and groups as find counts their files', async () => {
  const root = plant(['big/f.tar = 900000', ...range(30, (at) => `many/${at % 3 ? 'most' : 'some'}/${at}.txt`)]);
  const count = async (path) => lines((await run(['find', path, '!', '-type', 'd'])).stdout).length;
  const { tree, groups } = await jsonOf(cli(['report', root, '--by', 'files', '--top', '1', '--json']));
  const [many] = tree.children;
  expect([tree.children.length, many.name, many.children[0].name]).toEqual([1, 'many', 'most']);
  for (const { path, files } of [many, many.children[0]]) expect(files).toBe(await count(path));
  expect(groups.extension.map(({ key }) => key)).toEqual(['.txt', '.tar', '/']);
  expect((await cli(['report', root, '--by', 'files'])).stdout).toMatch(/most files\n.*\n.* 97% +30 files .* many\n/);
});
