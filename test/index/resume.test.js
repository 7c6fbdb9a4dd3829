/** Checkpoints and writers that cannot be trusted: killed, doubled, damaged or outdated. */
import fs from 'node:fs';
import { dirname } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readIndexInfo, writeIndex } from '../../dist/index.js';
import { expectLikeFind, newFile, writer } from '../support/index-writes.js';
import { find, scannedPaths } from '../support/oracles.js';
import { needs, slow } from '../support/rigs.js';
import { cli, clockAhead, run, start, unprivilegedCli, until } from '../support/run.js';
import { emptyDirectory, grid, plant, range } from '../support/trees.js';

const IN_CONTAINER = ['unshare', '-pf', '--kill-child', '--mount-proc'];
const SLOWLY = ['--max-directories-per-second', '10'];
const resume = (root, file, options) => cli(['index', root, '-o', file, '--resume'], options);

function partial(file, ending) {
  const names = fs.existsSync(`${file}.partial`) ? fs.readdirSync(`${file}.partial`) : [];
  return names.filter((name) => name.endsWith(ending)).map((name) => `${file}.partial/${name}`);
}

async function killAfterCheckpoint(command, file) {
  const running = start([...command, ...SLOWLY]);
  await until(() => partial(file, '.state').length > 0, 'it has saved');
  running.child.kill('SIGKILL');
  expect((await running.done).signal).toBe('SIGKILL');
}

needs('mounts')('a checkpoint is resumed once, though every writer has the same pid', async () => {
  const [root, file] = [plant(grid(8, 2)), newFile()];
  await killAfterCheckpoint([...IN_CONTAINER, ...writer(root, file)], file);
  for (const night of range(3)) {
    expect(await run([...IN_CONTAINER, ...writer(root, file, '--resume')])).toMatchObject({ status: 0, stderr: '' });
    await expectLikeFind(root, file);
    plant([`night-${night}`], root);
  }
});

slow('mounts')('of two writers with one pid and host name, the later to finish wins', async () => {
  const [root, file] = [plant(grid(6, 2)), newFile()];
  const first = start([...IN_CONTAINER, ...writer(root, file, ...SLOWLY)]);
  await until(() => partial(file, '.state').length > 0, 'it has saved');
  const second = await run([...IN_CONTAINER, ...writer(root, file, '--resume')]);
  expect([second.status, (await first.done).status]).toEqual([0, 0]);
  await expectLikeFind(root, file);
});

test.each([
  ['data', '.data', (bytes) => bytes.fill(0x55, bytes.length - 20)],
  ['length', '.data', (bytes) => bytes.subarray(0, 25)],
  ['state', '.state', (bytes) => bytes.fill(0x55, 40, 44)],
])('a checkpoint whose %s is damaged starts again, with a warning', async (_, ending, damage) => {
  const [root, file] = [plant(grid(8, 2)), newFile()];
  await killAfterCheckpoint(writer(root, file), file);
  for (const path of partial(file, ending)) fs.writeFileSync(path, damage(fs.readFileSync(path)));
  expect(await resume(root, file)).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/again, since .*damaged/),
  });
  await expectLikeFind(root, file);
});

test('a checkpoint does not win over a newer index, nor lean on one that was replaced', async () => {
  const [root, file, newer] = [plant(grid(8, 2)), newFile(), newFile()];
  await writeIndex(root, file, { stat: false });
  await killAfterCheckpoint(writer(root, file, '--no-stat'), file);
  plant(['new'], root);
  await writeIndex(root, newer, { stat: false });
  fs.renameSync(newer, file);
  const { stderr } = await run(writer(root, file, '--no-stat', '--resume'));
  expect(stderr).toContain('another index has been written since');
  await expectLikeFind(root, file);
});

test('an old checkpoint causes a warning', async () => {
  const [root, file] = [plant(grid(8, 2)), newFile()];
  await killAfterCheckpoint(writer(root, file), file);
  expect((await resume(root, file, { env: clockAhead(24) })).stderr).toContain('as it was 24 hours ago');
  await expectLikeFind(root, file);
});

slow()('a half-read directory that has changed is listed again', async () => {
  const root = plant([...range(60_000, (at) => `big/${at}${at % 500 ? '' : '/f'}`), 'other/f']);
  const [file, stop] = [newFile(), new AbortController()];
  const options = { workers: 0, bufferSize: 8192 };
  // Each turn of the event loop follows a task, so this stops the write at a place that no timing decides.
  const watch = setInterval(
    () => partial(file, '.data').some((path) => fs.statSync(path).size > 100) && stop.abort(),
    1,
  );
  const writing = writeIndex(root, file, { ...options, signal: stop.signal, maxDirectoriesPerSecond: 20 });
  await expect(writing.finally(() => clearInterval(watch))).rejects.toThrow(/abort/i);
  const stoppedAt = new Date();
  plant(
    range(200, (at) => `big/new-${at}`),
    root,
  );
  fs.rmSync(`${root}/big/${find(`${root}/big`, '-print0', '-quit')[0].slice(root.length + 5)}`, { recursive: true });
  expect((await writeIndex(root, file, { ...options, resume: true })).startedAt < stoppedAt).toBe(true);
  await expectLikeFind(root, file);
});

