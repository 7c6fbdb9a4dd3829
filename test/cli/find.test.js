/** The filters, orders and formats of `list`, against GNU find, and on every way to a tree. */
import fs from 'node:fs';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { parsePerm } from '../../build/src/plan/perm.js';
import { du, glob, globStream, scan, toBytes, walk, writeIndex } from '../../dist/index.js';
import { awkwardTrees, plantAwkward } from '../support/awkward.js';
import { startRedis, startServer } from '../support/cluster.js';
import { byBytes, engines, find, gather, scanned, scannedPaths, sql } from '../support/oracles.js';
import { needs, slowfs } from '../support/rigs.js';
import { cli, cliPath, lines, node, run } from '../support/run.js';
import { emptyDirectory, grid, plant, property, range } from '../support/trees.js';

const asRoot = needs('root');
const MODES = [0o644, 0o600, 0o755, 0o777, 0o4755, 0o2750, 0o1777, 0o666, 0o7000, 0o111, 0];

/** Gives every entry one of a few modes and times, so that filters split the tree and orders have ties. */
function varied(root) {
  find(root, '!', '-type', 'l').forEach((path, at) => {
    fs.chmodSync(toBytes(path), MODES[at % MODES.length] | (process.getuid() === 0 ? 0 : 0o700));
    // An atime in the future does not move when a directory is read.
    fs.utimesSync(toBytes(path), 4e9 + (at % 5), 1.6e9 + (at % 7) * 20e6 + (at % 2) / 4);
  });
  return root;
}

function awkward(count) {
  return awkwardTrees(count).map((tree) => {
    const root = plant(['Four.TXT = 7', 'void/', 'loop -> loop']);
    plantAwkward(tree, root, false);
    return varied(root);
  });
}

const env = { LC_ALL: 'C', TZ: 'Asia/Kolkata' };
const records = ({ stdout }) => lines(stdout, '\0').sort();

/** Each is a pair: our flags, and find's test. */
const filter = fc.oneof(
  fc
    .tuple(
      fc.constantFrom('', '-', '/'),
      fc.constantFrom(
        '644',
        '755',
        '4002',
        '111',
        '022',
        '0',
        'u+x',
        'o=w',
        'u=rw,go=r',
        'g+s',
        'a+X',
        '+t',
        'u=rwx,g=u',
      ),
    )
    .map(([form, mode]) => [
      ['--perm', form + mode],
      ['-perm', form + mode],
    ]),
  fc.constantFrom(
    ...[
      ['--name f*', '-name f*'],
      ['--name *o*', '-name *o*'],
      ['--regex ^f.*r', '-name f*r*'],
      ['--regex [0-9]$', '-name *[0-9]'],
      ['-e txt', '-iname ?*.txt'],
      ['-t f', '-type f'],
      ['-t d,l', '-type d,l'],
      ['--owner 1234', '-uid 1234'],
      ['--group 100', '-gid 100'],
      ['--min-size 2', '-size +1c'],
      ['--max-size 3000', '-size -3001c'],
      ['--modified-after @1650000000', '-newermt @1650000000'],
      ['--empty', '-empty'],
    ].map((pair) => pair.map((words) => words.split(' '))),
  ),
);

