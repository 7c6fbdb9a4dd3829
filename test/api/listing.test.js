import fs from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { fromBytes, IncompleteWalkError, scan, toBytes, walk, WalkError } from '../../dist/index.js';
import { byBytes, engines, find, gather, scanned, scannedPaths } from '../support/oracles.js';
import { slow } from '../support/rigs.js';
import { cli, lines, run, script, shell, stagedPackage, unprivileged, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, nest, plant, range } from '../support/trees.js';

let wide;
const deep = nest(5000, 'd');
const long = nest(20, 'n'.repeat(255));

const sized = plant(range(9000, (index) => (index % 1000 ? `f${index} = ${index % 7}` : `d${index}/inner`)));

describe.each(engines)('%s', (_, engine) => {
  test('odd names are distinct, and open again through toBytes', async () => {
    const root = plant([
      '\udcff',
      '\udcfd',
      'a\nb',
      'a\\b',
      '-rf',
      '\udcfe/inside',
      '\ufeffbom',
      '\ufffd',
      '...',
      '.a',
      '😀',
    ]);
    const paths = await scannedPaths(root, engine);
    expect(paths).toEqual(find(root));
    expect(paths).toContain(`${root}/\udcfe/inside`);
    expect(new Set(paths.map((path) => fs.lstatSync(toBytes(path)).ino)).size).toBe(12);
  });

  test('composed and decomposed names stay two entries', async () => {
    const names = (await scanned(plant(['\u00e9', 'e\u0301']), engine)).map(({ name }) =>
      toBytes(name).toString('hex'),
    );
    expect(names.sort()).toEqual(['65cc81', 'c3a9']);
  });

  test('types, depths and attributes are those of lstat', async () => {
    const root = plant(['d/f = 5000', 'd/e/', 'l -> d', 'broken -> nowhere', 'p |', 'hard => d/f']);
    fs.utimesSync(`${root}/d/f`, new Date(-86_400_500), new Date('2001-02-03T04:05:06.789Z'));
    const entries = await scanned(root, { ...engine, stat: true, sort: 'name' });
    expect(entries.map(({ name, type, depth }) => `${name} ${type} ${depth}`)).toEqual([
      'broken symlink 1',
      'd directory 1',
      'e directory 2',
      'f file 2',
      'hard file 1',
      'l symlink 1',
      'p fifo 1',
    ]);
    for (const { path, stat, type } of entries) {
      const { size, blocks, mode, uid, gid, nlink, atimeMs, mtimeMs, ctimeMs } = fs.lstatSync(path);
      const { ino, dev } = fs.lstatSync(path, { bigint: true });
      expect(stat).toMatchObject({ size, blocks, mode, uid, gid, nlink, ino, dev, mtimeMs, ctimeMs });
      if (type === 'file') expect(stat.atimeMs).toBe(atimeMs);
    }
  });

  test('link loops are ELOOP failures and are not entered', async () => {
    const root = plant(['a/b -> ../b', 'b/a -> ../a']);
    const errors = [];
    const paths = await scannedPaths(root, { ...engine, followSymlinks: true, onError: (error) => errors.push(error) });
    expect(paths).toEqual(['a', 'a/b', 'a/b/a', 'b', 'b/a', 'b/a/b'].map((path) => `${root}/${path}`));
    expect(errors.map(({ code, path }) => `${code} ${path}`).sort()).toEqual([
      `ELOOP ${root}/a/b/a`,
      `ELOOP ${root}/b/a/b`,
    ]);
  });

  test('a directory that two routes lead to is listed by both', async () => {
    const root = plant(['real/f', 'x/l -> ../real']);
    const entries = await scanned(root, { ...engine, followSymlinks: true, sort: 'name' });
    expect(entries.map(({ path, type }) => `${path.slice(root.length)} ${type}`)).toEqual([
      '/real directory',
      '/real/f file',
      '/x directory',
      '/x/l directory',
      '/x/l/f file',
    ]);
  });

  test('more links on one path than the kernel follows', async () => {
    const root = plant([...range(60, (index) => `${index}/next -> ../${index + 1}`), '60/end']);
    const paths = await scannedPaths(`${root}/0`, { ...engine, followSymlinks: true });
    expect(paths.at(-1)).toBe(`${root}/0${'/next'.repeat(60)}/end`);
  });

  test('paths longer than PATH_MAX', async () => {
    expect(await scannedPaths(long, engine)).toEqual(find(long));
  });

  slow()('200,000 files in one directory', async () => {
    wide ??= plant(range(200_000, (index) => `f${index}`));
    const [[, , filenames], ...others] = await gather(walk(wide, engine));
    expect(others).toEqual([]);
    expect(new Set(filenames).size).toBe(200_000);
    expect(filenames).toHaveLength(200_000);
  });

  test('a root that is a FIFO, a file or missing throws its own error, even with onError', async () => {
    const root = plant(['fifo |', 'file']);
    for (const [name, code] of Object.entries({ fifo: 'ENOTDIR', file: 'ENOTDIR', missing: 'ENOENT' })) {
      for (const view of [scan, walk]) {
        const error = await gather(view(`${root}/${name}`, { ...engine, onError() {} })).catch((thrown) => thrown);
        expect(error).toBeInstanceOf(WalkError);
        expect(error).toMatchObject({ code, syscall: 'open', path: `${root}/${name}`, errno: expect.any(Number) });
      }
    }
  });

  test('a deleted subtree, and one swapped for a link, spare their siblings and show nothing outside', async () => {
    const outside = plant(['secret', 'sub/secret']);
    const root = plant(['deleted/f', 'swapped/sub/f', 'late/sub/f', 'stays/f']);
    const errors = [];
    const seen = [];
    const swap = (name) => {
      fs.rmSync(`${root}/${name}`, { recursive: true });
      fs.symlinkSync(outside, `${root}/${name}`);
    };
    for await (const [path, , files] of walk(root, {
      ...engine,
      readAhead: 0,
      onError: (error) => errors.push(error),
    })) {
      seen.push(...files.map((name) => `${path}/${name}`));
      if (path === `${root}/late`) swap('late');
      if (path !== root) continue;
      fs.rmSync(`${root}/deleted`, { recursive: true });
      swap('swapped');
    }
    expect(seen).toEqual([`${root}/stays/f`]);
    expect(errors.map(({ path, vanished }) => [path.slice(root.length), vanished]).sort()).toEqual([
      ['/deleted', true],
      ['/late/sub', true],
      ['/swapped', true],
    ]);
  });

  test('the attributes of one large directory, shared out among tasks', async () => {
    const entries = await scanned(sized, { ...engine, stat: true, types: 'file' });
    expect(entries.map(({ path }) => path).sort()).toEqual(find(sized, '-type', 'f'));
    expect(entries.filter(({ name, stat }) => stat.size !== (name === 'inner' ? 0 : name.slice(1) % 7))).toEqual([]);
  });
});

