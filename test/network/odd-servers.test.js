/** File systems that break the usual rules, as real servers do. */
import { expect } from 'vitest';
import { needs, oddfs, slow, slowfs } from '../support/rigs.js';
import { jsonOf, lines, run, shell, view, VIEWS } from '../support/run.js';
import { plant, range } from '../support/trees.js';

const test = needs('oddfs');
const GIB = 2 ** 30;
const output = async (tree, body) => (await oddfs(tree, shell(body))).stdout;

test('a name that is listed and never found is a failure', async () => {
  const tree = { ':ghosts': ['g'], g: { f: 1 }, ok: 1 };
  for (const name of VIEWS) {
    const summary = await jsonOf(oddfs(tree, view(name, '.')));
    expect(summary, name).toMatchObject({ files: 1, vanished: 0, errors: [[name === 'glob' ? 'g' : './g', 'ENOENT']] });
  }
  expect(await oddfs(tree, shell('widewalk report'))).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('Incomplete'),
    stderr: expect.stringContaining("still listed, but cannot be reached, statx './g'"),
  });
});

slow('oddfs')('directories with one inode number are all walked and summed', async () => {
  const tree = { a: { ':ino': 256, sub: { ':ino': 256, big: GIB } }, b: { ':ino': 256, big: GIB } };
  for (const options of [{}, { followSymlinks: true }]) {
    for (const name of VIEWS)
      expect(await jsonOf(oddfs(tree, view(name, '.', options))), name).toMatchObject({ files: 2, errors: [] });
  }
  expect(await output(tree, 'widewalk du -sb a b a/sub; widewalk du -sbL')).toBe(
    `${GIB}\ta\n${GIB}\tb\n${2 * GIB}\t.\n`,
  );
  expect((await jsonOf(oddfs(tree, shell('widewalk report --json')))).total.apparentBytes).toBe(2 * GIB);
});

test('a server that nests one number without end is a failure', async () => {
  const tree = range(40).reduce((inner) => ({ ':ino': 7, d: inner }), { f: 1 });
  expect(await oddfs(tree, shell('widewalk du -s'))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('ELOOP'),
  });
});

test('a glob finds the literal names that no listing has', async () => {
  const users = range(20, (index) => `u${index + 1}`);
  const tree = {
    ':unlisted': users,
    ...Object.fromEntries(users.map((user) => [user, { f: 1, g: 1 }])),
    listed: { f: 1 },
  };
  const count = (pattern) => `widewalk glob --count '${pattern}';`;
  const patterns = ['u{1..20}/f', 'u{1..16}/f', 'u{1..3000}/f', '{*,u1}/f', '**/u7/f', '*/f'];
  expect(lines(await output(tree, patterns.map(count).join('')))).toEqual(['20', '16', '20', '2', '1', '1']);
});

test('and those that a server finds in another case, as the shell does', async () => {
  const tree = {
    ':fold': true,
    ...Object.fromEntries(range(17, (index) => [`IMG${`${index + 1}`.padStart(2, '0')}.JPG`, 1])),
  };
  const { stdout, stderr } = await oddfs(tree, shell("widewalk glob 'img{01..17}.jpg'; ls img{01..17}.jpg >&2"));
  expect([lines(stdout).length, stdout]).toEqual([17, stderr]);
  expect(await output(tree, "widewalk glob -i --count 'img{01..17}.jpg'")).toBe('17\n');
});

slow('slowfs')(
  'a range of shards that are nearly all there costs a listing, and a lookup for each of the rest',
  async () => {
    const tree = plant(range(20_000, (index) => `s-${index}.tar`).filter((_, at) => at % 2000));
    const listing = await slowfs(tree, shell('widewalk list --count $SLOWFS_MOUNT'));
    const { stdout, counts } = await slowfs(
      tree,
      shell("widewalk glob --count --cwd $SLOWFS_MOUNT 's-{0..19999}.tar'"),
    );
    expect([stdout, counts.round_trips <= listing.counts.round_trips + 12]).toEqual(['19990\n', true]);
  },
);

needs('slowfs')('errors that Node does not know have their names and texts', async () => {
  const { stderr } = await slowfs(
    plant([108, 112, 117, 126, 127].map((errno) => `fail-${errno}/`)),
    shell('cd $SLOWFS_MOUNT; widewalk list'),
  );
  expect(
    lines(stderr)
      .map((line) => /: (.*),/.exec(line)[1])
      .sort(),
  ).toEqual([
    'EHOSTDOWN: host is down',
    'EKEYEXPIRED: key has expired',
    'ENOKEY: required key not available',
    'ESHUTDOWN: cannot send after transport endpoint shutdown',
    'EUCLEAN: structure needs cleaning',
  ]);
});

needs('mounts')('a bind mount of an ancestor, or of another root, counts once', async () => {
  const cwd = plant(['t/f = 5000', 't/loop/', 'again/']);
  const body = 'mount --bind t t/loop; mount --bind t again; widewalk du -sb t again';
  expect(await run(['unshare', '-m', ...shell(body)], { cwd })).toMatchObject({ status: 0, stdout: '5000\tt\n' });
});
