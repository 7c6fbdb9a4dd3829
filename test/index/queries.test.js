import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { diff, du, glob, globStream, toBytes, walk, writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { byBytes, engines, find, gather, scanned, scannedPaths } from '../support/oracles.js';
import { slow } from '../support/rigs.js';
import { cli, cliPath, lines, node, run, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, grid, plant, property, randomTree, range } from '../support/trees.js';

const NAMES = ['a', 'b.txt', '.c', 'D', 'é', '\udcff', 'x y'];
const trees = randomTree(NAMES, fc.constantFrom('', ' = 10', ' = 9000', ' -> a', ' -> gone', ' -> ..', ' |'));
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
// Reading a directory or a link may move its atime.
const steady = (entries) => entries.map(({ stat, ...entry }) => ({ ...entry, ...stat, atimeMs: 0 }));

const filters = fc.record(
  {
    extensions: fc.constant('txt'),
    minSize: fc.constant(10),
    empty: fc.constant(true),
    minDepth: fc.constant(2),
    types: fc.constantFrom('file', 'directory', 'symlink'),
    owner: fc.constant(process.getuid()),
  },
  { requiredKeys: [] },
);
const scopes = fc.record(
  {
    exclude: fc.constantFrom('a', 'D/*'),
    maxDepth: fc.integer({ min: 2, max: 4 }),
    followSymlinks: fc.constant(true),
    ignoreRules: fc.constant('.*\n!a/.c'),
  },
  { requiredKeys: [] },
);

async function answers(root, scope, filter) {
  const errors = [];
  const options = { ...scope, onError: ({ path, code }) => errors.push(`${path} ${code}`) };
  const { types: _, ...forGlob } = { ...options, ...filter, cwd: root };
  return {
    walk: await gather(walk(root, options)),
    scan: steady(await scanned(root, { ...options, ...filter, stat: true, sort: 'name' })),
    glob: await glob(['**/*.txt', '*/é', 'b.txt'], forGlob),
    globStream: await gather(globStream('**', { ...forGlob, dot: true, sort: 'name' })),
    du: await du(root, { ...options, ...filter, reportDepth: 9, groupBy: ['owner', 'age', 'extension'] }),
    errors: errors.sort(),
  };
}

test('from equals live, for the five calls, when the tree is gone', async () => {
  await property(60, trees, scopes, filters, fc.constantFrom(...engines), async (tree, scope, filter, [, engine]) => {
    // The link to '..' stays within the index.
    const root = plant(tree.map((line) => `top/${line}`));
    const from = newFile();
    await writeIndex(root, from, { ...engine, followSymlinks: scope.followSymlinks, onError() {} });
    const roots = scope.followSymlinks ? [root] : [root, `${root}/top`];
    const live = await Promise.all(roots.map((each) => answers(each, scope, filter)));
    fs.renameSync(root, `${root}.gone`);
    expect(await Promise.all(roots.map((each) => answers(each, { ...scope, from }, filter)))).toEqual(live);
  });
});

test('the four commands print what they printed live, failures included', async () => {
  const root = plant([...grid(3, 2), ...range(5000, (at) => `big/${at}`), 'locked/a', 'blind/a', 'f = 9000', 'g => f']);
  fs.chmodSync(`${root}/locked`, 0);
  fs.chmodSync(`${root}/blind`, 0o444);
  const from = newFile();
  fs.chmodSync(from.slice(0, -6), 0o777);
  expect((await unprivilegedCli(['index', root, '-o', from])).status).toBe(1);
  for (const args of [
    ['list', root, '--sort', 'name', '--format', 'csv', '--columns', 'path,size,mtime,owner'],
    ['glob', `${root}/**/1*`, '--sort', 'natural'],
    ['du', '-ab', root],
    ['report', root, '--json'],
  ]) {
    const [live, saved] = [await unprivilegedCli(args), await unprivilegedCli([...args, '--from', from])];
    expect(saved.stdout.replace(/"index":\{.*?"vanished":0\},/, '')).toBe(live.stdout);
    expect([saved.status, lines(saved.stderr).sort()]).toEqual([1, lines(live.stderr).sort()]);
  }
  for (const name of ['locked', 'blind']) fs.chmodSync(`${root}/${name}`, 0o755);
});

test('what the index cannot know is an error', async () => {
  const root = plant(['a/b/c/d', 'link -> a', 'skip/x']);
  const from = newFile();
  await writeIndex(root, from, { maxDepth: 2, stat: false, exclude: 'skip' });
  for (const [ask, message] of [
    [() => scanned('/usr', { from }), /outside its root/],
    [() => scanned(root, { from }), /beyond its depth/],
    [() => glob('link/*', { cwd: root, from }), /behind a link/],
    [() => scanned(`${root}/skip`, { from }), /excluded/],
    [() => du(root, { from, maxDepth: 1 }), /attributes/],
    [() => scanned(root, { from, maxDepth: 1, minSize: 1 }), /attributes/],
  ]) {
    await expect(async () => ask()).rejects.toThrow(message);
  }
  expect(await scannedPaths(`${root}/a`, { from, maxDepth: 1 })).toEqual([`${root}/a/b`]);
});

slow('strace')('a question makes no call on the tree, and one about a subtree reads little of the file', async () => {
  const root = plant(range(40_000, (at) => `secret${at % 40}/${Math.sin(at)}`));
  const [from, log] = [newFile(), newFile()];
  await writeIndex(root, from);
  const tracing = ['strace', '-f', '-y', '-e', 'trace=%file,getdents64,pread64', '-o', log];
  const { stdout } = await run([...tracing, node, cliPath, 'du', '--inodes', '--from', from, `${root}/secret7`]);
  expect(stdout).toBe(`1001\t${root}/secret7\n`);
  const calls = lines(fs.readFileSync(log, 'utf8')).filter((line) => !line.includes('execve'));
  expect(calls.filter((line) => line.includes(root) && !line.includes('pread64'))).toEqual([]);
  const read = calls
    .filter((line) => line.includes(`<${from}>`))
    .reduce((sum, line) => sum + Number(/= (\d+)$/.exec(line)?.[1] ?? 0), 0);
  expect(read).toBeGreaterThan(1000);
  expect(read).toBeLessThan(fs.statSync(from).size / 4);
});

const edits = fc.array(fc.tuple(fc.constantFrom('remove', 'add', 'grow', 'chmod', 'rename', 'retype'), fc.nat()), {
  maxLength: 5,
});

function edit(root, list) {
  for (const [step, [how, pick]] of list.entries()) {
    const paths = find(root, '-type', how === 'add' ? 'd' : how === 'grow' ? 'f' : 'f,d').sort();
    const shown = paths[pick % paths.length] ?? root;
    const path = toBytes(shown);
    if (how === 'add') fs.writeFileSync(toBytes(`${shown}/new${step}`), 'new');
    else if (shown === root) continue;
    else if (how === 'grow') fs.appendFileSync(path, 'more');
    else if (how === 'chmod') fs.chmodSync(path, 0o750);
    else if (how === 'rename') fs.renameSync(path, toBytes(`${shown}.${step}`));
    else fs.rmSync(path, { recursive: true });
    if (how === 'retype') fs.mkdirSync(path);
  }
}

function snapshot(root) {
  return new Map(
    find(root).map((path) => {
      const stat = fs.lstatSync(toBytes(path), { bigint: true });
      return [path, stat.isDirectory() ? `${stat.mode}` : `${stat.mode} ${stat.size} ${stat.mtimeNs}`];
    }),
  );
}

slow()('diff equals a plain comparison', async () => {
  await property(60, trees, edits, async (tree, list) => {
    const root = plant(tree);
    const [older, newer] = [newFile(), newFile()];
    await writeIndex(root, older);
    const before = snapshot(root);
    edit(root, list);
    await writeIndex(root, newer);
    const after = snapshot(root);
    const expected = [...new Set([...before.keys(), ...after.keys()])]
      .filter((path) => before.get(path) !== after.get(path))
      .sort((a, b) => byBytes(a.replaceAll('/', '\0'), b.replaceAll('/', '\0')))
      .map((path) => [!before.has(path) ? 'added' : after.has(path) ? 'changed' : 'removed', path]);
    expect((await gather(diff(older, newer))).map(({ change, path }) => [change, path])).toEqual(expected);
  });
});

slow()('a refresh equals a fresh index', async () => {
  let reused = 0;
  await property(30, trees, edits, scopes, fc.constantFrom(...engines), async (tree, list, scope, [, engine]) => {
    const root = plant(tree.map((line) => `top/${line}`));
    const [refreshed, fresh] = [newFile(), newFile()];
    const options = { ...scope, ...engine, stat: false, onError() {} };
    // A directory that has only just changed is never reused.
    await sleep(60);
    await writeIndex(root, refreshed, options);
    edit(root, list);
    // A root that has become empty is taken for a share that is not mounted.
    if (fs.readdirSync(root).length === 0) plant(['kept'], root);
    reused += (await writeIndex(root, refreshed, options)).reused;
    await writeIndex(root, fresh, options);
    const [got, wanted] = await Promise.all(
      [refreshed, fresh].map((from) => scanned(root, { ...scope, from, sort: 'name', onError() {} })),
    );
    expect(got).toEqual(wanted);
    expect((await writeIndex(root, refreshed, { ...options, full: true })).reused).toBe(0);
  });
  expect(reused).toBeGreaterThan(30);
});

test('diff and --since call what could not be read unknown, and rank the rest', async () => {
  const root = plant(['shut/a = 90000', 'up/x/a = 4096', 'down/a = 40960', 'down/b']);
  const folder = emptyDirectory();
  fs.chmodSync(folder, 0o777);
  const [older, newer] = [`${folder}/old`, `${folder}/new`];
  await unprivilegedCli(['index', root, '-o', older]);
  fs.chmodSync(`${root}/shut`, 0);
  fs.rmSync(`${root}/down/a`);
  plant(['up/x/b = 81920'], root);
  await unprivilegedCli(['index', root, '-o', newer]);
  expect(await cli(['diff', '-0', older, newer])).toMatchObject({
    status: 1,
    stdout: `- ${root}/down/a\0~ ${root}/shut\0? ${root}/shut\0+ ${root}/up/x/b\0`,
    stderr: 'widewalk: 1 added (+81920 bytes), 1 removed (-40960 bytes), 1 changed (+0 bytes), 1 unknown\n',
  });
  expect(JSON.parse(lines((await cli(['diff', '--json', older, newer])).stdout)[0])).toMatchObject({
    change: 'removed',
    before: { size: 40_960 },
  });
  const { growth } = JSON.parse((await cli(['report', '--from', newer, '--since', older, '--json'])).stdout);
  expect(growth).toMatchObject({
    complete: false,
    grown: [{ path: `${root}/up/x`, growth: 81_920 }],
    shrunk: [{ path: `${root}/down`, growth: -40_960 }],
    owners: [{ key: `${process.getuid()}` }],
  });
  expect((await cli(['report', '--from', newer, '--since', older])).stdout).toMatch(
    /seconds?\s+old.*Growth is uncertain.*Grown most\n +\+80\.0 KiB .* up\/x\n/s,
  );
  fs.chmodSync(`${root}/shut`, 0o755);
});

slow()('an index of more blocks than the reader keeps gives every entry its own attributes', async () => {
  const root = plant(range(90_000, (at) => `${at % 300}/${at}${at % 50 ? '' : ` = ${at % 997}`}`));
  const from = newFile();
  await writeIndex(root, from);
  const saved = await scanned(root, { from, stat: true });
  const rows = saved.map(({ path, stat }) => `${stat.ino} ${stat.size} ${path}`);
  const { stdout } = await run(['find', root, '-mindepth', '1', '-printf', '%i %s %p\\n']);
  expect(rows.sort().join('\n') === lines(stdout).sort().join('\n')).toBe(true);
});
