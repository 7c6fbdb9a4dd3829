import fs from 'node:fs';
import { expect, test } from 'vitest';
import { slow } from '../support/rigs.js';
import { cli, lines, run, unprivileged, unprivilegedCli } from '../support/run.js';
import { plant } from '../support/trees.js';

const cwd = plant([
  't/a/f = 5000',
  't/a/b/g = 1500000',
  't/a/b/skip.o = 20000',
  't/c d/\udcff = 1023',
  't/c d/a/b/h = 10300000',
  't/empty/',
  't/sparse ~ 99999999',
  't/l -> a',
  'linked/a/f = 70000',
  'linked/b/f => linked/a/f',
  'file = 1',
  'to-t -> t/a',
  'broken -> no',
  'loop/self -> .',
]);
fs.writeFileSync(`${cwd}/patterns`, '*.o\nempty\n');
fs.writeFileSync(`${cwd}/list`, 't/a\0file\0\0missing\0t\0');

/** The order of siblings is the file system's in GNU du, and by name here. */
async function expectGnuOutput(args, options = { cwd }) {
  const end = args.includes('-0') ? '\0' : '\n';
  const [ours, theirs] = (await Promise.all([cli(['du', ...args], options), run(['du', ...args], options)])).map(
    ({ status, stdout }) => ({ status, lines: lines(stdout, end).sort() }),
  );
  expect(theirs.lines).not.toEqual([]);
  expect(ours).toEqual(theirs);
}

test.each([
  '',
  '-s',
  '-a',
  '-c',
  '-d1',
  '-d 0',
  '--max-depth=2 -a',
  '-ah',
  '-a --si',
  '-ak',
  '-am',
  '-h -k',
  '-k -h',
  '-S',
  '-Sc -d1',
  '-Ss',
  '-x',
  '-0',
  '-aB1',
  '-aB 512',
  '-aBM',
  '-aBKB',
  '-aBKiB',
  '-aB1MB',
  '-aB 3K',
  '-aBg',
  '--block-size=si',
  '-a --inodes',
  '--inodes -h -c',
  '--inodes -m -S',
  '-at 1M',
  '-at -8K',
  '--inodes -t 3',
  '-ct 1G',
  '-sch',
  '--summarize --total --human-readable',
  '--all --separate-dirs --threshold=1MB',
  '-a --exclude=*.o',
  '-a --exclude a/b',
  '-a --exclude=t/a',
  '-a --exclude=t/*/b',
  '-a --exclude=[ae]*',
  '-a --exclude=b/',
  '-a --exclude=t*f',
  '-a --exclude=*a/f',
  '-a --exclude=f --exclude=a/b',
  '-a -X patterns',
  '-sL',
  '--max=1',
  '--sum --hu',
  '-aB 010',
  '-aB 0x10',
  '-ac --time',
  '-aS --time=ctime --time-style=full-iso',
  '--time=status --time-style=iso',
  '-a --time --time-style=+%s.%3N|%c|%j',
  '-aLl',
])('du %s prints what GNU du prints', (flags) => expectGnuOutput([...flags.split(' ').filter(Boolean), 't']));

test.each([
  'file',
  '-c file t/a file t/a/f',
  't t/a t/a/f',
  '-c t/a/b t/a t',
  '-lc t t/a t',
  '-a t/a/f t/a',
  't/a/ t/empty// ./t/c\\ d/.',
  'to-t',
  'to-t/',
  '-D to-t t',
  '-H to-t',
  '-LP to-t',
  '-PD to-t',
  '-c --time --time-style=full-iso linked/b linked/a/f file',
  '-L to-t file',
  '-L broken file',
  '-L loop',
  '-c missing file/ file',
  '-sc linked/b linked/a',
  '-s linked',
  '-al linked',
  '-c linked/a/f linked/b/f',
  '-b file t/sparse t/l',
  '-ch --apparent-size file t/sparse',
  '--exclude=file file t/a',
  '-c --files0-from=list',
])('du %s prints what GNU du prints', (args) =>
  expectGnuOutput(args.split(/(?<!\\) /).map((each) => each.replace('\\', ''))),
);

test('with no path, paths on standard input, and a block size in the environment', async () => {
  await expectGnuOutput([], { cwd: `${cwd}/t` });
  await expectGnuOutput(['--files0-from', '-'], { cwd, input: 't/a\0file' });
  await expectGnuOutput(['t'], { cwd, env: { DU_BLOCK_SIZE: 'human-readable' } });
  await expectGnuOutput(['t'], { cwd, env: { POSIXLY_CORRECT: '1' } });
});

slow()('every line is that of GNU du on a real tree with -l, and the total without', async () => {
  await expectGnuOutput(['-alh', '/usr/share']);
  await expectGnuOutput(['-sB1', '/usr/lib']);
});

test('children come before parents, and roots in their order', async () => {
  const { stdout } = await cli(['du', '-ab', 'linked', 't/a'], { cwd });
  expect(lines(stdout)).toEqual([
    '70000\tlinked/a/f',
    '70000\tlinked/a',
    '0\tlinked/b',
    '70000\tlinked',
    '1500000\tt/a/b/g',
    '20000\tt/a/b/skip.o',
    '1520000\tt/a/b',
    '5000\tt/a/f',
    '1525000\tt/a',
  ]);
});

test("an unreadable directory's own blocks count, and the exit status is 1", async () => {
  const root = plant(['priv/f = 9000', 'pub/f = 9000']);
  fs.chmodSync(`${root}/priv`, 0);
  for (const path of [root, `${root}/priv`]) {
    const [ours, theirs] = [await unprivilegedCli(['du', path]), await unprivileged(['du', path])];
    expect([ours.status, lines(ours.stdout).sort()]).toEqual([1, lines(theirs.stdout).sort()]);
  }
});

test('-A is --apparent-size', async () => {
  expect((await cli(['du', '-AB1', 'file'], { cwd })).stdout).toBe('1\tfile\n');
});

test.each([
  ['no-such-list', 'ENOENT'],
  ['/dev/zero', 'limit of 256 MiB'],
])('--files0-from=%s is exit status 1', async (list, reason) => {
  expect(await cli(['du', `--files0-from=${list}`], { cwd })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(reason),
  });
});
