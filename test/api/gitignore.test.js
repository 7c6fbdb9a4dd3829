/** The option `gitignore`, against git. */
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test as plainTest } from 'vitest';
import { du, fromBytes, glob, readIndexInfo, scan, walk, writeIndex } from '../../dist/index.js';
import { startRedis, startServer } from '../support/cluster.js';
import { engines, gather, scannedPaths } from '../support/oracles.js';
import { needs, slow } from '../support/rigs.js';
import { cli, cliPath, lines, node, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, plant, property, randomTree, range } from '../support/trees.js';
import { ganesha } from '../support/usernfs.js';

const test = needs('git');
const env = { PATH: process.env.PATH, HOME: emptyDirectory(), GIT_CONFIG_NOSYSTEM: '1' };
const git = (cwd, ...args) => fromBytes(execFileSync('git', args, { cwd, env, stdio: 'pipe' }));
const byGit = (cwd) => lines(git(cwd, 'ls-files', '-zco', '--exclude-standard'), '\0').sort();

/** `files` has the text of each file of rules. */
function withRules(root, files) {
  for (const [path, text] of Object.entries(files)) fs.writeFileSync(`${root}/${path}`, text);
  return root;
}

function repository(tree, files) {
  const root = plant(tree);
  git(root, 'init', '-q');
  return withRules(root, files);
}

async function ours(root, options) {
  const paths = await scannedPaths(root, { gitignore: true, not: { types: 'directory' }, ...options });
  return paths.map((path) => path.slice(root.length + 1));
}

const rule = fc
  .tuple(
    fc.constantFrom('', '', '!', '!', '/', '!/'),
    fc.array(fc.constantFrom('a', 'ab', 'a*', '*', '**', '*.log', 'é', '.d', '[ab]', '\\#x'), {
      minLength: 1,
      maxLength: 2,
    }),
    fc.constantFrom('', '', '/', ' '),
  )
  .map(([start, names, end]) => start + names.join('/') + end);

const rulesFile = fc
  .tuple(fc.constantFrom('', '\ufeff'), fc.array(rule, { maxLength: 3 }), fc.constantFrom('\n', '\r\n'), fc.boolean())
  .map(([mark, rules, end, isEnded]) => mark + rules.join(end) + (isEnded ? end : ''));

test('random files of rules keep what git keeps, from the top and from below it', () => {
  const trees = randomTree(['a', 'ab', 'b', 'c.log', '.d', '#x', 'é'], fc.constantFrom('', '', ' -> a'));
  const texts = fc.array(fc.option(rulesFile, { freq: 2 }), { minLength: 7 });
  return property(
    30,
    trees,
    rulesFile,
    texts,
    fc.constantFrom(...engines),
    async (tree, exclude, files, [, engine]) => {
      const directories = ['', ...tree.filter((line) => line.endsWith('/'))];
      const rules = directories.map((path, at) => [`${path}.gitignore`, files[at % files.length]]);
      const root = repository(tree, {
        '.git/info/exclude': exclude,
        ...Object.fromEntries(rules.filter(([, text]) => text !== null)),
      });
      for (const directory of new Set([...directories.slice(0, 3), directories.at(-1)])) {
        const start = `${root}/${directory}`.slice(0, -1);
        expect(await ours(start, engine), directory).toEqual(byGit(start));
      }
    },
  );
});

const project = () =>
  repository(
    [
      'a.log',
      'build/out',
      'src/x.c',
      'src/x.o',
      'src/keep.log',
      'src/deep/y.o',
      'src/deep/z.c',
      'secret',
      ...range(3000, (at) => `wide/${at}.${at % 2 ? 'c' : 'tmp'}`),
    ],
    {
      '.gitignore': '*.log\nbuild/\n',
      'src/.gitignore': '*.o\n!keep.log\n',
      'wide/.gitignore': '*.tmp',
      '.git/info/exclude': '/secret',
    },
  );

test('every call obeys, on every engine, and when each directory is a task of its own', async () => {
  const root = project();
  const expected = byGit(root);
  for (const [, engine] of [...engines, ['', { workers: 2, maxDirectoriesPerSecond: 1000 }]]) {
    const options = { ...engine, gitignore: true };
    expect(await ours(root, engine)).toEqual(expected);
    expect(await glob('**', { ...options, cwd: root, dot: true })).toEqual(expected);
    expect(await glob(['src/deep/*', 'build/*', 'src/x.{c,o}'], { ...options, cwd: root })).toEqual([
      'src/deep/z.c',
      'src/x.c',
    ]);
    expect((await du(root, options)).total.files).toBe(expected.length);
    expect((await gather(walk(root, options))).flatMap(([, , files]) => files)).toHaveLength(expected.length);
  }
});

test('a worktree has the excludes of its repository, and a repository within another only its own rules', async () => {
  const root = project();
  git(root, '-c', 'user.name=a', '-c', 'user.email=a@example.com', 'commit', '-qm', 'a', '--allow-empty');
  const worktree = `${emptyDirectory()}/tree`;
  git(root, 'worktree', 'add', '-q', worktree);
  expect(await ours(plant(['secret', 'open'], worktree))).toEqual(['open']);
  git(plant(['inner.log'], `${root}/src/inner`), 'init', '-q');
  expect(await ours(`${root}/src`)).toContain('inner/inner.log');
});

