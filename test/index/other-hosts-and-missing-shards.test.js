/** An index on another host, the changes in one directory, and the shards that are missing. */
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { diff, du, glob, globStream, scan, writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { gather } from '../support/oracles.js';
import { cli, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

test('with fromRoot, every query of an index equals the live one at the other path', async () => {
  const top = plant(['here/a/f = 5000', 'here/a/b/g', 'here/skip/h', 'link -> there']);
  const from = newFile();
  await writeIndex(`${top}/here`, from, { exclude: `${top}/here/skip` });
  fs.renameSync(`${top}/here`, `${top}/there`);
  const fromRoot = `${top}/there`;
  const flags = ['--from', from, '--from-root', fromRoot];
  for (const query of [
    ['list', `${fromRoot}/a`, '--sort', 'name'],
    ['du', '-a', 'a'],
    ['glob', `${fromRoot}/a/**`, '--workers', '2'],
    ['glob', 'a/*'],
  ]) {
    const live = await cli(query, { cwd: fromRoot });
    expect(await cli([...query, ...flags], { cwd: fromRoot })).toEqual(live);
    expect(live.stdout).toContain('a/f');
  }
  expect((await du(`${fromRoot}/a`, { from, fromRoot })).total).toEqual((await du(`${fromRoot}/a`)).total);
  expect(
    (await cli(['glob', 'b/*', '--from', from, '--from-root', `${top}/link`], { cwd: `${top}/link/a` })).stdout,
  ).toBe('b/g\n');
  expect((await cli(['report', ...flags, '--since', from])).stdout).toContain(`${fromRoot}\n`);
  await expect(gather(scan(`${fromRoot}/skip`, { from, fromRoot }))).rejects.toThrow('excluded');
  await expect(du(`${top}/here`, { from, fromRoot })).rejects.toThrow('outside its root');
  await expect(du(fromRoot, { from })).rejects.toThrow('fromRoot');
  await expect(du(fromRoot, { fromRoot })).rejects.toThrow('fromRoot needs from');
  expect((await cli(['list', '--from-root', fromRoot])).status).toBe(2);
});

test('the diff of one directory is that part of the whole diff', async () => {
  const root = plant(['a/x/1', 'a/x/2', 'a/y/1', 'ab/1', 'gone/deep/1', 'link -> a', 'same/1']);
  const [older, newer] = [newFile(), newFile()];
  await writeIndex(root, older);
  plant(['a/x/2 = 9', 'a/y/2', 'ab/2', 'new/deep/1'], root);
  fs.rmSync(`${root}/gone`, { recursive: true });
  await writeIndex(root, newer);
  const changesIn = (path) => gather(diff(older, newer, { root: path }));
  const whole = await gather(diff(older, newer));
  for (const path of ['a', 'a/x', 'a/x/2', 'gone/deep', 'new', 'same']) {
    const part = whole.filter((change) => `${change.path}/`.startsWith(`${root}/${path}/`));
    expect([await changesIn(`${root}/${path}/`), await changesIn(path)], path).toEqual([part, part]);
  }
  expect(await changesIn(root)).toEqual(whole);
  expect(await changesIn('link')).toMatchObject([{ change: 'unknown' }]);
  await expect(changesIn('a/nothing')).rejects.toThrow('neither index');
  await expect(changesIn('/usr')).rejects.toThrow('outside the root');
  expect((await cli(['diff', older, newer, 'y'], { cwd: `${root}/a` })).stdout).toBe(`+ ${root}/a/y/2\n`);
});

test('the diff of a directory below one that could not be read is unknown', async () => {
  const root = plant(['shut/in/f']);
  const folder = emptyDirectory();
  fs.chmodSync(folder, 0o777);
  fs.chmodSync(`${root}/shut`, 0);
  await unprivilegedCli(['index', root, '-o', `${folder}/index`]);
  expect(await cli(['diff', 'index', 'index', 'shut/in'], { cwd: folder })).toMatchObject({
    status: 1,
    stdout: `? ${root}/shut\n`,
  });
  fs.chmodSync(`${root}/shut`, 0o755);
});

const shards = plant([
  ...range(100, (at) => `set/shard-${`${at}`.padStart(3, '0')}.tar`).filter((_, at) => at % 40 !== 7),
  'set/dir.tar/',
]);
const missingIn = (stderr) => [...stderr.matchAll(/ENOENT.*'(.*)'/g)].map(([, path]) => path);

test('--must-exist names the missing shards, whatever the output and wherever the walk runs', async () => {
  const from = newFile();
  await writeIndex(shards, from);
  for (const flags of [
    [],
    ['--count'],
    ['--format', 'csv'],
    ['--workers', '2'],
    ['--timeout', '60'],
    ['--from', from],
    ['-i'],
  ]) {
    const { status, stdout, stderr } = await cli(
      ['glob', 'set/shard-{000..099}.tar', '*.none', '--must-exist', ...flags],
      { cwd: shards },
    );
    expect([status, missingIn(stderr)]).toEqual([1, ['007', '047', '087'].map((number) => `set/shard-${number}.tar`)]);
    expect(flags[0] === '--count' ? Number(stdout) : stdout.match(/shard/g).length).toBe(97);
  }
  expect(
    await cli(['glob', 'set/shard-{000..009}.tar', '!set/shard-007.tar', '--must-exist'], { cwd: shards }),
  ).toMatchObject({ status: 0, stderr: '' });
});

test('mustExist fails glob and globStream, which still give what is there', async () => {
  const options = { cwd: shards, mustExist: true };
  await expect(glob('set/shard-00{6,7}.tar', options)).rejects.toMatchObject({
    partial: ['set/shard-006.tar'],
    errors: [{ code: 'ENOENT', path: 'set/shard-007.tar', vanished: false }],
  });
  await expect(gather(globStream('set/dir.tar', options))).rejects.toMatchObject({ count: 1 });
  expect(await glob('set/shard-007.tar', { cwd: shards })).toEqual([]);
});

test('mustExist reports just the paths for which test -e fails', async () => {
  const cwd = plant(['a/b/f', 'a/g', 'a/*', 'l -> a', 'é\udcff/f']);
  const name = fc.constantFrom('a', 'b', 'f', 'g', 'l', 'no', '.', '\\*');
  const pattern = fc.tuple(
    fc.constantFrom('', './', `${cwd}/`),
    fc.array(name, { minLength: 1, maxLength: 3 }),
    fc.constantFrom('', '/'),
  );
  const patterns = fc.array(
    pattern.map(([start, names, end]) => start + names.join('/') + end),
    { minLength: 1, maxLength: 6 },
  );
  const plain = (path) =>
    path
      .replaceAll('\\', '')
      .replace(`${cwd}/`, '')
      .replace(/\/\.$/, '/')
      .replace(/(^|(?<=\/))\.\//g, '');
  await fc.assert(
    fc.asyncProperty(patterns, async (all) => {
      const reported = [];
      await glob([...all, 'é\udcff/f'], {
        cwd,
        onlyFiles: false,
        mustExist: true,
        onError: ({ path }) => reported.push(path),
      });
      const absent = all.filter((each) => !fs.existsSync(`${cwd}/${plain(each)}`));
      expect(new Set(reported.map(plain))).toEqual(new Set(absent.map(plain)));
    }),
    { seed: Number(process.env.SEED ?? 1), numRuns: 200 },
  );
});

test('what could not be read is not also called missing', async () => {
  const cwd = plant(['shut/1', 'open/1']);
  fs.chmodSync(`${cwd}/shut`, 0);
  const { status, stderr } = await unprivilegedCli(['glob', '{shut,open}/{1..40}', '--must-exist', '--cwd', cwd]);
  expect([status, missingIn(stderr), stderr.includes('EACCES')]).toEqual([
    1,
    range(39, (at) => `open/${at + 2}`),
    true,
  ]);
  fs.chmodSync(`${cwd}/shut`, 0o755);
});

test('--must-exist says when no pattern requires anything', async () => {
  expect((await cli(['glob', 'set/*.tar', '--must-exist'], { cwd: shards })).stderr).toContain('no file is required');
});

test('an index answers to the path that it was written with, also through ..', async () => {
  const cwd = `${plant(['indexes/', 'data/d/f = 9'])}/indexes`;
  await cli(['index', '../data', '-o', 'index'], { cwd });
  for (const query of [
    ['list', '../data', '--sort', 'name'],
    ['du', '-a', '../data/d'],
  ])
    expect(await cli([...query, '--from', 'index'], { cwd })).toEqual(await cli(query, { cwd }));
});

test('--since takes exclusions in any order, and refuses --from-root for indexes of different roots', async () => {
  const cwd = plant(['t/sub/f']);
  await cli(['index', 't', '-o', 'old', '-E', 'a', '-E', 'b'], { cwd });
  await cli(['index', 't/sub', '-o', 'new', '-E', 'b', '-E', 'a'], { cwd });
  const report = (...flags) => cli(['report', '--from', 'new', '--since', 'old', ...flags], { cwd });
  expect((await report('t/sub')).status).toBe(0);
  expect(await report('--from-root', '/mnt')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('same root'),
  });
});
