/** Trees that change while they are walked. */
import fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { du, glob, scan, walk } from '../../dist/index.js';
import { withKernel } from '../support/faults.js';
import { engines, find, gather, openDescriptors, scannedPaths } from '../support/oracles.js';
import { needs } from '../support/rigs.js';
import { cli, cliPath, jsonOf, node, run, shell, start, until, view, VIEWS } from '../support/run.js';
import { plant, property, randomTree, range } from '../support/trees.js';

const PLACES = { locally: {}, 'through the helper': { timeout: 60_000 } };
const subtrees = (count) => range(count, (index) => `t/a/${index}/x/f`);
const inEachView = (action) => Promise.all(VIEWS.map(action));

describe.each(Object.entries(PLACES))('%s', (_, options) => {
  test('a root that is renamed loses nothing', () =>
    inEachView(async (name) => {
      const base = plant(subtrees(20));
      const summary = await jsonOf(run(view(name, `${base}/t`, options, `mv ${base}/t ${base}/other`)));
      expect(summary, name).toMatchObject({ files: 20, errors: [], vanished: 0 });
    }));

  needs('mounts')('a root that is unmounted loses nothing, and a mount below it that goes is a failure', () =>
    inEachView(async (name) => {
      const base = plant([...subtrees(20), 'outer/point/']);
      const point = `${base}/outer/point`;
      const mounted = (root) =>
        jsonOf(
          run([
            'unshare',
            '-m',
            ...shell(`mount --bind ${base}/t ${point}; exec "$@"`),
            'bash',
            ...view(name, root, options, `umount -l ${point}`),
          ]),
        );
      expect(await mounted(point), name).toMatchObject({ files: 20, errors: [] });
      expect((await mounted(`${base}/outer`)).errors, name).toEqual([[expect.stringMatching(/point\/a$/), 'ESTALE']]);
    }),
  );

  test('a directory that is renamed within its parent is one failure, which names it', () =>
    inEachView(async (name) => {
      const cwd = plant(subtrees(30));
      const summary = await jsonOf(run(view(name, 't', options, 'mv t/a t/b'), { cwd }));
      expect(summary, name).toMatchObject({ errors: [[name === 'glob' ? 'a' : 't/a', 'ENOENT']], vanished: 0 });
      expect(summary.complete).not.toBe(true);
    }));

  test('a subtree that is moved away has vanished, once', () =>
    inEachView(async (name) => {
      const cwd = plant(subtrees(30));
      const summary = await jsonOf(run(view(name, 't', options, 'mv t/a away'), { cwd }));
      expect(summary, name).toMatchObject({ errors: [[name === 'glob' ? 'a' : 't/a', 'vanished']], vanished: 1 });
      expect(summary.complete).not.toBe(false);
    }));

  test.each([
    ['mv t/a away', [], { complete: true, vanished: 1, errors: 0 }, 0],
    ['mv t/a away', ['--strict'], { complete: false, vanished: 1, errors: 1 }, 1],
    ['mv t/a t/b', [], { complete: false, vanished: 0, errors: 1 }, 1],
    ['mv t other', [], { complete: true, vanished: 0, total: { files: 30 } }, 0],
  ])('the report after %s %j', async (change, flags, report, status) => {
    const cwd = plant(subtrees(30));
    const timeout = options.timeout ? ['--timeout', '60'] : [];
    // Reading a directory sets its atime, once.
    fs.utimesSync(`${cwd}/t/a`, 0, 1);
    const running = start(
      [node, cliPath, 'report', 't', '--json', '--max-directories-per-second', '30', ...timeout, ...flags],
      { cwd },
    );
    await until(() => fs.statSync(`${cwd}/t/a`).atimeMs > 0, 'it has been read');
    await run(shell(change), { cwd });
    expect([await jsonOf(running.done), (await running.done).status]).toMatchObject([report, status]);
  });
});

/** Walks lazily, and makes the change after the root has been listed. */
async function afterRoot(root, options, change) {
  const errors = [];
  const files = [];
  const onError = ({ path, vanished, message }) => errors.push([path.slice(root.length), vanished || message]);
  for await (const [path, , names] of walk(root, { ...options, readAhead: 0, onError })) {
    files.push(...names.map((name) => `${path}/${name}`.slice(root.length)));
    if (path === root) await change();
  }
  return { errors, files };
}