test('an empty root does not replace an index that has entries, unless full is set', async () => {
  const [root, file] = [plant(['a']), newFile()];
  await writeIndex(root, file);
  fs.rmSync(`${root}/a`);
  await expect(writeIndex(root, file)).rejects.toMatchObject({ code: 'WIDEWALK_EMPTY_ROOT' });
  expect(await run(writer(root, file, '--no-stat'))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('--full'),
  });
  expect([fs.readdirSync(dirname(file)), await scannedPaths(root, { from: file })]).toEqual([['index'], [`${root}/a`]]);
  expect((await writeIndex(root, file, { full: true })).entries).toBe(0);
});

test('previous gets the index that is replaced, and only when one is', async () => {
  const [root, file, previous] = [plant(['a']), newFile(), newFile()];
  await writeIndex(root, file, { previous });
  expect(fs.existsSync(previous)).toBe(false);
  for (const name of ['b', 'c']) {
    const [replaced, { ino }] = [fs.readFileSync(file), fs.statSync(file)];
    await writeIndex(plant([name], root), file, { previous });
    expect([fs.readFileSync(previous), fs.statSync(previous).ino]).toEqual([replaced, ino]);
  }
  await expectLikeFind(root, file);
  await expect(writeIndex(root, file, { previous: file })).rejects.toThrow('where the new one goes');
  await expect(writeIndex(root, file, { previous: `${previous}.missing/x` })).rejects.toThrow('no such file');
});

test('previous is written though another writer finishes in between, and removes the temporary name', async () => {
  const [root, file, previous] = [plant(['a']), newFile(), newFile()];
  await writeIndex(root, file);
  const replaced = fs.readFileSync(file);
  const realRename = fs.promises.rename;
  const spy = vi.spyOn(fs.promises, 'rename').mockImplementation(async (from, to) => {
    if (String(to) === previous) {
      spy.mockRestore();
      await writeIndex(root, file, { previous });
      expect(fs.existsSync(from)).toBe(false);
    }
    return realRename(from, to);
  });
  onTestFinished(() => spy.mockRestore());
  await writeIndex(root, file, { previous });
  expect([fs.readdirSync(dirname(previous)), fs.readFileSync(previous)]).toEqual([['index'], replaced]);
  expect(vi.isMockFunction(fs.promises.rename)).toBe(false);
  await expectLikeFind(root, file);
});

needs('mounts')('previous may lie on another file system, and a full one loses nothing', async () => {
  const [root, file, disk] = [plant(['a']), newFile(), emptyDirectory()];
  await writeIndex(root, file);
  fs.chmodSync(file, 0o640);
  const write = `${writer(root, file, '--previous', `${disk}/old`).join(' ')}; echo $?`;
  const body = `mount -t tmpfs -o size=4k none ${disk}; cp ${file} ${disk}.1; ${write}; cmp ${disk}.1 ${disk}/old
    stat -c %a ${disk}/old; cp ${file} ${disk}.2; ${write}; cmp ${disk}.1 ${disk}/old; cmp ${disk}.2 ${file}; ls -A ${disk}`;
  const { stdout, stderr } = await run(['unshare', '-m', 'sh', '-c', body]);
  expect([stdout, stderr]).toEqual(['0\n640\n1\nold\n', expect.stringMatching(/no space left.*kept as/)]);
});

test('a damaged index does not take the place of the previous one', async () => {
  const [root, file, previous] = [plant(['a']), newFile(), newFile()];
  await writeIndex(root, previous);
  const good = fs.readFileSync(previous);
  fs.writeFileSync(file, good.subarray(0, -1));
  const result = await cli(['index', root, '-o', file, '--previous', previous]);
  expect(result).toMatchObject({ status: 0, stderr: expect.stringContaining('stays as it was') });
  expect([fs.readFileSync(previous), (await readIndexInfo(file)).entries]).toEqual([good, 1]);
});

needs('root')('an empty root does not replace an index that its writer may not read', async () => {
  const [root, folder] = [plant(['a']), emptyDirectory()];
  fs.chmodSync(folder, 0o777);
  await writeIndex(root, `${folder}/index`);
  fs.rmSync(`${root}/a`);
  const result = await unprivilegedCli(['index', root, '-o', `${folder}/index`]);
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('may not be mounted') });
});

needs('root')("another user's unfinished index is named as what is in the way", async () => {
  const folder = plant(['index.partial/']);
  fs.chmodSync(folder, 0o777);
  fs.chmodSync(`${folder}/index.partial`, 0o700);
  expect((await unprivilegedCli(['index', plant(['a']), '-o', `${folder}/index`])).stderr).toContain('is in the way');
});