// On the helper, node:fs opens a path name by name, which is too slow at this depth to test.
test.each(engines.slice(0, -1))('5,000 nested directories on %s', async (_, engine) => {
  expect(await scanned(deep, engine)).toHaveLength(5001);
  expect(await gather(walk(deep, { ...engine, topDown: false }))).toHaveLength(5001);
});

test('a deletion alone throws nothing', async () => {
  const root = plant(['a/f', 'b/f']);
  const seen = [];
  for await (const [path] of walk(root, { readAhead: 0 })) {
    seen.push(path);
    fs.rmSync(`${root}/a`, { recursive: true, force: true });
  }
  expect(seen).toEqual([root, `${root}/b`]);
});

test.each([[''], ['--workers 2'], ['--backend node'], ['--timeout 100']])(
  'wide and deep under ulimit -n 128 %s',
  async (flags) => {
    const siblings = plant(range(1000, (index) => `${index}/f`));
    const comb = plant(range(500, (depth) => `${'d/'.repeat(depth)}side/`));
    const result = await run(
      shell(`ulimit -n 128; for t in ${siblings} ${comb}; do widewalk list --count $t ${flags}; done`),
    );
    expect(result).toMatchObject({ status: 0, stdout: '2000\n999\n', stderr: '' });
  },
);