plainTest("outside a repository, the files count from the root down, or from a glob's cwd", async () => {
  const root = withRules(plant(['a/b.log', 'a/c.o', 'a/d']), { '.gitignore': '*.log', 'a/.gitignore': '*.o' });
  expect(await ours(`${root}/a`)).toEqual(['.gitignore', 'b.log', 'd']);
  expect(await glob('a/*', { cwd: root, gitignore: true })).toEqual(['a/d']);
});

plainTest(
  'rules that cannot be read are a failure, reported once, and an ignored directory is not opened',
  async () => {
    const root = withRules(
      plant(['closed/a', 'link/.gitignore -> ../.gitignore', 'utf16/', 'cr/', ...range(3000, (at) => `wide/${at}`)]),
      {
        '.gitignore': 'closed',
        'cr/.gitignore': 'a\rb\r',
        'utf16/.gitignore': Buffer.from('\ufeffa\n', 'utf16le'),
        'wide/.gitignore': '*',
      },
    );
    for (const path of ['closed', 'wide/.gitignore']) fs.chmodSync(`${root}/${path}`, 0);
    const { status, stderr } = await unprivilegedCli([
      'list',
      root,
      '--gitignore',
      '--stat',
      '--workers',
      '2',
      '--buffer-size',
      '8K',
    ]);
    expect([status, ...lines(stderr).sort()]).toEqual([
      1,
      expect.stringMatching(/EACCES.*wide\/\.gitignore/),
      expect.stringMatching(/LF or CRLF.*cr\/\.gitignore/),
      expect.stringMatching(/save it as UTF-8.*utf16\/\.gitignore/),
      expect.stringMatching(/does not follow a link.*link\/\.gitignore/),
    ]);
  },
);

test('an index takes the option when it is written, sees an edited rule, and refuses it in a query', async () => {
  const root = project();
  const from = `${emptyDirectory()}/index`;
  for (const rules of ['*.c', '*.o']) {
    // A listing is reused only if its directory has been unchanged for a moment.
    await new Promise((resolve) => setTimeout(resolve, 100));
    await writeIndex(withRules(root, { 'src/.gitignore': rules }), from, { gitignore: true, stat: false });
    expect(await ours(root, { gitignore: false, from })).toEqual(byGit(root));
  }
  expect((await readIndexInfo(from)).options.gitignore).toBe(true);
  expect(() => scan(root, { from, gitignore: true })).toThrow('when the index is written');
  for (const command of [['list'], ['glob', '*'], ['du'], ['report']])
    expect(await cli([...command, '--from', from, '--gitignore'])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('--gitignore cannot'),
    });
});

const LIST = ['list', '--gitignore', '-t', 'f', '--sort', 'name', '--printf', '%P\\n'];

const server = ganesha();

slow('git', 'usernfs')('it holds through a mount, and directly from the server', async () => {
  const { disk, root } = server.plant([]);
  fs.cpSync(project(), disk, { recursive: true });
  for (const [flag, start] of [
    ['--no-direct', 'src'],
    ['--direct=require', '.'],
    ['--direct=require', 'src'],
  ]) {
    const { stdout, stderr } = await server.mounted('4.1', [node, cliPath, ...LIST, flag, `${root}/${start}`]);
    expect([stderr, lines(stdout)]).toEqual(['', byGit(`${disk}/${start}`)]);
  }
});

needs('git', 'redis')('it holds on a cluster, whose servers read no rules outside their roots', async () => {
  const [root, other] = [project(), project()];
  const { url } = await startRedis();
  await startServer(url, ['--root', root, '--root', `${other}/src`]);
  for (const start of [root, `${root}/src`]) {
    const { stdout, stderr } = await cli([...LIST, start, '--redis', url]);
    expect([stderr, lines(stdout)]).toEqual(['', byGit(start)]);
  }
  expect(await cli([...LIST, `${other}/src`, '--redis', url])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/outside the server's roots.*src\/\.\.\/\.gitignore/),
  });
});

test('a root that is a file is left out if git ignores it', async () => {
  const cwd = repository(['a.o', 'a.c', 'build/x', 'src/build', 'src/b.o'], { '.gitignore': '*.o\nbuild/\n' });
  const operands = ['a.o', 'a.c', 'build/x', 'src/build', 'src/b.o', '.git/HEAD'];
  expect(await cli(['list', ...operands, '--gitignore', '--sort', 'name'], { cwd })).toMatchObject({
    stdout: 'a.c\nsrc/build\n',
    stderr: '',
  });
});

test('an index that obeyed the rules does not say that an ignored path is gone', async () => {
  const cwd = repository(['build/x', 'gone'], { '.gitignore': 'build/\n' });
  const [all, ignoring, later] = range(3, () => `${emptyDirectory()}/index`);
  await writeIndex(cwd, all, { exclude: '.git' });
  await writeIndex(cwd, ignoring, { gitignore: true });
  fs.rmSync(`${cwd}/gone`);
  await writeIndex(cwd, later, { gitignore: true });
  expect(await cli(['glob', 'build/*', '--from', ignoring], { cwd })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('ENODATA'),
  });
  expect(await cli(['diff', all, ignoring])).toMatchObject({
    status: 1,
    stdout: expect.stringContaining(`? ${cwd}/build`),
  });
  expect(await cli(['diff', ignoring, later])).toMatchObject({ status: 0, stdout: `- ${cwd}/gone\n` });
});
