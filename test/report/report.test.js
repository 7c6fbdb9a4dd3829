import fs from 'node:fs';
import stringWidth from 'string-width';
import { expect, test } from 'vitest';
import { fromBytes } from '../../dist/index.js';
import { needs } from '../support/rigs.js';
import { cli, cliPath, lines, node, run, shell, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const root = plant([
  'only/way/down/a.tar = 3000000',
  `${'日本語'.repeat(25)}/${'long'.repeat(50)}.jpg = 1000000`,
  'odd/\udcff"\\\x7f\n = 5000',
  'z/hard => only/way/down/a.tar',
  'odd/link -> ..',
  'odd/empty/',
  ...range(10_001, (index) => `crowd/${index}`),
]);
const gnuBytes = async (path) => Number((await run(['du', '-sB1', path])).stdout.split('\t')[0]);

test.each([[40], [80], [140]])('the report fits %i columns', async (columns) => {
  const { stdout, status } = await cli(['report', root], { env: { COLUMNS: columns } });
  expect(lines(stdout).filter((line) => stringWidth(line) > columns)).toEqual([]);
  expect(stdout).toMatch(
    /Largest directories.*█.*Largest files.*By owner.*By age.*By extension.*Crowded.*10,001 entries, 1 level +crowd/s,
  );
  expect(stdout).not.toMatch(/[\x00-\x09\x0b-\x1f\x7f]/);
  expect(status).toBe(0);
});

test('--json has the same as data, with a version', async () => {
  const report = JSON.parse((await cli(['report', root, '--json', '--top', '2'])).stdout);
  expect(report).toMatchObject({
    version: 1,
    root,
    complete: true,
    total: { bytes: await gnuBytes(root), files: 10_005 },
    largestFiles: [{ path: `${root}/only/way/down/a.tar`, apparentBytes: 3_000_000 }, { apparentBytes: 1_000_000 }],
    crowded: [{ path: `${root}/crowd`, entries: 10_001, levels: 1 }],
  });
  expect(report.tree.children[0]).toMatchObject({ name: 'only/way/down', children: [] });
  expect(report.groups.extension[0].key).toBe('.tar');
  expect(report.groups.owner).toMatchObject([{ key: `${process.getuid()}`, bytes: report.total.bytes }]);
});

needs('script')('colour is for a terminal, unless NO_COLOR is set', async () => {
  const inTerminal = async (NO_COLOR) =>
    (
      await run(['script', '-qec', `'${node}' '${cliPath}' report ${root}/odd`, '/dev/null'], {
        env: { TERM: 'xterm', SHELL: '/bin/sh', NO_COLOR },
      })
    ).stdout;
  expect(await inTerminal('')).toContain('\x1b[1mLargest');
  expect(await inTerminal('1')).not.toMatch(/\x1b\[\d+m/);
});

needs('ncdu')('ncdu reads the export, keeps its names and agrees on the total', async () => {
  const file = `${emptyDirectory()}/export`;
  const plain = await cli(['report', root, '--json']);
  expect(await cli(['report', root, '--json', '--ncdu', file])).toEqual(plain);
  const flatten = (entry, above = '') => {
    const [info, ...children] = Array.isArray(entry) ? entry : [entry];
    return [
      `${above}${info.name} ${info.dsize ?? 0} ${info.asize ?? 0} ${info.hlnkc ? info.ino : ''}`,
      ...children.flatMap((child) => flatten(child, `${above}${info.name}/`)),
    ];
  };
  const viaNcdu = async (...args) =>
    flatten(JSON.parse((await run(['ncdu', '-0', '-o', '-', ...args])).stdout)[3]).sort();
  const ours = await viaNcdu('-f', file);
  expect(ours).toEqual(await viaNcdu(root));
  expect(ours.join()).toContain('\udcff"\\\x7f\n');
});

test('what cannot be read is marked, in the report and in the export', async () => {
  const tree = plant(['a/priv/f', 'b/f = 9000']);
  const directory = emptyDirectory();
  fs.chmodSync(directory, 0o777);
  fs.chmodSync(`${tree}/a/priv`, 0);
  const { status, stdout } = await unprivilegedCli(['report', tree, '--ncdu', `${directory}/export`]);
  expect(status).toBe(1);
  expect(stdout).toMatch(/Incomplete: 1 path could not be read.* b\n.* a \(incomplete\)\n.* priv \(incomplete\)/s);
  const infos = JSON.parse(fromBytes(fs.readFileSync(`${directory}/export`)))[3].flat(9);
  expect(infos.filter((info) => info.read_error).map(({ name }) => name)).toEqual(['priv']);
});

test('a run that fails leaves an existing export whole', async () => {
  const directory = emptyDirectory();
  fs.writeFileSync(`${directory}/export`, 'old');
  for (const command of [`widewalk report ${root}/missing`, `trap '' XFSZ; ulimit -f 8; widewalk report ${root}`]) {
    expect(await run(shell(`${command} --ncdu ${directory}/export`))).toMatchObject({ status: 1, stdout: '' });
    expect([fs.readdirSync(directory), fs.readFileSync(`${directory}/export`, 'utf8')]).toEqual([['export'], 'old']);
  }
});

needs('ncdu', 'root')('ncdu loads an export with the largest user and group numbers', async () => {
  const tree = plant(['f = 1']);
  const file = `${emptyDirectory()}/export`;
  fs.chownSync(`${tree}/f`, 4_294_967_294, 4_294_967_294);
  await cli(['report', tree, '--ncdu', file]);
  expect((await run(['ncdu', '-0', '-e', '-o', '-', '-f', file])).stdout).toContain('"name":"f"');
});

needs('root')('--top governs every ranking, and groups have counts of files', async () => {
  const paths = range(12, (at) => `d${at}/f.e${at}`);
  const tree = plant([...paths.map((path, at) => `${path} = ${(at + 20) * 4096}`), 'd0/second']);
  for (const [at, path] of [...paths, 'd0/second'].entries()) fs.chownSync(`${tree}/${path}`, 5000 + (at % 12), 0);
  const rankings = async (top) => {
    const sections = (await cli(['report', tree, '--top', top])).stdout
      .trimEnd()
      .split('\n\n')
      .map((text) => text.split('\n'));
    return Object.fromEntries(sections.map(([title, ...rows]) => [title, rows]));
  };
  const all = await rankings('50');
  expect(all['By owner']).toHaveLength(13);
  expect(all['By owner'].find((row) => row.endsWith(' 5000'))).toContain(' 2 files ');
  expect(all['By extension']).toHaveLength(14);
  const few = await rankings('3');
  expect(few['By owner'].map((row) => row.split(/  +|[█-▏] +/).at(-1))).toEqual(['5011', '5010', '5009', '(10 more)']);
  expect((await rankings('0'))['By age (mtime)']).toEqual([...all['By age (mtime)']]);
  expect(few['By owner'].at(-1)).toContain(' 10 files ');
  expect([few['By extension'].length, few['Largest files'].length]).toEqual([4, 3]);
});

/** Indexes of the tree before and after the change, written by an ordinary user. Returns a way to run `report --since`. */
async function twoNights(tree, change, ...newerFlags) {
  const folder = emptyDirectory();
  fs.chmodSync(folder, 0o777);
  await unprivilegedCli(['index', tree, '-o', `${folder}/old`]);
  change();
  await unprivilegedCli(['index', tree, '-o', `${folder}/new`, ...newerFlags]);
  return (from, since, ...args) =>
    cli(['report', '--from', `${folder}/${from}`, '--since', `${folder}/${since}`, ...args]);
}

test('--since ranks a directory of which the same part is unreadable on both nights, and no other', async () => {
  const tree = plant(['proj/private/f', 'proj/f', 'moved/a/f = 40960', 'moved/b/f', 'moved/f']);
  const lock = (...paths) => paths.forEach((path) => fs.chmodSync(`${tree}/${path}`, 0));
  lock('proj/private', 'moved/a');
  const report = await twoNights(tree, () => {
    plant(['proj/f = 81920', 'moved/f = 81920'], tree);
    fs.chmodSync(`${tree}/moved/a`, 0o755);
    lock('moved/b');
  });
  const { growth } = JSON.parse((await report('new', 'old', '--json')).stdout);
  expect(growth.grown).toMatchObject([{ path: `${tree}/proj`, growth: 81_920, partlyRead: true }]);
  expect(await report('new', 'old')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('proj (partly read)'),
  });
  for (const path of ['proj/private', 'moved/b']) fs.chmodSync(`${tree}/${path}`, 0o755);
});

test('--since takes a new directory as all growth, and warns of indexes that are the same or swapped', async () => {
  const tree = plant(['f']);
  const report = await twoNights(tree, () => plant(['new/d/f = 81920'], tree));
  const { stdout, ...rest } = await report('new', 'old', '--json', `${tree}/new`);
  expect(rest).toMatchObject({ status: 0, stderr: '' });
  expect(JSON.parse(stdout).growth).toMatchObject({
    total: { before: 0, growth: await gnuBytes(`${tree}/new`) },
    grown: [{ path: `${tree}/new/d`, before: 0 }],
  });
  expect((await report('new', 'new')).stderr).toContain('the same index');
  expect((await report('old', 'new')).stderr).toContain('backwards');
});

test('--since names the option in which the indexes differ', async () => {
  const report = await twoNights(plant(['f']), () => {}, '--exclude', 'x');
  expect(await report('new', 'old')).toMatchObject({ status: 2, stderr: expect.stringContaining('--exclude') });
});
