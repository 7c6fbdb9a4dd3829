/** Ordinary inputs that are easy to misread. Each is read rightly, or gets a warning. */
import { once } from 'node:events';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { glob, walk } from '../../dist/index.js';
import { needs } from '../support/rigs.js';
import { cli, cliPath, lines, node, run, start } from '../support/run.js';
import { emptyDirectory, plant } from '../support/trees.js';

const sorted = async (pending) => lines((await pending).stdout).sort();

needs('git')('a carriage return in an ignore file means what it means to git', async () => {
  const tree = plant(['a/Icon/f', 'a/Icon\r', 'b/Icon', 'b/x1\r', 'b/x1', 'b/y\rz', 'b/y', 'b/t1\t', 'b/t1']);
  await run(['git', 'init', '-q', tree]);
  const file = `${emptyDirectory()}/rules`;
  for (const rules of ['Icon\r\r\n', 'Icon[\r]\n', '#\nIcon\r\r', 'x?\r\r\ny\rz\n', 't?\t\nIcon\r\n', '#\nIcon\r']) {
    fs.writeFileSync(file, rules);
    const ours = await cli(['list', '-0', '-t', 'f', '-E', '.git', '--ignore-file', file], { cwd: tree });
    const theirs = await run(['git', 'ls-files', '-zo', `--exclude-from=${file}`], { cwd: tree });
    expect(ours.stdout.replaceAll('./', '').split('\0').sort(), rules).toEqual(theirs.stdout.split('\0').sort());
    if (rules === 'Icon\r\r\n') {
      expect(ours.stderr).toBe('');
      expect(await sorted(cli(['list', 'a', '--exclude-from', file], { cwd: tree }))).toEqual(['a/Icon', 'a/Icon/f']);
    }
  }
});

test('an ignore file above the root gets a warning if it has anchored rules', async () => {
  const cwd = plant(['src/build/f']);
  const warningFor = async (rules, ...args) => {
    fs.writeFileSync(`${cwd}/.gitignore`, rules);
    return (await cli([...args, '--ignore-file', '.gitignore'], { cwd })).stderr;
  };
  for (const args of [
    ['list', 'src'],
    ['du', 'src'],
    ['glob', '**', '--cwd', 'src'],
  ])
    expect(await warningFor('*.o\n/build\n', ...args)).toContain("'/build', are relative to 'src'");
  expect(await warningFor('/build\n', 'list', '.')).toBe('');
  expect(await warningFor('/build\n', 'list', '..', '-d', '1')).toContain('are relative to');
  expect(await warningFor('# a/b\nbuild/\n**/x/y\n', 'list', 'src')).toBe('');
});

test('a comma in --exclude gets a hint, unless it is escaped or in braces', async () => {
  const cwd = plant(['a', 'b', 'a,b']);
  expect((await cli(['list', '-E', 'a,b'], { cwd })).stderr).toContain('repeat --exclude');
  expect((await cli(['glob', '*', '--name', 'a,b', '--ignore', 'a,b'], { cwd })).stderr).toMatch(
    /repeat --name.*repeat --ignore/s,
  );
  expect(await cli(['list', '-E', '{a,b}'], { cwd })).toMatchObject({ stdout: './a,b\n', stderr: '' });
  expect(await cli(['list', '-E', 'a\\,b', '--count'], { cwd })).toMatchObject({ stdout: '2\n', stderr: '' });
});

test('times keep their nanoseconds, as in find', async () => {
  const cwd = plant(['0', '1', '2', 'old']);
  for (const at of [0, 1, 2]) await run(['touch', '-d', `@1750000000.12345678${at}`, `${at}`], { cwd });
  await run(['touch', '-d', '@-5.25', 'old'], { cwd });
  const stamp = (await run(['stat', '-c', '%y', '1'], { cwd })).stdout.trim();
  for (const [ours, theirs] of [
    [
      ['--modified-after', stamp],
      ['-newermt', stamp],
    ],
    [
      ['--modified-after', '@1750000000.123456780'],
      ['-newer', '0'],
    ],
    [
      ['--modified-after', '@-5.3'],
      ['-newermt', '@-5.3'],
    ],
    [
      ['--newer', '1', '--timeout', '60'],
      ['-newer', '1'],
    ],
    [
      ['--newer', '0', '--modified-before', '@1750000000.123456782'],
      ['-name', '1'],
    ],
  ])
    expect(await sorted(cli(['list', ...ours], { cwd })), `${ours}`).toEqual(
      await sorted(run(['find', '.', '-type', 'f', ...theirs], { cwd })),
    );
});