describe.each(engines)('%s', (_, engine) => {
  test('the root is fixed at the call, and is closed if the walk never starts', async () => {
    const base = plant(['t/f']);
    const [entries, paths, usage] = [
      scan(`${base}/t`, engine),
      glob('*', { ...engine, cwd: `${base}/t` }),
      du(`${base}/t`, engine),
    ];
    const unused = walk(`${base}/t`, engine);
    fs.renameSync(`${base}/t`, `${base}/other`);
    plant(['t/wrong', 't/too'], base);
    expect([(await gather(entries)).flat()[0].path, await paths, (await usage).total.files]).toEqual([
      `${base}/t/f`,
      ['f'],
      1,
    ]);
    await unused.return();
    expect(openDescriptors(base)).toEqual([]);
  });

  test('a walk that begins after another has ended refuses a root that is no longer the same', async () => {
    const base = plant(['t/f', 'u/f']);
    const [late, lost] = [scan(`${base}/u`, engine), scan(`${base}/t`, engine)];
    await du(base, engine);
    fs.renameSync(`${base}/t`, `${base}/other`);
    plant(['t/wrong'], base);
    await expect(gather(lost)).rejects.toMatchObject({ code: 'ESTALE', message: expect.stringContaining('moved') });
    expect((await gather(late)).flat()).toHaveLength(1);
  });

  test('strict makes a deletion a failure', async () => {
    const root = plant(['a/f']);
    const tuples = walk(root, { ...engine, readAhead: 0, strict: true });
    await tuples.next();
    fs.rmSync(`${root}/a`, { recursive: true });
    await expect(gather(tuples)).rejects.toMatchObject({ name: 'IncompleteWalkError', errors: [{ vanished: true }] });
  });

  test('a root that is deleted has vanished', async () => {
    const root = plant(['a/f', 'b/f']);
    expect((await afterRoot(root, engine, () => fs.rmSync(root, { recursive: true }))).errors).toEqual([['', true]]);
  });

  test('random changes: what stays comes once, and what a rename hid is reported', () => {
    const changes = fc.array(
      fc.tuple(fc.constantFrom('create', 'delete', 'rename', 'rename', 'root'), fc.nat(), fc.nat(6)),
      { maxLength: 8 },
    );
    const trees = randomTree(['a', 'b', 'c', 'd'], fc.constant(''));
    return property(
      25,
      trees,
      changes,
      fc.constantFrom(0, 2, 1000),
      fc.boolean(),
      async (tree, due, readAhead, sums) => {
        const base = plant(['root/', ...tree.map((line) => `root/${line}`)]);
        const root = `${base}/root`;
        const before = find(root).map((path) => path.slice(root.length));
        const isUnder = (path, above) => `${path}/`.startsWith(`${above}/`);
        const [renamed, deleted, seen, errors] = [[], [], [], []];
        let place = root;
        let step = 0;
        const change = () => {
          for (const [at, [kind, pick, when]] of due.entries()) {
            const path = before[pick % before.length];
            if (when !== step) continue;
            if (kind === 'root') fs.renameSync(place, (place = `${base}/moved${at}`));
            else if (!fs.existsSync(place + path)) continue;
            else if (kind === 'create') plant([`${path}+${at}/f`], place);
            else if (kind === 'delete') fs.rmSync(place + path, { recursive: true });
            else fs.renameSync(place + path, `${place}${path}~${at}`);
            ({ delete: deleted, rename: renamed })[kind]?.push(path);
          }
          step++;
        };
        const options = {
          ...engine,
          onError: (error) => errors.push({ ...error, path: error.path.slice(root.length) }),
        };
        if (sums) {
          for await (const batch of scan(root, { ...options, stat: true, maxDirectoriesPerSecond: 5000 })) {
            seen.push(...batch.map(({ path }) => path.slice(root.length)));
            change();
          }
        } else {
          for await (const [path, ...names] of walk(root, { ...options, readAhead })) {
            seen.push(...names.flat().map((name) => `${path}/${name}`.slice(root.length)));
            change();
          }
        }
        expect(new Set(seen).size).toBe(seen.length);
        const plain = new Set(seen.map((path) => path.replace(/~\d+/g, '')));
        for (const path of before.filter((each) => !deleted.some((above) => isUnder(each, above)))) {
          if (!renamed.some((above) => isUnder(path, above))) expect(seen).toContain(path);
          else if (!plain.has(path))
            expect(
              errors.some((error) => isUnder(path, error.path.replace(/~\d+/g, ''))),
              path,
            ).toBe(true);
        }
        if (!due.some(([kind]) => kind === 'rename' || kind === 'create'))
          expect(errors.filter(({ vanished }) => !vanished)).toEqual([]);
      },
    );
  });
});

