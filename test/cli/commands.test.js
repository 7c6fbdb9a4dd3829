import fs from 'node:fs';
import { expect, test } from 'vitest';
import { moment, size } from '../../build/src/cli/flags/values.js';
import { find } from '../support/oracles.js';
import { needs } from '../support/rigs.js';
import { checkout, cli, cliPath, lines, node, run, shell } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const cwd = plant(['d/s10 = 2000', 'd/s2 = 10', 'd/é.tmp', 'e/', 'l -> d', '-dash/f', '\udcff/a\nb']);
fs.utimesSync(`${cwd}/d/s2`, 1e9, 1e9);
const output = async (...args) => (await cli(args, { cwd })).stdout;
const inTerminal = (command) =>
  run(['script', '-qec', `'${node}' '${cliPath}' ${command}`, '/dev/null'], {
    cwd,
    env: { TERM: 'xterm', SHELL: '/bin/sh' },
  });

test('list prints the raw bytes of what find prints, for several roots', async () => {
  expect(lines(await output('list', '-0', cwd), '\0').sort()).toEqual(find(cwd));
  expect(await output('list', '--sort=natural', '--', 'd/', '-dash')).toBe('d/s2\nd/s10\nd/é.tmp\n-dash/f\n');
  expect(await output('list', '--type', 'd,l', '--max-depth', '1', '--count')).toBe('5\n');
});

test('an argument that is not UTF-8 keeps its bytes', async () => {
  expect((await run(shell(`widewalk list $'\\xff'`), { cwd })).stdout).toBe('\udcff/a\nb\n');
});

test('a root that cannot be listed is exit status 1, and the others are still listed', async () => {
  expect(await cli(['list', 'missing', 'l/', '--count'], { cwd })).toMatchObject({
    status: 1,
    stdout: '3\n',
    stderr: expect.stringMatching(/ENOENT.*'missing'/),
  });
});

test('glob --json --stat writes a manifest', async () => {
  const rows = lines(await output('glob', 'd/s*', '--json', '--stat', '--sort', 'natural')).map((line) =>
    JSON.parse(line),
  );
  const { ino, mtimeMs } = fs.statSync(`${cwd}/d/s2`);
  expect(rows).toMatchObject([
    { path: 'd/s2', name: 's2', type: 'file', depth: 2, stat: { size: 10, ino: `${ino}`, mtimeMs } },
    { path: 'd/s10', stat: { size: 2000 } },
  ]);
  expect(JSON.parse(await output('glob', '?/a?b', '--json')).path).toBe('\udcff/a\nb');
});

test('the flags of glob', async () => {
  expect(await output('glob', '*', '--cwd', 'd', '--ignore', '*.tmp', '--absolute')).toBe(
    `${cwd}/d/s10\n${cwd}/d/s2\n`,
  );
  expect(await output('glob', 'D/*', '-i', '--min-size', '1K', '--modified-after', '7d')).toBe('d/s10\n');
  expect(await output('glob', '[a-z]', '--type', 'd')).toBe('d\ne\nl\n');
  expect(await output('glob', 'd/s2', '--stat')).toBe('10\t2001-09-09T01:46:40.000Z\td/s2\n');
  expect(await cli(['glob', 'nothing/*', '--count'], { cwd })).toMatchObject({ status: 0, stdout: '0\n' });
});

test.each([
  ['list --bogus', '--bogus'],
  ['list -0z', '-z'],
  ['list --max-depth', '--max-depth needs a value'],
  ['list --exclude --json', '--exclude needs a value'],
  ['list --max-depth x', '--max-depth'],
  ['list --concurrency 0', '--concurrency'],
  ['list --buffer-size 10', '--buffer-size'],
  ['list --timeout -1', '--timeout'],
  ['list --type q', '--type'],
  ['list --json=yes', '--json'],
  ['list --count --json', '--count and --json'],
  ['list --min-size 2 --max-size 1', '--min-size is above --max-size'],
  ['list --min-size 1,5G', "--min-size '1,5G'"],
  ['list --modified-after 3m', "--modified-after '3m'"],
  ['list --exclude-from missing', '--exclude-from'],
  ['list --redis localhost', '--redis'],
  ['glob', 'needs a pattern'],
  ['glob * --ignore !a', '--ignore'],
  ['glob {1..9999999}', 'limit'],
  ['du --time=never', '--time'],
  ['du --de', 'did you mean'],
  ['list --exlude x', 'did you mean --exclude?'],
  ['list -type f', 'did you mean --type?'],
  ['list -maxdepth 2', 'did you mean --max-depth?'],
  ['list -empty', 'did you mean --empty?'],
  ['lsit', 'did you mean list?'],
  ['list --owner no-such-user', "--owner 'no-such-user' is no user"],
  ['list --group no-such-group', "--group 'no-such-group' is no group"],
  ['list --name a/b', '--name must be'],
  ['list -e *.jpg', '--extension must be'],
  ['list --newer missing', '--newer'],
  ['list --columns path', '--columns needs --format'],
  ['list --format csv --columns path,colour', "'colour' is no column"],
  ['list --exclude-from /dev/zero', 'limit of 64 MiB'],
  ['list --ignore-file /dev/zero', 'limit of 64 MiB'],
  ['du -sa', '-s and -a'],
  ['du -B 0', '-B'],
  ['du --workers 999', '--workers'],
  ['report a b', 'one directory'],
  ['serve --root .', '--redis'],
  ['frobnicate', 'frobnicate'],
])('%s is wrong usage', async (command, named) => {
  expect(await cli(command.split(' '), { cwd })).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining(named),
  });
});

