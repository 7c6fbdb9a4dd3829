/** A tree that changes between a checkpoint and the write that resumes it. */
import fs from 'node:fs';
import { dirname } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readIndexInfo, writeIndex } from '../../dist/index.js';
import { expectLikeFind, newFile, writer } from '../support/index-writes.js';
import { run } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const rename = (path) => fs.renameSync(path, `${path}-renamed`);
const remove = (path) => fs.rmSync(path, { recursive: true });
const manyDirectories = () => plant(range(400, (at) => `${at}/f`));
const changeAll = (root, change) => fs.readdirSync(root).forEach((name) => change(`${root}/${name}`));

/** Options for a slow walk, which calls `action` once: when the root is listed and most directories in it are not. */
function onceRootIsListed(action) {
  let calls = 0;
  return {
    maxDirectoriesPerSecond: 100,
    onProgress: ({ entries }) => entries >= 400 && calls++ === 0 && action(),
  };
}

/** Stops a write, changes each directory in the root, and resumes the write. */
async function changedSinceCheckpoint(change, ...flags) {
  const [root, file, stop] = [manyDirectories(), newFile(), new AbortController()];
  const options = { ...onceRootIsListed(() => stop.abort()), signal: stop.signal, stat: !flags.includes('--no-stat') };
  await expect(writeIndex(root, file, options)).rejects.toThrow(/abort/i);
  changeAll(root, change);
  return { root, file, ...(await run(writer(root, file, '--resume', ...flags))) };
}

test.each([
  ['renamed', rename, []],
  ['renamed, without attributes', rename, ['--no-stat']],
  ['removed, in a strict walk', remove, ['--strict']],
])('with --if-complete, a write starts again if an unread directory has been %s', async (_, change, flags) => {
  const { root, file, status, stderr } = await changedSinceCheckpoint(change, '--if-complete', ...flags);
  expect({ status, stderr }).toEqual({
    status: 0,
    stderr: expect.stringMatching(`^.*again, since '${root}/\\d+' has been renamed or removed`),
  });
  await expectLikeFind(root, file);
});

test('with --if-complete, a directory that has been removed does not cost the checkpoint', async () => {
  const { file, status, stderr } = await changedSinceCheckpoint(remove, '--if-complete');
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.not.stringContaining('again') });
  expect((await readIndexInfo(file)).vanished).toBeGreaterThan(0);
});

test("a directory that was made since the first start, and has a missing one's inode number, is no rename", async () => {
  // No file system reuses a number on demand. With the first start a minute ago, a renamed directory looks just the same.
  const realNow = Date.now;
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => realNow() - 60_000);
  onTestFinished(() => spy.mockRestore());
  const { status, stderr } = await changedSinceCheckpoint(rename);
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringContaining('was deleted or moved') });
});

test('without --if-complete, the checkpoint is kept, and a directory that has been renamed is a failure', async () => {
  const { file, status, stderr } = await changedSinceCheckpoint(rename);
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining('renamed during the walk') });
  expect((await readIndexInfo(file)).complete).toBe(false);
});

/** Stops a write at the first directory that has vanished. */
async function stoppedAfterVanishing(strict) {
  const [root, file, stop] = [manyDirectories(), newFile(), new AbortController()];
  const away = emptyDirectory();
  const moveAll = (from, to) =>
    fs.readdirSync(from).forEach((name) => fs.renameSync(`${from}/${name}`, `${to}/${name}`));
  const options = { ...onceRootIsListed(() => moveAll(root, away)), onError: () => stop.abort(), signal: stop.signal };
  await expect(writeIndex(root, file, { ...options, strict })).rejects.toThrow(/abort/i);
  moveAll(away, root);
  return { root, file };
}

test('a strict write does not go on from a checkpoint that has excused a vanished directory', async () => {
  const { root, file } = await stoppedAfterVanishing(false);
  const { status, stderr } = await run(writer(root, file, '--resume', '--strict'));
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringMatching(/again, since .*not strict/) });
  await expectLikeFind(root, file);
});

test('a resumed strict write names what vanished before the checkpoint', async () => {
  const { root, file } = await stoppedAfterVanishing(true);
  const { status, stderr } = await run(writer(root, file, '--resume', '--strict'));
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(`deleted, or moved.*'${root}/`) });
});

test('a write that was not resumed does not start again when a directory is renamed', async () => {
  const [root, file] = [manyDirectories(), newFile()];
  const writing = writeIndex(root, file, { ...onceRootIsListed(() => changeAll(root, rename)), ifComplete: true });
  await expect(writing).rejects.toMatchObject({ name: 'IncompleteWalkError' });
  expect(fs.readdirSync(dirname(file))).toEqual([]);
});