asRoot('random filters, plain and negated, keep what find keeps', () => {
  const roots = awkward(3);
  // A flag that is repeated without --not means either value, where find would want both.
  const terms = fc
    .uniqueArray(fc.tuple(fc.boolean(), filter), {
      minLength: 1,
      maxLength: 3,
      selector: ([isNegated, [[flag, value]]]) =>
        isNegated || flag === '--perm' ? `${isNegated} ${flag} ${value}` : flag,
    })
    .filter((chosen) => chosen.filter(([, [[flag]]]) => flag === '--empty').length < 2);
  return property(
    40,
    fc.constantFrom(...roots),
    terms,
    fc.boolean(),
    fc.boolean(),
    async (root, chosen, withRoot, anyCase) => {
      const flags = chosen.flatMap(([isNegated, [ours]]) => (isNegated ? ['--not', ...ours] : ours));
      const tests = chosen.flatMap(([isNegated, [, theirs]]) => (isNegated ? ['!', ...theirs] : theirs));
      const [ours, theirs] = await Promise.all([
        cli(['list', root, '-0', ...flags, ...(withRoot ? ['--include-root'] : []), ...(anyCase ? ['-i'] : [])]),
        run(
          [
            'find',
            root,
            '-mindepth',
            withRoot ? '0' : '1',
            ...tests.map((word) => (anyCase && word === '-name' ? '-iname' : word)),
            '-print0',
          ],
          { env },
        ),
      ]);
      expect([ours.status, ours.stderr, theirs.status]).toEqual([0, '', 0]);
      expect(records(ours)).toEqual(records(theirs));
    },
  );
});

test('a symbolic mode has the bits that find gives it, for files and for directories', () => {
  const root = plant(['file', 'directory/']);
  const action = fc.tuple(
    fc.constantFrom(...'+-='),
    fc.constantFrom('', 'u', 'g', 'o', 'r', 'wx', 'X', 'rs', 't', 'rwxst'),
  );
  const clause = fc.tuple(
    fc.constantFrom('', 'u', 'g', 'o', 'a', 'ug'),
    fc.array(action, { minLength: 1, maxLength: 2 }),
  );
  return property(100, fc.array(clause, { minLength: 1, maxLength: 3 }), async (clauses) => {
    const mode = `a=,${clauses.map((each) => each.flat(2).join('')).join()}`;
    const { bits, directoryBits } = parsePerm(mode);
    fs.chmodSync(`${root}/file`, bits);
    fs.chmodSync(`${root}/directory`, directoryBits);
    expect(find(root, '-prune', '-perm', mode)).toHaveLength(2);
  });
});

const directive = fc
  .tuple(
    fc.constantFrom('', '', '-', '0', '#', '+'),
    fc.constantFrom('', '', '3', '12', '.2', '9.4'),
    fc.oneof(
      fc.constantFrom(...'pPfhHdyYlsbkmMuUgGniDct'),
      fc
        .tuple(fc.constantFrom('C', 'T'), fc.constantFrom(...'@+HIklMprSTXaAbBcdDFhjmUwWxyYsz'))
        .map((each) => each.join('')),
    ),
  )
  .map((parts) => `%${parts.join('')}`);

asRoot('random formats print what find -printf prints', () => {
  const roots = awkward(2);
  const piece = fc.oneof(
    { arbitrary: directive, weight: 5 },
    fc.constantFrom(' ', 'é', '%%', '\\t', '\\n', '\\\\', '\\101', '\\377'),
  );
  const spelling = fc.constantFrom(['.'], ['./'], ['wide//', 'linked'], ['void', './loop'], []);
  return property(
    25,
    fc.constantFrom(...roots),
    spelling,
    fc.array(piece, { minLength: 8, maxLength: 20 }),
    async (cwd, given, pieces) => {
      const operands = given.length > 0 ? given : [cwd];
      const format = `${pieces.join('')}\\0`;
      const [ours, theirs] = await Promise.all([
        cli(['list', ...operands, '--include-root', '--printf', format], { cwd, env }),
        run(['find', ...operands, '-printf', format], { cwd, env }),
      ]);
      expect([ours.status, ours.stderr]).toEqual([0, '']);
      expect(records(ours)).toEqual(records(theirs));
    },
  );
});

const tree = varied(
  plant([...grid(4, 3), ...range(3000, (at) => `big/${at} = ${at % 11}`), 'b\udcff = 10', 'link -> big', 'void/']),
);