test('a directory that is renamed, and replaced by another, is a failure', async () => {
  const root = plant(['a/old']);
  const { errors, files } = await afterRoot(
    root,
    {},
    () => (fs.renameSync(`${root}/a`, `${root}/b`), plant(['a/new'], root)),
  );
  expect([errors, files]).toEqual([[['/a', expect.stringContaining('renamed')]], ['/a/new']]);
});

test("a new directory with a deleted one's inode number is no rename", async () => {
  const root = plant(['a/f']);
  const { errors } = await afterRoot(root, {}, async () => {
    await new Promise((resolve) => setTimeout(resolve, 30));
    fs.rmSync(`${root}/a`, { recursive: true });
    plant(['z/f'], root);
  });
  expect(errors).toEqual([['/a', true]]);
});

test('a thousand deletions cost one more listing, and none costs no call', async () => {
  const root = plant(range(1000, (index) => `${index}/`));
  const calls = { read: 0, stat: 0 };
  const counting = withKernel({
    read: (real, ...args) => (calls.read++, real(...args)),
    stat: (real, ...args) => (calls.stat++, real(...args)),
  });
  expect([(await scannedPaths(root, counting)).length, calls.stat]).toEqual([1000, 0]);
  calls.read = 0;
  const { errors } = await afterRoot(root, counting, () => range(1000, (index) => fs.rmdirSync(`${root}/${index}`)));
  expect([errors.length, calls.read < 6]).toEqual([1000, true]);
});

test('a directory that is renamed between its listing and its stat is a failure, and a file has vanished', async () => {
  const root = plant(['directory/f', 'file']);
  const errors = [];
  const renaming = withKernel({
    read(real, ...args) {
      const answer = real(...args);
      for (const name of fs.existsSync(`${root}/file`) ? ['directory', 'file'] : [])
        fs.renameSync(`${root}/${name}`, `${root}/${name}2`);
      return answer;
    },
  });
  const result = await du(root, { ...renaming, onError: ({ path, vanished }) => errors.push([path, vanished]) });
  expect([errors.sort(), result.complete, result.vanished]).toEqual([
    [
      [`${root}/directory`, false],
      [`${root}/file`, true],
    ],
    false,
    1,
  ]);
});

test('sizes are exact beyond 2^53', async () => {
  const root = fs.mkdtempSync('/dev/shm/widewalk-');
  try {
    expect(await run(['truncate', '-s', '9007199254740993', `${root}/f`])).toMatchObject({ status: 0 });
    for (const flags of [[], ['--json'], ['--timeout', '60', '--sort', 'name'], ['--min-size', '9007199254740993']]) {
      expect((await cli(['list', root, '--stat', ...flags])).stdout).toMatch(/\b9007199254740993\b/);
    }
    expect((await cli(['list', root, '--max-size', '9007199254740992'])).stdout).toBe('');
    expect((await gather(scan(root, { stat: true })))[0][0].stat.exactSize).toBe(2n ** 53n + 1n);
  } finally {
    fs.rmSync(root, { recursive: true });
  }
});

test('a report with --max-depth says that its sums stop there', async () => {
  const args = ['report', plant(['a/b/f = 90000']), '--max-depth', '1'];
  expect((await cli(args)).stdout).toContain('the sums stop at depth 1');
  expect(await jsonOf(cli([...args, '--json']))).toMatchObject({ maxDepth: 1, total: { files: 0 } });
});
