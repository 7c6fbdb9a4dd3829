/** An index gives the live answer or an error, whatever was mounted, linked or excluded. */
import fs from 'node:fs';
import { basename, dirname } from 'node:path';
import { expect, test } from 'vitest';
import { diff, du, glob, walk, writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { gather, scanned, scannedPaths } from '../support/oracles.js';
import { needs, realnfs, slow } from '../support/rigs.js';
import { cli, cliPath, lines, node, run, shell } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

async function indexOf(root, options) {
  const file = newFile();
  await writeIndex(root, file, options);
  return file;
}

const MOUNTS = {
  tmpfs: 'mount -t tmpfs none t/m; mkdir t/m/d; touch t/m/d/mounted',
  'a directory of the same file system': 'mount --bind side t/m',
  'an overlay': 'mount -t overlay -o lowerdir=side:t/m none t/m',
  'a device over a file': 'touch t/m/d/g; mount --bind /dev/null t/m/f',
};

for (const [name, mount] of Object.entries(MOUNTS)) {
  slow('mounts')(`a refresh equals a fresh index, when ${name} is mounted and unmounted`, async () => {
    for (const flags of ['', '-x', '--timeout 60']) {
      const cwd = plant(['t/m/d/covered', 't/m/f', 't/still/f', 'side/d/other']);
      const write = (step) => `sleep 0.1; widewalk index t --no-stat ${flags} -o i; cp i refreshed-${step}
        widewalk index t --no-stat ${flags} -o fresh-${step}`;
      const body = `set -e; ${write(0)}; ${mount}; ${write(1)}; umount t/m/f 2>/dev/null || umount t/m; ${write(2)}`;
      const { status, stderr } = await run(['unshare', '-m', ...shell(body)], { cwd });
      expect([status, stderr]).toEqual([0, expect.stringMatching(/of which [1-9] reused/)]);
      for (const step of range(3)) {
        const [got, wanted] = await Promise.all(
          ['refreshed', 'fresh'].map(async (kind) => {
            const options = { from: `${cwd}/${kind}-${step}`, oneFileSystem: flags === '-x' };
            return [await scanned(`${cwd}/t`, { ...options, sort: 'name' }), await gather(walk(`${cwd}/t`, options))];
          }),
        );
        expect(got, `${flags} step ${step}`).toEqual(wanted);
      }
    }
  });
}

test("a glob from above the index's root gives the live answer, and a switch to that root is announced", async () => {
  const root = plant(['f1', 'g']);
  const [from, cwd, pattern] = [await indexOf(root), dirname(root), `${basename(root)}/f*`];
  expect(await cli(['glob', pattern, '--from', from], { cwd })).toEqual(await cli(['glob', pattern], { cwd }));
  const beside = { cwd: emptyDirectory() };
  expect(await cli(['glob', `../${pattern}`, '--from', from], beside)).toEqual(
    await cli(['glob', `../${pattern}`], beside),
  );
  expect(await glob(pattern, { cwd, from })).toEqual(await glob(pattern, { cwd }));
  const stderr = expect.stringMatching(/^widewalk: .* so its root '.*' is used\n$/);
  expect(await cli(['glob', 'f*', '--from', from], beside)).toMatchObject({ stdout: 'f1\n', stderr });
  for (const command of ['list', 'du', 'report'])
    expect(await cli([command, '--from', from], beside)).toMatchObject({ status: 0, stderr });
});

test("diff sees a followed link's target change, and the root", async () => {
  const outside = plant(['file = 1', 'same = 1']);
  const root = plant([`link -> ${outside}/file`, `same -> ${outside}/same`, 'broken -> gone']);
  const before = await indexOf(root, { followSymlinks: true });
  fs.appendFileSync(`${outside}/file`, 'more');
  fs.chmodSync(root, 0o700);
  expect(await gather(diff(before, await indexOf(root, { followSymlinks: true })))).toMatchObject([
    { change: 'changed', path: root, type: 'directory' },
    { change: 'changed', path: `${root}/link`, before: { size: 1 }, after: { size: 5 } },
  ]);
});

test('a link that leads nowhere has its own attributes, as live', async () => {
  const root = plant(['f', 'through -> f/x', 'gone -> nothing', `long -> ${'n'.repeat(300)}`, 'loop -> loop']);
  for (const followSymlinks of [false, true]) {
    const from = await indexOf(root, { followSymlinks, onError() {} });
    const listing = ['list', root, '-L', '--stat', '--sort', 'name'];
    expect(await cli([...listing, '--from', from])).toEqual(await cli(listing));
  }
});

test.each([{ exclude: 'logs/**' }, { exclude: '**/logs/**/*' }, { exclude: 'logs/*' }, { ignoreRules: 'logs/**' }])(
  'what %j leaves of a directory is as live',
  async (scope) => {
    const root = plant(['logs/a/b', 'src/logs/c', 'src/d']);
    const from = await indexOf(root, scope);
    const answers = async (options) => [
      await scannedPaths(root, options),
      await gather(walk(root, options)),
      await glob('**', { ...options, cwd: root }),
      (await du(root, options)).total,
    ];
    expect(await answers({ from })).toEqual(await answers(scope));
    await expect(async () => scannedPaths(`${root}/logs/a`, { from })).rejects.toThrow(/exclu/);
  },
);

test('whether a directory is empty is as live if the writer opened it, and else an error', async () => {
  const root = plant(['logs/a', 'src/logs/', 'src/d']);
  const empty = async (options) => scannedPaths(root, { ...options, empty: true });
  const opened = { exclude: '**/logs/*' };
  expect(await empty({ from: await indexOf(root, opened) })).toEqual(await empty(opened));
  await expect(empty({ from: await indexOf(root, { exclude: '**/logs/**' }) })).rejects.toThrow(/2 paths.*exclu/);
});

slow('realnfs')(
  'on NFS, an index that another host replaces while it is read is an error that names it',
  async () => {
    const root = plant(range(30_000, (at) => `${at % 30}/${Math.random()}`));
    const share = emptyDirectory();
    await writeIndex(root, `${share}/i`);
    const reader = `import { walk } from '${dirname(cliPath)}/index.js';
      import { execSync } from 'node:child_process';
      const walking = walk('${root}', { from: process.env.NFS_MOUNT + '/i', workers: 0, readAhead: 1 });
      await walking.next();
      execSync('cd $NFS_EXPORT; cp i new; mv new i; echo 3 >/proc/sys/vm/drop_caches');
      try { for await (const _ of walking); } catch (error) { console.log(error.message); }`;
    fs.writeFileSync(`${share}/reader.mjs`, reader);
    const { stdout } = await realnfs(share, 'vers=3', `${node} $NFS_EXPORT/reader.mjs`);
    expect(lines(stdout)).toEqual([expect.stringMatching(/\/i'.*another host replaced/)]);
  },
  900_000,
);

needs('mounts')(
  'a stray file in the mount point of a share that is not mounted does not pass for the share',
  async () => {
    const body = `mount -t tmpfs none t; mkdir t/d; touch t/d/{1..9}; widewalk index t/d -o i; umount t
    mkdir t/d; touch t/d/stray; widewalk index t/d -o i; echo $?; widewalk list t/d --from i --count
    widewalk index t/d -o i --full; widewalk list t/d --from i --count`;
    const result = await run(['unshare', '-m', ...shell(body)], { cwd: plant(['t/']) });
    expect(result).toMatchObject({ stdout: '1\n9\n1\n', stderr: expect.stringContaining('may not be mounted') });
  },
);
