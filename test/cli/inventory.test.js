import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { toBytes } from '../../dist/index.js';
import { find, scanned, sql } from '../support/oracles.js';
import { needs } from '../support/rigs.js';
import { cli, cliPath, lines, node, run, shell, start, until } from '../support/run.js';
import { emptyDirectory, grid, plant, range } from '../support/trees.js';

const root = plant([
  'a,b/"quoted" = 11',
  'a,b/line\nbreak = 200',
  '=1+1 = 3000',
  '-dash/@at',
  'semi;=2',
  'back\\slash\ttab\r',
  '\udcff/\udcfe.bin = 7',
  '日本語 = 1',
  'link -> a,b',
  ...range(70_000, (index) => `many/${index}`),
]);
fs.utimesSync(`${root}/日本語`, new Date(-1500), new Date('2001-02-03T04:05:06.789Z'));
const READERS = {
  csv: (file) => `read_csv('${file}', header = true, sample_size = -1, types = { path_bytes: 'VARCHAR' })`,
  parquet: (file) => `read_parquet('${file}')`,
};
const out = (name) => `${emptyDirectory()}/${name}`;

describe.each(['csv', 'parquet'])('%s', (format) => {
  test.each([[[]], [['--sort', 'name']], [['--timeout', '60']]])(
    'DuckDB loads it, and agrees with find %j',
    async (flags) => {
      const file = out('inventory');
      expect(await cli(['list', root, '--stat', '--format', format, '-o', file, ...flags])).toMatchObject({
        status: 0,
        stdout: '',
        stderr: '',
      });
      const table = READERS[format](file);
      const exact = format === 'csv' ? 'path_bytes' : 'lower(hex(path_bytes))';
      const rows = await sql(`select coalesce(${exact}, lower(hex(encode(path)))) from ${table}`);
      expect(rows.flat().sort()).toEqual(
        find(root)
          .map((path) => toBytes(path).toString('hex'))
          .sort(),
      );
      const fields = lines((await run(['find', root, '-mindepth', '1', '-printf', '%s %i %b\\n'])).stdout).map((line) =>
        line.split(' '),
      );
      const sums = [0, 1, 2].map((at) => `${fields.reduce((sum, each) => sum + BigInt(each[at]), 0n)}`);
      expect(await sql(`select sum(size), sum(ino), sum(blocks) from ${table}`)).toEqual([sums]);
      const times = `select type, epoch_ms(mtime), epoch_ms(atime), typeof(mtime) from ${table} where path like '%日本語'`;
      expect(await sql(times)).toEqual([
        ['file', `${fs.statSync(`${root}/日本語`).mtimeMs}`.split('.')[0], '-1500', 'TIMESTAMP WITH TIME ZONE'],
      ]);
    },
  );

  test('--columns chooses and orders them, and says when bytes are lost', async () => {
    const file = out(`chosen.${format}`);
    const { stderr } = await cli(['glob', '[!m]*/*', '--cwd', root, '--columns', 'owner,name,depth', '-o', file]);
    const user = (await run(['id', '-un'])).stdout.trim();
    expect((await sql(`select * from '${file}'`)).at(-1).map(String)).toEqual([user, '\ufffd.bin', '2']);
    expect(stderr).toMatch(/1 path is not UTF-8.*path_bytes/);
  });

  test('nothing found is a table without rows', async () => {
    const file = out(`none.${format}`);
    await cli(['list', root, '--name', 'nothing', '-o', file]);
    expect([await sql(`select path, type from '${file}'`), fs.statSync(file).size > 0]).toEqual([[], true]);
  });
});

test('Parquet has unsigned inodes, and more than one row group', async () => {
  const file = out('t.parquet');
  await cli(['list', root, '--stat', '-o', file]);
  expect(await sql(`select typeof(ino), typeof(uid) from '${file}' limit 1`)).toEqual([['UBIGINT', 'UINTEGER']]);
  expect(await sql(`select num_row_groups from parquet_file_metadata('${file}')`)).toEqual([['5']]);
});

test('no CSV cell is a formula, and a path with ./ names the same file', async () => {
  const { stdout } = await cli(['glob', '{=*,-*/*,semi*}', '--cwd', root, '--format', 'csv', '--columns', 'path,name']);
  expect(stdout).toBe(`"path","name"\r\n./-dash/@at,'@at\r\n./=1+1,'=1+1\r\n"semi;=2","semi;=2"\r\n`);
});

test("the lines of JSON that workers make are JSON.stringify's", async () => {
  const { stdout } = await cli(['list', root, '--json', '--stat', '--type', 'f', '--workers', '2']);
  const entries = await scanned(root, { stat: true, types: 'file' });
  const expected = entries.map((entry) =>
    JSON.stringify(entry, (_, value) => (typeof value === 'bigint' ? `${value}` : value)),
  );
  expect(lines(stdout).sort()).toEqual(expected.sort());
});

test('-o leaves the old file as it was after a full disk, a missing root or Ctrl-C', async () => {
  const directory = emptyDirectory();
  const file = `${directory}/out`;
  fs.writeFileSync(file, 'old');
  const expectUntouched = () =>
    expect([fs.readdirSync(directory), fs.readFileSync(file, 'utf8')]).toEqual([['out'], 'old']);
  for (const command of [
    `trap '' XFSZ; ulimit -f 8; widewalk list ${root}`,
    `widewalk list ${root}/missing`,
    `trap '' XFSZ; ulimit -f 8; widewalk list ${root} --format parquet`,
  ]) {
    expect(await run(shell(`${command} -o ${file}`))).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/EFBIG|ENOENT/),
    });
    expectUntouched();
  }
  const running = start([node, cliPath, 'list', plant(grid(8, 1)), '--max-directories-per-second', '5', '-o', file]);
  await until(
    () => fs.readdirSync(directory).some((name) => fs.statSync(`${directory}/${name}`).size > 3),
    'it writes',
  );
  running.child.kill('SIGINT');
  expect((await running.done).signal).toBe('SIGINT');
  expectUntouched();
});

test("-o keeps a file's mode, and does not list its own temporary file", async () => {
  const cwd = plant(['out']);
  fs.chmodSync(`${cwd}/out`, 0o662);
  await cli(['list', '-o', 'out'], { cwd });
  expect([fs.readFileSync(`${cwd}/out`, 'utf8'), fs.statSync(`${cwd}/out`).mode & 0o777]).toEqual(['./out\n', 0o662]);
});

needs('script')('Parquet to a terminal is refused', async () => {
  const result = await run(['script', '-qec', `'${node}' '${cliPath}' list ${root} --format parquet`, '/dev/null'], {
    env: { SHELL: '/bin/sh' },
  });
  expect(result).toMatchObject({ status: 2, stdout: expect.stringContaining('not for a terminal') });
});
