/** Stored totals spare a sum the entries, and never change its answer. */
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { du, writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { blocksOf, editSummary, ENTRIES, rewriteIndex, TOTALS } from '../support/rewrite-index.js';
import { needs } from '../support/rigs.js';
import { cli, jsonOf, node, run, shell, stagedPackage, unprivileged, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, plant, property, randomTree, range } from '../support/trees.js';

const sorted = (text) => text.split('\n').sort();
const withoutTotals = (file) =>
  rewriteIndex(file, newFile(), (block) => editSummary(block, (summary) => ({ ...summary, totals: undefined })));

/** Writes an index in one of three ways, and prints each sum from the index beside the live one. */
const SUMS = `
  import { du, writeIndex } from '${stagedPackage}/dist/index.js';
  const { root, from, way, queries } = JSON.parse(process.argv[1]);
  const onError = () => {};
  if (way === 'refresh') await writeIndex(root, from, { onError, maxDepth: 1 });
  if (way === 'resume') {
    const stopped = { onError, maxDirectoriesPerSecond: 100, signal: AbortSignal.timeout(120) };
    await writeIndex(root, from, stopped).catch(onError);
  }
  await writeIndex(root, from, { onError, resume: true });
  const sum = async (roots, options) => {
    const errors = [];
    const failed = ({ path, code }) => errors.push(path + ' ' + code);
    return [await du(roots, { ...options, onError: failed }).catch(failed), errors.sort()];
  };
  const answers = { live: [], saved: [] };
  for (const [roots, options] of queries) {
    answers.live.push(await sum(roots, options));
    answers.saved.push(await sum(roots, { ...options, from }));
  }
  console.log(JSON.stringify(answers, (_, value) => (typeof value === 'bigint' ? String(value) : value)));`;

const picks = (maxLength, minLength = 0) => fc.array(fc.nat(999), { minLength, maxLength });
const rarely = (value) => fc.oneof({ arbitrary: fc.constant(undefined), weight: 9 }, { arbitrary: value, weight: 1 });
const trees = fc.record({
  lines: randomTree(['a', 'b', 'c', 'd', 'é'], fc.constantFrom('', ' = 1', ' = 5000', ' = 70000', ' -> a')),
  filled: picks(3, 1),
  linked: picks(4),
  closed: picks(2),
  way: fc.constantFrom('fresh', 'refresh', 'resume'),
});
const options = fc.record({
  reportDepth: fc.nat(3),
  top: fc.constantFrom(0, 0, 1, 2, 10),
  countLinks: fc.boolean(),
  oneFileSystem: fc.boolean(),
  exclude: rarely(fc.constant('b')),
  ignoreRules: rarely(fc.constant('c')),
  maxDepth: rarely(fc.nat(3)),
  minSize: rarely(fc.constant(2)),
  types: rarely(fc.constant('file')),
  groupBy: rarely(fc.constant('extension')),
});
const flags = fc.tuple(
  fc.constantFrom([], ['-s'], ['-d1'], ['-d2'], ['-a', '-d1']),
  fc.subarray(['-S', '-l', '-c', '-x', '--time']),
  fc.constantFrom('-B1', '-b', '--inodes'),
);

/** Returns the paths that may serve as roots, with the directories more often than the files. */
function plantTree({ lines, filled, linked, closed }) {
  const root = plant(lines);
  const directories = ['', ...lines.filter((line) => line.endsWith('/'))];
  const directory = (pick) => directories[pick % directories.length];
  // Only a subtree of some hundred entries is listed one directory at a time.
  for (const pick of filled)
    plant(
      range(260, (at) => `${directory(pick)}many/${at % 3}/${at}${at % 50 ? '' : ` = ${at * pick}`}`),
      root,
    );
  linked.forEach((pick, at) => {
    const line = at % 2 ? `${directory(pick)}link-${at} => ${directory(linked[at - 1])}file-${at - 1}` : undefined;
    plant([line ?? `${directory(pick)}file-${at} = 9000`], root);
  });
  for (const pick of closed) {
    plant([`${directory(pick)}closed-${pick}/f = 1`], root);
    // One cannot be listed, and the entries of the other cannot be examined.
    fs.chmodSync(`${root}/${directory(pick)}closed-${pick}`, pick % 2 ? 0 : 0o444);
  }
  const files = lines.filter((line) => line.includes(' = ')).map((line) => line.split(' ')[0]);
  return [root, ...[...directories, ...files.slice(0, 3)].map((path) => `${root}/${path}`)];
}

test('every sum from an index equals the live one, over random trees, roots and flags', async () => {
  const queries = fc.array(fc.tuple(picks(3), options), { minLength: 20, maxLength: 20 });
  const commands = fc.array(fc.tuple(picks(3), flags), { minLength: 2, maxLength: 2 });
  await property(process.env.SLOW_TESTS ? 24 : 8, trees, queries, commands, async (tree, asked, typed) => {
    const paths = plantTree(tree);
    const rootsOf = (chosen) => (chosen.length > 0 ? chosen : [0]).map((pick) => paths[pick % paths.length]);
    const store = emptyDirectory();
    fs.chmodSync(store, 0o777);
    const from = `${store}/index`;
    const given = { root: paths[0], from, way: tree.way, queries: asked.map(([at, each]) => [rootsOf(at), each]) };
    const { live, saved } = await jsonOf(
      unprivileged([node, '--input-type=module', '-e', SUMS, JSON.stringify(given)]),
    );
    expect(saved).toEqual(live);
    for (const [chosen, words] of typed) {
      const args = ['du', ...words.flat(), ...rootsOf(chosen)];
      const results = await Promise.all([args, [...args, '--from', from]].map((each) => unprivilegedCli(each)));
      const [wanted, got] = results.map((result) => ({ ...result, stderr: sorted(result.stderr) }));
      expect(got).toEqual(wanted);
    }
  });
}, 600_000);

/** More directories than one page of totals holds, and a pair of hard links in `0`. */
const root = plant([
  ...range(1200, (at) => `${at % 4}/${at % 40}/${at}/f${at % 100 ? '' : ` = ${at * 40}`}`),
  '0/0/0/g = 9000',
  '0/4/same => 0/0/0/g',
]);
fs.utimesSync(`${root}/1/1/1/f`, 4e9 + 0.25, new Date(-1e12));
fs.utimesSync(`${root}/2/2/2/f`, 4e9 + 0.5, 5e9);
const from = newFile();
await writeIndex(root, from);

test.each(['-d1 --time=atime', '-Sd2 --time=ctime', '-b --time', '-ad2 --inodes'])(
  'du %s gives the same with totals as without',
  async (words) => {
    const sum = (file) => cli(['du', root, ...words.split(' '), '--time-style=full-iso', '--from', file]);
    const [got, wanted] = await Promise.all([from, withoutTotals(from)].map(sum));
    expect(got).toEqual({ ...wanted, status: 0 });
  },
);

test('a directory that the writer did not enter is a failure, as without totals', async () => {
  const shallow = newFile();
  await writeIndex(root, shallow, { maxDepth: 2 });
  for (const operand of [root, `${root}/1`]) {
    const [got, wanted] = await Promise.all(
      [shallow, withoutTotals(shallow)].map((file) => cli(['du', '-s', operand, '--from', file])),
    );
    expect([got.stdout, sorted(got.stderr), got.status]).toEqual([wanted.stdout, sorted(wanted.stderr), 1]);
    expect(got.stderr).toContain('ENODATA');
  }
});

test('a sum reads no entries where a total holds', async () => {
  // No record can be decoded any more, except in the root.
  const isRoot = ({ sections: [rows] }) => rows.readUInt32LE() === 0;
  const spoilt = rewriteIndex(from, newFile(), (block) => {
    if (block.kind === ENTRIES && !isRoot(block)) block.sections[2] = Buffer.alloc(0);
  });
  for (const args of [
    ['-sl', root],
    ['-lx', '-d1', root],
    ['-sc', `${root}/1`, `${root}/2`],
  ]) {
    const { stdout } = await run(['du', ...args]);
    expect(sorted((await cli(['du', ...args, '--from', spoilt])).stdout)).toEqual(sorted(stdout));
  }
  const asked = { top: 0, countLinks: true };
  expect(await du(root, { ...asked, from: spoilt })).toEqual(await du(root, asked));
  await expect(du(root, { ...asked, from: withoutTotals(spoilt) })).rejects.toThrow('damaged');
});

test('the rankings and the crowded directories are found below totals', async () => {
  const tree = plant([...range(10_001, (at) => `a/b/crowd/${at}`), ...range(40, (at) => `c/${at % 8}/${at} = 1`)]);
  for (const [path, file] of [[root, from], [tree]]) {
    const saved = file ?? newFile();
    if (!file) await writeIndex(path, saved);
    for (const top of [0, 1, 3]) expect(await du(path, { top, from: saved })).toEqual(await du(path, { top }));
  }
});

test('an index without totals gains them when it is written again', async () => {
  const file = withoutTotals(from);
  await writeIndex(root, file);
  expect(JSON.parse(blocksOf(fs.readFileSync(file)).at(-1).sections[0]).totals).toHaveLength(2);
});

test.each([
  ['fails its checksum', (bytes, { offset }) => bytes.fill(0, offset + 40, offset + 44)],
  ['is not what it should be', (bytes, { offset }) => bytes.fill(2, offset, offset + 1)],
])('a block of totals that %s is refused', async (message, damage) => {
  const [bytes, file] = [fs.readFileSync(from), newFile()];
  for (const block of blocksOf(bytes)) if (block.kind === TOTALS) damage(bytes, block);
  fs.writeFileSync(file, bytes);
  await expect(du(root, { from: file })).rejects.toMatchObject({
    code: 'WIDEWALK_BAD_INDEX',
    message: expect.stringContaining(message),
  });
});

needs('mounts')('mounts below the root, and sizes beyond 2^53, give the live sums', async () => {
  const body = `set -e; mount -t tmpfs none t/m; truncate -s $((2**53 + 1)) t/m/huge; echo >t/m/f
    mount --bind t/b/x t/a; mount --bind t/c t/c/d/loop; widewalk index t -o i
    for words in '-sx t' '-sx t/m' '-sb t/m' '-s t/b t/a' '-s t/a t/b' '-s t/c' '-sl t'; do
      diff <(widewalk du $words) <(widewalk du $words --from i) || echo "$words"
    done`;
  const cwd = plant(['t/m/', 't/a/', 't/b/x/f = 9000', 't/c/d/loop/', 't/c/f = 9000']);
  expect(await run(['unshare', '-m', ...shell(body)], { cwd })).toMatchObject({ status: 0, stdout: '', stderr: '' });
});
