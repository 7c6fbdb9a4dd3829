import fs from 'node:fs';
import { dirname } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { diff, readIndexInfo, writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { find, gather, scannedPaths } from '../support/oracles.js';
import { needs, slow } from '../support/rigs.js';
import { cli, cliPath, node, run, shell, start, until } from '../support/run.js';
import { emptyDirectory, grid, plant, property, range } from '../support/trees.js';

const root = plant([...grid(14, 2), ...range(9000, (at) => `07/big/${at}`)]);
const whole = newFile();
const { entries, directories } = await writeIndex(root, whole);

async function expectWhole(file) {
  expect(await gather(diff(whole, file))).toEqual([]);
  expect(await readIndexInfo(file)).toMatchObject({ entries, directories, complete: true });
  expect((await scannedPaths(root, { from: file })).sort()).toEqual(find(root).sort());
  expect(fs.readdirSync(dirname(file))).toEqual(['index']);
}

const startSlowly = (file, ...flags) =>
  start([node, cliPath, 'index', root, '-o', file, '--max-directories-per-second', '25', ...flags]);
const partial = (file) => (fs.existsSync(`${file}.partial`) ? fs.readdirSync(`${file}.partial`) : []);

test('a new file is private, and one that is replaced keeps its mode', async () => {
  const file = newFile();
  await writeIndex(root, file);
  expect(fs.statSync(file).mode & 0o777).toBe(0o600);
  fs.chmodSync(file, 0o644);
  await writeIndex(root, file, { timeout: 60_000 });
  expect(fs.statSync(file).mode & 0o777).toBe(0o644);
  await expectWhole(file);
});

test('an index in the tree does not hold its own unfinished work', async () => {
  const tree = plant(['a/b']);
  await writeIndex(tree, `${tree}/a/[i]`);
  expect((await scannedPaths(tree, { from: `${tree}/a/[i]` })).sort()).toEqual([`${tree}/a`, `${tree}/a/b`]);
});

test('two writers of one file never mix their work', async () => {
  const file = newFile();
  const results = await Promise.all(
    range(3, () => cli(['index', root, '-o', file, '--max-directories-per-second', '300'])),
  );
  expect(results.map(({ status }) => status)).toEqual([0, 0, 0]);
  await expectWhole(file);
});

test('a write that is aborted anywhere, again and again, and resumed equals one that was not', async () => {
  await property(8, fc.array(fc.integer({ min: 0, max: 120 }), { minLength: 1, maxLength: 3 }), async (delays) => {
    const file = newFile();
    for (const delay of delays) {
      const signal = AbortSignal.timeout(delay);
      await expect(writeIndex(root, file, { resume: true, signal, maxDirectoriesPerSecond: 200 })).rejects.toThrow(
        /abort/i,
      );
    }
    expect(fs.existsSync(file)).toBe(false);
    await writeIndex(root, file, { resume: true });
    await expectWhole(file);
  });
});

slow()('a write that is killed anywhere and resumed equals one that was not', async () => {
  const moments = fc.sample(fc.integer({ min: 100, max: 7000 }), { seed: Number(process.env.SEED ?? 1), numRuns: 6 });
  await Promise.all(
    moments.map(async (moment) => {
      const file = newFile();
      const writer = startSlowly(file);
      setTimeout(() => writer.child.kill('SIGKILL'), moment);
      await writer.done;
      expect((await cli(['index', root, '-o', file, '--resume'])).status).toBe(0);
      await expectWhole(file);
    }),
  );
});

test('resuming keeps what was done, refuses other options by name, and is offered', async () => {
  const file = newFile();
  fs.writeFileSync(file, 'older');
  const writer = startSlowly(file);
  await until(() => partial(file).some((name) => name.endsWith('.state')), 'it has saved');
  writer.child.kill('SIGINT');
  expect((await writer.done).stderr).toContain('--resume');
  expect(fs.readFileSync(file, 'utf8')).toBe('older');
  expect((await cli(['index', root, '-o', file, '--resume', '-d', '2'])).stderr).toContain('--max-depth');
  expect((await cli(['index', `${root}/00`, '-o', file, '--resume'])).stderr).toContain(`the root '${root}'`);
  const other = newFile();
  fs.cpSync(`${file}.partial`, `${other}.partial`, { recursive: true });
  expect((await cli(['index', root, '-o', other])).stderr).toContain('could have been resumed');
  const resumedAt = new Date();
  expect((await writeIndex(root, file, { resume: true })).startedAt < resumedAt).toBe(true);
  await expectWhole(file);
});

needs('mounts')('after a full disk, it goes on once there is room', async () => {
  const [disk, file] = [emptyDirectory(), newFile()];
  const body = `mount -t tmpfs -o size=24k none ${disk}
    widewalk index ${root} -o ${disk}/index; echo $?; ls ${disk}
    mount -o remount,size=9m ${disk}; widewalk index ${root} -o ${disk}/index --resume && cp ${disk}/index ${file}`;
  const { stdout, stderr } = await run(['unshare', '-m', ...shell(body)]);
  expect(stdout).toMatch(/^1\n(index.partial\n)?$/);
  expect(stderr).toContain('no space left');
  await expectWhole(file);
});