describe('order', () => {
  const FIELDS = { size: 'size', mtime: 'mtimeNs', atime: 'atimeNs', ctime: 'ctimeNs' };
  const stats = new Map(find(tree, '-type', 'f').map((path) => [path, fs.lstatSync(toBytes(path), { bigint: true })]));
  const byName = [...stats.keys()].sort(byBytes);
  const sorted = (sort) =>
    byName.toSorted((a, b) => (sort === 'name' ? 0 : Number(stats.get(b)[FIELDS[sort]] - stats.get(a)[FIELDS[sort]])));

  test('any order and limit gives the start of a full sort, with ties by path', () =>
    property(
      25,
      fc.constantFrom('name', ...Object.keys(FIELDS)),
      fc.boolean(),
      fc.constantFrom(undefined, 0, 1, 10, 1100),
      fc.constantFrom(...engines),
      async (sort, reverse, limit, [, engine]) => {
        const expected = (reverse ? sorted(sort).reverse() : sorted(sort)).slice(0, limit);
        const entries = await scanned(tree, { ...engine, types: 'file', sort, reverse, limit });
        expect(entries.map(({ path }) => path)).toEqual(expected);
        expect(entries.some((entry) => 'stat' in entry)).toBe(false);
      },
    ));

  test('glob and globStream give paths or entries in that order', async () => {
    const options = { cwd: tree, absolute: true, sort: 'size', limit: 5 };
    expect(await glob('{0*,big}/**', options)).toEqual(
      sorted('size')
        .filter((path) => path.includes('/big/'))
        .slice(0, 5),
    );
    expect((await gather(globStream('big/*', { ...options, stat: true }))).map(({ stat }) => stat.size)).toEqual([
      10, 10, 10, 10, 10,
    ]);
    expect(await glob('big/*', { cwd: tree, limit: 3 })).toEqual(['big/0', 'big/1', 'big/10']);
    expect(await glob('big/*', { cwd: tree, sort: 'natural', reverse: true, limit: 2 })).toEqual([
      'big/2999',
      'big/2998',
    ]);
  });

  test.concurrent.for(
    [
      [],
      ['--stat'],
      ['--json', '--stat'],
      ['--format', 'csv', '--columns', 'path,owner'],
      ['--printf', '%P %s\\n'],
    ].map((flags) => [flags]),
  )('with %j, the lines are those of the unsorted output', async ([flags], { expect }) => {
    const list = async (...more) => lines((await cli(['list', `${tree}/00`, `${tree}/01`, ...flags, ...more])).stdout);
    const [byPath, reversed, first] = await Promise.all([
      list('--sort', 'name'),
      list('--sort', 'name', '--reverse'),
      list('--sort', 'name', '--limit', '20'),
    ]);
    const header = flags.includes('csv') ? 1 : 0;
    expect(byPath).toHaveLength(header + 32);
    expect(reversed.slice(header)).toEqual(byPath.slice(header).reverse());
    expect(first).toEqual(byPath.slice(0, header + 20));
  });

  test('Parquet keeps the order, and has the root', async () => {
    const file = `${emptyDirectory()}/top.parquet`;
    await cli([
      'list',
      `${tree}/big`,
      '--include-root',
      '--sort',
      'size',
      '--limit',
      '3',
      '--columns',
      'name,depth',
      '-o',
      file,
    ]);
    expect(await sql(`select name, depth::int from '${file}'`)).toEqual([
      ['big', 0],
      ['10', 1],
      ['1000', 1],
    ]);
  });

  test('a limit alone ends the walk', async () => {
    let progress;
    const options = { limit: 3, maxDirectoriesPerSecond: 50, onProgress: (last) => (progress = last) };
    expect(await scanned(tree, options)).toHaveLength(3);
    expect(progress.directories).toBeLessThan(3);
    expect((await cli(['list', tree, '--count', '--limit', '7'])).stdout).toBe('7\n');
  });
});

