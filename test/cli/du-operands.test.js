/** du with a long list of operands. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { needs } from '../support/rigs.js';
import { cli, cliPath, lines, node, run, unprivileged, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const files = range(1000, (at) => `${at % 10}/${at}`);
const cwd = plant([
  ...files.map((path, at) => `${path} = ${at % 3 ? 0 : at * 9}`),
  '0/same => 3/3',
  '0/link -> ../1',
  '0/sub/f = 1',
  'closed/a',
  'closed/b',
]);
fs.chmodSync(`${cwd}/closed`, 0);
const listOf = (paths) => paths.map((path) => `${path}\0`).join('');

test('many operands of every kind give what GNU du gives', async () => {
  const odd = ['0/same', '0/link', '0/link/', '0/link/1', '0/link/11', '0/sub', '0/0', '0/gone', '0/0/a', '0/0/b'];
  const list = `${emptyDirectory()}/list`;
  fs.writeFileSync(
    list,
    listOf(['2', ...files.slice(0, 500), ...odd, 'closed/a', 'closed/b', 'gone/a', 'gone/b', '4']),
  );
  const args = ['du', '-c', `--files0-from=${list}`];
  const [wanted, got] = await Promise.all([unprivileged(args, { cwd }), unprivilegedCli(args, { cwd })]);
  expect([got.status, got.stdout]).toEqual([1, wanted.stdout]);
  expect(lines(got.stderr)).toHaveLength(lines(wanted.stderr).length);
});

test('many operands give the same from an index', async () => {
  const from = newFile();
  await writeIndex(cwd, from, { exclude: 'closed' });
  const sum = (...flags) => cli(['du', '-c', '--files0-from=-', ...flags], { cwd, input: listOf([...files, '0']) });
  expect(await sum('--from', from)).toEqual(await sum());
});

needs('strace')(
  'a file among many operands is looked up once in its directory, and not by its whole path',
  async () => {
    const trace = `${emptyDirectory()}/trace`;
    const command = ['strace', '-fo', trace, node, cliPath, 'du', '--files0-from=-'];
    const { stdout } = await run(command, { input: listOf(files.map((path) => `${cwd}/${path}`)) });
    expect(lines(stdout)).toHaveLength(files.length);
    const calls = lines(fs.readFileSync(trace, 'latin1'));
    expect(calls.filter((line) => /statx\(\d+, "\d+"/.test(line))).toHaveLength(files.length);
    expect(calls.filter((line) => line.includes('statx(')).length).toBeLessThan(1.5 * files.length);
  },
);

needs('strace')('the working directory is not looked up for each relative operand', async () => {
  const trace = `${emptyDirectory()}/trace`;
  await run(['strace', '-fo', trace, node, cliPath, 'du', '--files0-from=-'], { cwd, input: listOf(files) });
  const calls = lines(fs.readFileSync(trace, 'latin1')).filter((line) => line.includes('/proc/self/cwd'));
  expect(calls.length).toBeLessThan(files.length / 10);
});