describe('a directory that may not be read', () => {
  const root = plant(['pub/f', 'priv/g']);
  fs.chmodSync(`${root}/priv`, 0);

  test.each([['getdents'], ['node']])('is one EACCES and exit status 1 on %s', async (backend) => {
    const { status, stdout, stderr } = await unprivilegedCli(['list', root, '--backend', backend]);
    expect(lines(stdout).sort()).toEqual([`${root}/priv`, `${root}/pub`, `${root}/pub/f`]);
    expect(lines(stderr)).toEqual([expect.stringMatching(/EACCES.*priv'$/)]);
    expect(status).toBe(1);
  });

  test('makes each view give all it can, and then throw', async () => {
    const body = `
      const report = (error, got) => console.log(JSON.stringify([error.name, error.count, error.errors[0].code, got]));
      const got = [];
      try { for await (const [path] of walk('.')) got.push(path); } catch (error) { report(error, got); }
      await glob('**').catch((error) => report(error, error.partial));
      await du('.').catch((error) => report(error, error.partial.tree.children.map((c) => [c.name, c.complete])));
      for await (const [, dirs] of walk('.')) if (dirs.includes('priv')) dirs.splice(dirs.indexOf('priv'), 1);
      await glob('priv/*').catch((error) => report(error, error.partial));`;
    const { stdout, status } = await unprivileged(script(body, stagedPackage), { cwd: root });
    expect(lines(stdout).map((line) => JSON.parse(line))).toEqual(
      [
        ['.', './pub'],
        ['pub/f'],
        [
          ['priv', false],
          ['pub', true],
        ],
        [],
      ].map((got) => ['IncompleteWalkError', 1, 'EACCES', got]),
    );
    expect(status).toBe(0);
  });
});

test('the list of errors is bounded, and the count is not', async () => {
  const root = plant(range(150, (index) => `loop${index} -> .`));
  const error = await scanned(root, { followSymlinks: true }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(IncompleteWalkError);
  expect([error.count, error.errors.length]).toEqual([150, 100]);
});

test('throwing from onError ends the walk with that error', async () => {
  const onError = () => {
    throw new Error('enough');
  };
  await expect(scanned(plant(['loop -> .']), { followSymlinks: true, onError })).rejects.toThrow('enough');
});

test('roots may be Buffers, URLs and links, and are never patterns', async () => {
  const root = plant(['\udcff [a]*/f', 'link -> \udcff [a]*']);
  const odd = `${root}/\udcff [a]*`;
  expect(await scannedPaths(toBytes(odd))).toEqual([`${odd}/f`]);
  expect(await scannedPaths(new URL(`${pathToFileURL(root)}/%FF%20%5Ba%5D*`))).toEqual([`${odd}/f`]);
  expect(await scannedPaths(`${root}/link`)).toEqual([`${root}/link/f`]);
});

test('a relative root is fixed when the call is made, in a directory of any name', async () => {
  const root = plant(['\udcff/sub/f']);
  const body = `const found = scan('sub'); process.chdir('/'); for await (const [{ path }] of found) console.log(path);`;
  const { stdout } = await run(['bash', '--norc', '-c', `cd ${root}/$'\\xff' && "$@"`, 'bash', ...script(body)]);
  expect(stdout).toBe('sub/f\n');
});

test('exclude: a bare pattern matches at any depth, others from the root', async () => {
  const root = plant(['a/tmp/f', 'a/b/c.log', '.x.log', 'tmp', 'b/c', 'k/in', 'out/f', 'a/out/f']);
  const left = async (exclude) => (await scannedPaths(root, { exclude })).map((path) => path.slice(root.length + 1));
  const all = await left([]);
  const removed = async (exclude) => left(exclude).then((paths) => all.filter((path) => !paths.includes(path)));
  expect(await removed('tmp')).toEqual(['a/tmp', 'a/tmp/f', 'tmp']);
  expect(await removed('*.{log,bak}')).toEqual(['.x.log', 'a/b/c.log']);
  expect(await removed(['b/c', './k/**'])).toEqual(['b/c', 'k/in']);
  expect(await removed('**/tmp/')).toEqual(['a/tmp', 'a/tmp/f']);
  expect(await removed('/out')).toEqual(['out', 'out/f']);
  expect(await removed(`${root}/a/out`)).toEqual(['a/out', 'a/out/f']);
});

test('sort orders whole paths by bytes, or naturally', async () => {
  const root = plant(['a/z', 'a.b', 's10', 's2', 's02', 'B', '\uff5e', '😀', '\udc80', 'é']);
  const sorted = async (sort) => (await scanned(root, { sort })).map(({ path }) => path);
  expect(await sorted('name')).toEqual(find(root).sort(byBytes));
  expect((await sorted('natural')).filter((path) => /s\d+$/.test(path.slice(root.length)))).toEqual(
    ['s02', 's2', 's10'].map((name) => `${root}/${name}`),
  );
});

test('size and time limits filter what is given, not what is entered', async () => {
  const root = plant(['d/small = 10', 'd/old = 100', 'd/new = 100', 'd/large = 101']);
  fs.utimesSync(`${root}/d/old`, 1000, 1000);
  const names = async (limits) => (await scanned(root, { ...limits, sort: 'name' })).map(({ name }) => name);
  expect(await names({ minSize: 11, maxSize: 100n })).toEqual(['new', 'old']);
  expect(await names({ modifiedBefore: new Date(1_000_001) })).toEqual(['old']);
  expect(await names({ modifiedAfter: 1_000_000, types: ['file'] })).toEqual(['large', 'new', 'small']);
});

test('maxDepth 0 lists nothing, and still checks the root', async () => {
  const root = plant(['f']);
  expect([await scanned(root, { maxDepth: 0 }), await gather(walk(root, { maxDepth: 0 }))]).toEqual([[], []]);
  await expect(scanned(`${root}/no`, { maxDepth: 0 })).rejects.toMatchObject({ code: 'ENOENT' });
});

test('the last progress has the totals', async () => {
  let last;
  await scanned(plant(['a/f', 'b/']), { onProgress: (progress) => (last = progress) });
  expect(last).toMatchObject({ entries: 3, directories: 3, errors: 0, stuck: [] });
});

test('list -0 gives the paths of find on a real tree', async () => {
  const { stdout, status } = await cli(['list', '-0', '/usr/share']);
  expect(lines(stdout, '\0').sort()).toEqual(find('/usr/share'));
  expect(status).toBe(0);
});

test('names decode as Python decodes them, and encode back', async () => {
  const samples = [
    'ff',
    'c3',
    'c328',
    'e282',
    'e28228',
    'eda080',
    'c080',
    'f4908080',
    'f09f9880',
    'f09f98',
    '80c3a9',
    'f09f9280ff',
  ];
  const program =
    'import json,sys; print(json.dumps([bytes.fromhex(h).decode("utf8","surrogateescape") for h in sys.argv[1:]]))';
  const expected = JSON.parse((await run(['python3', '-c', program, ...samples], { cwd: emptyDirectory() })).stdout);
  expect(samples.map((hex) => fromBytes(Buffer.from(hex, 'hex')))).toEqual(expected);
  expect(expected.map((name) => toBytes(name).toString('hex'))).toEqual(samples);
});
