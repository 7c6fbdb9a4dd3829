/** What people type, by the habits of other tools. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { duration } from '../../build/src/cli/flags/values.js';
import { needs, slow } from '../support/rigs.js';
import { cli, cliPath, jsonOf, node, start, until } from '../support/run.js';
import { emptyDirectory, grid, plant, range } from '../support/trees.js';

const cwd = plant(['t/a.log = 1', 't/keep.log = 2', 't/src/build/x.c = 4', 't/src/y.c = 8', 't/#note = 16']);

function saved(content) {
  const file = `${emptyDirectory()}/patterns`;
  fs.writeFileSync(file, content);
  return file;
}

const files = (...flags) => cli(['list', 't', '-t', 'f', '--sort', 'name', ...flags], { cwd });

test("rsync's exclude rules apply, and its others are refused with file and line", async () => {
  const rules = saved('; a comment\n- *.log\n- build/\n');
  expect(await files('--exclude-from', rules)).toMatchObject({ stdout: 't/#note\nt/src/y.c\n', stderr: '' });
  expect((await cli(['du', '-sb', '-X', rules, 't'], { cwd })).stdout).toBe('24\tt\n');
  const mixed = saved('- *.log\n+ keep.log\n');
  expect(await files('--exclude-from', mixed)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(`${mixed}, line 2`),
  });
});

test('a .gitignore in the wrong place is pointed to --ignore-file', async () => {
  const warned = await files('--exclude-from', saved('*.c\n#note\n'));
  expect(warned).toMatchObject({
    status: 0,
    stdout: 't/a.log\nt/keep.log\n',
    stderr: expect.stringMatching(/patterns, line 2.*--ignore-file/),
  });
  const refused = await files('--exclude-from', saved('*.log\n!keep.log\n'));
  expect(refused).toMatchObject({ status: 2, stderr: expect.stringMatching(/patterns, line 2.*--ignore-file/) });
});

const RULES = '#note\n*.log\n!keep.log\nbuild/\n';
test.each([
  ['plain', RULES],
  ['a byte-order mark and CRLF', `\ufeff${RULES.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${RULES}`, 'utf16le')],
])('--ignore-file as %s', async (_, content) => {
  expect(await files('--ignore-file', saved(content))).toMatchObject({
    stdout: 't/#note\nt/keep.log\nt/src/y.c\n',
    stderr: '',
  });
  expect((await cli(['du', '-sb', 't', '--ignore-file', saved(content)], { cwd })).stdout).toBe('26\tt\n');
});

test.each([
  ['list t --exclude build/', /'\/build\/'.*'\*\*\/build\/'/],
  ['list t --exclude t/src', /count from the root.*'\/src'/],
  ['glob **/*.c t', /--cwd 't'/],
])('%s works, and says what may have been meant', async (command, hint) => {
  expect(await cli(command.split(' '), { cwd })).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('x.c'),
    stderr: expect.stringMatching(hint),
  });
});

test('-h, and help COMMAND', async () => {
  const help = await cli(['list', '--help']);
  expect([await cli(['list', '-h']), await cli(['help', 'list'])]).toEqual([help, help]);
});

test('timeouts as people type them', () => {
  expect(['30', '1.5s', '500ms', '5min', '2 h'].map(duration)).toEqual([30_000, 1500, 500, 300_000, 7_200_000]);
  expect(() => duration('soon')).toThrow('expected a time');
});

slow()('200,000 plain paths and 20,000 extensions serve every command', async () => {
  const tree = plant([...grid(20, 5), 'x.e19999']);
  const patterns = saved(
    [
      ...range(200_000, (index) => `0${index % 3}/00/${Math.floor(index / 3)}.jpg`),
      ...range(20_000, (index) => `*.e${index}`),
    ].join('\n'),
  );
  for (const flag of ['--exclude-from', '--ignore-file']) {
    const output = (...args) => jsonOf(cli([...args, flag, patterns], { cwd: tree }));
    expect([
      await output('list', '-t', 'f', '--count'),
      await output('glob', '**', '--count'),
      (await output('report', '--json')).total.files,
    ]).toEqual([1985, 1985, 1985]);
  }
  expect((await cli(['du', '-s', '--inodes', '-X', patterns], { cwd: tree })).stdout).toBe(`${1985 + 421}\t.\n`);
});

needs('script')('Ctrl-C clears the progress line', async () => {
  const command = `exec '${node}' '${cliPath}' list --count --max-directories-per-second 2 ${plant(grid(8, 1))}`;
  const running = start(['script', '-qec', command, '/dev/null'], {
    input: null,
    env: { TERM: 'xterm', SHELL: '/bin/sh' },
  });
  await until(() => running.stdout.includes('errors'), 'the line shows');
  running.child.stdin.write('\x03');
  expect((await running.done).stdout).toMatch(/errors(\^C)?\r\x1b\[K$/);
});