describe('roots', () => {
  const cwd = plant(['d/a', 'file = 3', 'to-file -> file', 'to-d -> d', 'dangling -> nowhere']);

  test.concurrent.for([[[]], [['--timeout', '60']], [['--backend', 'node']]])(
    'a root that is no directory is listed, with %j',
    async ([flags], { expect }) => {
      const args = [
        'list',
        'file',
        'to-file',
        'dangling',
        'to-d',
        'missing',
        'file/',
        '--sort',
        'name',
        '--printf',
        '%p %y %d %l\\n',
      ];
      const { status, stdout, stderr } = await cli([...args, ...flags], { cwd });
      expect([status, lines(stdout)]).toEqual([
        1,
        ['file f 0 ', 'to-file l 0 file', 'dangling l 0 nowhere', 'to-d/a f 1 '],
      ]);
      expect(lines(stderr).sort()).toEqual([
        expect.stringMatching(/ENOENT.*'missing'/),
        expect.stringMatching(/ENOTDIR.*'file\/'/),
      ]);
    },
  );

  test('includeRoot gives each root at depth 0', async () => {
    expect(await scanned([`${cwd}/d`, `${cwd}/file`], { includeRoot: true, maxDepth: 0, sort: 'name' })).toEqual([
      { path: `${cwd}/d`, name: 'd', type: 'directory', depth: 0 },
      { path: `${cwd}/file`, name: 'file', type: 'file', depth: 0 },
    ]);
    await expect(scanned(`${cwd}/missing`, { includeRoot: true })).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('an index that is given as the root gets a hint', async () => {
    const index = `${emptyDirectory()}/index`;
    await writeIndex(cwd, index);
    expect(await cli(['list', index])).toMatchObject({
      stdout: `${index}\n`,
      stderr: expect.stringContaining('--from'),
    });
  });
});

test('the library takes regular expressions and negations, in du too', async () => {
  const root = plant(['a.C = 1', 'b.c = 2', 'c.h = 4', 'sub/d.c', 'void/']);
  const names = async (options) => (await scannedPaths(root, options)).map((path) => path.slice(root.length + 1));
  expect(await names({ name: [/\.c$/g, '*.h'] })).toEqual(['b.c', 'c.h', 'sub/d.c']);
  expect(await names({ name: /\.c$/, ignoreCase: true, not: { name: 'B*', minDepth: 2 } })).toEqual(['a.C']);
  expect(await names({ not: [{ empty: true }, { types: 'file' }] })).toEqual(['sub']);
  expect((await du(root, { not: { empty: true, name: '*.h' } })).total).toMatchObject({
    apparentBytes: 3n,
    directories: 2,
  });
  expect((await cli(['glob', '*', '-i', '--name', '*.[cC]', '--not', '--regex', '^B'], { cwd: root })).stdout).toBe(
    'a.C\n',
  );
});

needs('script')('on a terminal, --printf escapes names and leaves the format alone', async () => {
  const cwd = plant(['a\x1bb -> c\x07']);
  const { stdout } = await run(['script', '-qec', `'${node}' '${cliPath}' list --printf '%f\\t%l\\n'`, '/dev/null'], {
    cwd,
  });
  expect(stdout).toContain('a\\x1bb\tc\\x07\r\n');
});

describe('every way to a tree gives the same answers', () => {
  const QUERIES = [
    'list . --perm /4002 --not --perm -o+t --sort name',
    'list . --not --group 4321 --not --modified-before @1650000000 --regex ^1.?[.]J --name *g -i --sort name',
    'list . void big/7 --include-root --not --empty --not --min-depth 2 --sort name',
    'list . --sort mtime --limit 9 --printf %M,%u,%s,%T+,%Y,%p\\n',
    'glob **/*1 --sort size --reverse --limit 4 --stat',
    'list . --limit 5 --count',
    'du -s --inodes --perm -u+x .',
    'du -s --inodes --not --type d .',
  ];
  const LIVE = [...QUERIES, 'list . -t l --printf %l'];
  /** `launch` runs a command in the tree. */
  const answers = async (queries, flags, launch = (command) => run(command, { cwd: tree })) => {
    const outputs = [];
    for (const query of queries) {
      const { status, stdout, stderr } = await launch([node, cliPath, ...query.split(' '), ...flags]);
      expect([status, stderr, stdout], query).toEqual([0, '', expect.stringMatching(/./)]);
      outputs.push(stdout);
    }
    return outputs;
  };
  let live;
  beforeAll(async () => void (live = await answers(LIVE, [])));

  test('from an index', async () => {
    const index = `${emptyDirectory()}/index`;
    await writeIndex(tree, index);
    expect(await answers(QUERIES, ['--from', index])).toEqual(live.slice(0, -1));
  });

  for (const version of ['3', '4.1']) {
    needs('slowfs')(`directly from a server of NFSv${version}`, async () => {
      const inMount = (command) =>
        slowfs(tree, ['sh', '-c', 'cd $SLOWFS_MOUNT && exec "$@"', 'sh', ...command], ['-s', version, '-d', '0']);
      expect(await answers(LIVE, ['--direct=require'], inMount)).toEqual(live);
    });
  }

  needs('redis')('on a cluster', async () => {
    const { url } = await startRedis();
    await startServer(url, ['--root', tree]);
    expect(await answers(LIVE, ['--redis', url])).toEqual(live);
  });
});

test.concurrent.for([
  ['list --perm 888', /--perm must be a mode.*'888'/],
  ['list --perm u+q', /--perm must be a mode/],
  ['list --not --perm +111', /--perm must be a mode/],
  ['list --regex *.c', /--regex '\*\.c'.*nothing to repeat.*--name/],
  ['list --regex [[:digit:]]', /expected a regular expression/],
  ['list --not', /--not needs a filter/],
  ['du --not --exclude a', /--exclude is none/],
  ['list --empty --not --empty', /nothing can match/],
  ['list --limit -1', /--limit '-1': expected a whole number/],
  ['list --sort owner', /expected one of name, natural, size/],
  ['list --reverse', /--reverse needs.*--sort/],
  ['list --count --sort size', /--count prints one number/],
  ['glob a --must-exist --sort none --limit 1', /--limit without a sort/],
  ['list --printf %p%Z', /%Z is no directive/],
  ['list --printf %TQ', /%TQ is no directive/],
  ['list --printf 100%', /% is no directive.*%%/],
  ['list --printf \\q', /\\q is no escape/],
  ['list --printf %99999p', /wider than the limit/],
  ['list --printf %p --json', /cannot be used together/],
  ['list --printf %p -0', /end the format with/],
])('%s is refused before the walk', async ([command, message], { expect }) => {
  expect(await cli(command.split(' '), { cwd: tree })).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test('what an index cannot know is refused, and a format of names needs no attributes', async () => {
  const index = `${emptyDirectory()}/index`;
  await writeIndex(`${tree}/00/00`, index, { stat: false });
  const query = (...flags) => cli(['list', '--from', index, ...flags]);
  expect((await query('--printf', '%f %y %d\\c%s', '--sort', 'name', '--limit', '1')).stdout).toBe('0.jpg f 1');
  expect((await query('--printf', '%l')).stderr).toContain('does not hold the targets of links');
  expect((await query('--sort', 'size')).stderr).toContain('without attributes');
});

test('the library names the option that is wrong', () => {
  expect(() => scan('.', { perm: 0o644 })).toThrow(/^perm must be a mode/);
  expect(() => scan('.', { not: '*.c' })).toThrow(/^not must be some filters/);
  expect(() => scan('.', { not: { exclude: 'a' } })).toThrow(/no option exclude/);
  expect(() => scan('.', { limit: -1 })).toThrow(/^limit must be/);
  expect(() => scan('.', { reverse: true })).toThrow(/^reverse needs a sort/);
  expect(() => walk('.', { sort: 'size' })).toThrow(/^sort must be/);
});

test("glob's -i is for its patterns and --regex, and --name keeps its case", async () => {
  const cwd = plant(['a.txt', 'Ab.TXT']);
  expect((await cli(['glob', '*.txt', '-i', '--name', 'A*'], { cwd })).stdout).toBe('Ab.TXT\n');
  expect((await cli(['glob', '*', '-i', '--regex', 'txt$'], { cwd })).stdout).toBe('Ab.TXT\na.txt\n');
});