test.each(['IST-5:30', 'CET-1CEST,M3.5.0,M10.5.0/3', '<+03>-3', 'JST-9', ':Asia/Kolkata', 'EST5EDT', 'UTC'])(
  'under TZ=%s a local time is as in GNU du, or there is a warning',
  async (TZ) => {
    const options = { cwd: plant(['f']), env: { TZ } };
    const [ours, theirs] = [await cli(['du', '--time', 'f'], options), await run(['du', '--time', 'f'], options)];
    expect(ours.stderr.includes('is not understood')).toBe(ours.stdout !== theirs.stdout);
    expect((await cli(['list', '--modified-after', '2026-01-31'], options)).stderr).toBe(ours.stderr);
    expect((await cli(['list', '--modified-after', '2026-01-31T00:00Z'], options)).stderr).toBe('');
  },
);

test('each conversion of --time-style is as in GNU du, or is named in a warning', async () => {
  const days = ['2020-12-31 23:00', '2021-01-03 09:05', '2024-12-30 00:00', '2026-07-04 12:00'];
  const cwd = plant(days);
  for (const day of days) await run(['touch', '-d', day, day], { cwd });
  const letters = [...'abcdefghijklmnopqrstuvwxyzABCDFGHIJKLMNPQRSTUVWXYZ%'];
  const conversions = ['', '-', '_', '0', '^', '3', ':', 'E'].flatMap((flag) =>
    letters.map((letter) => `%${flag}${letter}`),
  );
  const args = ['du', '--time', `--time-style=+|${conversions.join('|')}|`, ...days];
  const options = { cwd, env: { TZ: 'Europe/Paris', LC_ALL: 'C' } };
  const [ours, theirs] = [await cli(args, options), await run(args, options)];
  const [a, b] = [ours, theirs].map(({ stdout }) => stdout.split('|'));
  const wrong = conversions.filter((_, at) =>
    days.some((_day, row) => {
      const cell = row * (conversions.length + 1) + at + 1;
      return a[cell] !== b[cell];
    }),
  );
  expect(wrong.filter((each) => !ours.stderr.includes(` ${each} `))).toEqual([]);
  expect(wrong.filter((each) => /^%[GgVq]$/.test(each))).toEqual([]);
});

test("another library's option gets the name that was meant", async () => {
  for (const [typed, meant] of Object.entries({
    followlinks: 'followSymlinks',
    topdown: 'topDown',
    onerror: 'onError',
  }))
    expect(() => walk('.', { [typed]: true })).toThrow(`no option ${typed}; did you mean ${meant}?`);
  for (const [typed, meant] of Object.entries({ deep: 'maxDepth', suppressErrors: 'onError', nodir: 'onlyFiles' }))
    await expect(glob('*', { [typed]: true })).rejects.toThrow(`did you mean ${meant}?`);
});

test('a directory that is moved away is not said to be deleted', async () => {
  const cwd = plant(['tree/d/e/f']);
  // The rate limit leaves time to move the directory.
  const running = start([node, cliPath, 'list', 'tree', '--max-directories-per-second', '0.5'], { cwd });
  await once(running.child.stdout, 'data');
  fs.renameSync(`${cwd}/tree/d`, `${cwd}/d`);
  expect((await running.done).stderr).toBe("widewalk: 'tree/d' was deleted or moved during the walk\n");
});

test.each(['list', 'glob', 'du', 'report', 'index'])(
  '%s --help begins with examples and a few flags, and fits 80 columns',
  async (name) => {
    const { stdout } = await cli([name, '--help']);
    const [, , examples, common, ...groups] = stdout.split('\n\n').map((part) => part.trimEnd().split('\n'));
    expect([examples[0], common[0]]).toEqual(['Examples:', 'Common flags:']);
    expect(Math.max(...[examples, common, ...groups].map(({ length }) => length))).toBeLessThan(13);
    expect(lines(stdout).filter((line) => line.length > 80)).toEqual([]);
  },
);