test.each([[[]], [['list']], [['glob']], [['du']], [['report']], [['index']], [['diff']], [['serve']]])(
  '%j has --help, whose flags are documented, and --version',
  async (command) => {
    const help = await output(...command, '--help');
    expect(help).toMatch(/^Usage: widewalk.*Examples:\n {2}widewalk /s);
    const manual = ['cli', 'api'].map((page) => fs.readFileSync(`${checkout}/docs/${page}.md`, 'utf8')).join();
    expect(help.match(/--[a-z][\w-]+/g).filter((flag) => !manual.includes(flag))).toEqual([]);
    expect(await output(...command, '--version')).toBe(
      `${JSON.parse(fs.readFileSync(`${checkout}/package.json`)).version}\n`,
    );
  },
);

test('a closed pipe ends the run quietly, and a full disk does not', async () => {
  const large = plant(range(20_000, (index) => `${index}`));
  expect(await run(shell(`set -o pipefail; widewalk list ${large} | head -c 1`))).toMatchObject({
    status: 0,
    stdout: '/',
    stderr: '',
  });
  expect(await run(shell(`widewalk list ${large} > /dev/full`))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('ENOSPC'),
  });
});

needs('script')('a terminal gets control characters escaped, and a progress line in a long run only', async () => {
  const quick = await inTerminal('glob "?/a*"');
  expect(quick.stdout).toContain('\\xff/a\\nb\r\n');
  const slow = await inTerminal('list --count --max-directories-per-second 2');
  expect(slow.stdout).toMatch(/\d+ entries, \d+\/s, 0 errors\r\x1b\[K10\r\n$/);
  expect((await cli(['list', '--count', '--max-directories-per-second', '3'], { cwd })).stderr).toBe('');
});

const TEXT = 's10\n*.tmp\n-dash\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');
test.each(
  Object.entries({
    plain: TEXT,
    'a byte-order mark': `\ufeff${TEXT}`,
    'CRLF and no last newline': TEXT.trim().replaceAll('\n', '\r\n'),
    CR: TEXT.replaceAll('\n', '\r'),
    'blank lines, comments and stray spaces': `\n# scratch\n  \n${TEXT.replaceAll('\n', ' \t\n\n ')}`,
    'UTF-16LE': utf16(`\ufeff${TEXT.replace('*', 'é')}`),
    'UTF-16BE': utf16(`\ufeff${TEXT}`).swap16(),
    'UTF-16LE without a mark': utf16(TEXT),
    'UTF-16BE without a mark': utf16(TEXT).swap16(),
  }),
)('--exclude-from with %s, on every command', async (_, content) => {
  const file = `${emptyDirectory()}/patterns`;
  fs.writeFileSync(file, content);
  const excluding = (...args) => output(...args, '--exclude-from', file);
  const results = await Promise.all([
    excluding('list', 'd'),
    excluding('glob', '[-d]*/*'),
    excluding('du', '-sb'),
    excluding('report', '--json'),
  ]);
  expect(results.slice(0, 3)).toEqual(['d/s2\n', 'd/s2\n', '11\t.\n']);
  expect(JSON.parse(results[3]).total.apparentBytes).toBe(11);
});

test('a pattern file that is no text is refused, and a line that is not UTF-8 is named', async () => {
  const excluding = (input) => cli(['list', '--type', 'f', '--count', '--exclude-from', '-'], { cwd, input });
  expect(await excluding(Buffer.from('s10\0s2\0'))).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('not text'),
  });
  expect(await excluding(Buffer.from('d\n\xff\n', 'latin1'))).toMatchObject({
    stdout: '1\n',
    stderr: expect.stringContaining('line 2'),
  });
});

test('sizes as people type them', () => {
  const sizes = {
    4096: 4096,
    '10M': 10 * 2 ** 20,
    '1.5GiB': 1.5 * 2 ** 30,
    '20MB': 2e7,
    '20mb': 2e7,
    '2 kB': 2000,
    '3k': 3072,
    '7B': 7,
  };
  for (const [text, bytes] of Object.entries(sizes)) expect(size(text), text).toBe(bytes);
  for (const text of ['1,5G', '1,000', '10Mb', '10b', '1.500']) expect(() => size(text), text).toThrow('ambiguous');
  for (const text of ['', '-1', 'M', '1X']) expect(() => size(text), text).toThrow('expected a size');
});

test('times as people type them', () => {
  const times = {
    '2026-01-31': new Date(2026, 0, 31).getTime(),
    '2026-01-31 08:30': new Date(2026, 0, 31, 8, 30).getTime(),
    '2026-01-31T12:00:00+0200': Date.UTC(2026, 0, 31, 10),
    '2026-01-31T12:00:00,5+01:00': Date.UTC(2026, 0, 31, 11, 0, 0, 500),
    '7d': -7 * 86_400_000,
    '90min': -5_400_000,
    '2 weeks ago': -14 * 86_400_000,
    '@1700000000': 1.7e12,
  };
  for (const [text, time] of Object.entries(times)) expect(moment(text, 0), text).toBe(time);
  for (const text of ['3m', '3M', '7', '01/02/2026', '1.2.26']) expect(() => moment(text), text).toThrow('ambiguous');
  for (const text of ['2026-02-30', '2026-13-01', '2026-01-01T25:00'])
    expect(() => moment(text), text).toThrow('no such date');
});
