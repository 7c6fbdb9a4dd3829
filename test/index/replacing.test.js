/** A nightly write never leaves the index's place empty, never replaces a good index with less, and never stays stuck. */
import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readIndexInfo, writeIndex } from '../../dist/index.js';
import { expectLikeFind, newFile, writer } from '../support/index-writes.js';
import { needs, realnfs, slow } from '../support/rigs.js';
import { cli, cliPath, clockAhead, lines, node, run, shell } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const manyDirectories = () => plant(range(200, (at) => `${at}/f`));

/** Leaves a checkpoint in which the root is listed, and most directories in it are not. */
async function stopMidway(root, file) {
  const stop = new AbortController();
  const onProgress = ({ entries }) => entries >= 200 && stop.abort();
  const writing = writeIndex(root, file, { maxDirectoriesPerSecond: 20, onProgress, signal: stop.signal });
  await expect(writing).rejects.toThrow(/abort/i);
}

test.each([false, true])('the old index is not open when it is replaced, with previous: %s', async (keepsOld) => {
  const [root, file] = [plant(['a/f']), newFile()];
  await writeIndex(root, file, { stat: false });
  const openAtRename = [];
  const realRename = fs.promises.rename;
  const spy = vi.spyOn(fs.promises, 'rename').mockImplementation((from, to) => {
    if (String(to) === file) {
      const links = fs.readdirSync('/proc/self/fd').map((fd) => `/proc/self/fd/${fd}`);
      openAtRename.push(links.some((link) => fs.existsSync(link) && fs.readlinkSync(link) === file));
    }
    return realRename(from, to);
  });
  onTestFinished(() => spy.mockRestore());
  await writeIndex(root, file, { stat: false, previous: keepsOld ? newFile() : undefined });
  expect(openAtRename).toEqual([false]);
});

for (const version of ['3', '4.1']) {
  slow('realnfs')(
    `on NFSv${version}, an index replaces another in one rename`,
    async () => {
      const share = plant(['tree/a/f']);
      // The watcher sees each name that the server gives a file, however briefly.
      fs.writeFileSync(
        `${share}/watch.cjs`,
        `require('fs').watch(process.env.NFS_EXPORT, (_, name) => name === 'end' ? process.exit() : console.log(name));
        require('fs').writeFileSync(process.env.TMPDIR + '/watching', '');`,
      );
      const write = `${node} ${cliPath} index $NFS_EXPORT/tree --no-stat -o $NFS_MOUNT/i`;
      const body = `${node} $NFS_EXPORT/watch.cjs & watcher=$!; ${write}
        while [ ! -e $TMPDIR/watching ] && kill -0 $watcher; do sleep 1; done
        ${write} && ${write} --previous $NFS_MOUNT/old; touch $NFS_EXPORT/end; wait $watcher`;
      const names = lines((await realnfs(share, `vers=${version}`, body)).stdout);
      expect(names).toEqual(expect.arrayContaining(['i', 'old']));
      expect(names.filter((name) => name.startsWith('.nfs'))).toEqual([]);
    },
    900_000,
  );
}

needs('mounts')(
  'a share below the root that is not mounted keeps the index, unless it was taken away for good',
  async () => {
    const body = `write() { widewalk index t -o i "$@" 2>&1 | grep -v ^widewalk:.indexed; widewalk list t --from i --count; }
    share() { mount -t tmpfs none t/d/m; touch t/d/m/{1..9}; }
    share; write; umount t/d/m; write; write --full
    share; write --no-stat; umount t/d/m; touch t/d/m/stray; write --no-stat; rm -r t/d/m; write --no-stat`;
    const { stdout } = await run(['unshare', '-m', ...shell(body)], { cwd: plant(['t/d/m/', 't/f']) });
    const refusal = expect.stringMatching(/'t\/d\/m' has lost most of its entries, and may not be mounted.*--full/);
    expect(lines(stdout)).toEqual(['12', refusal, '12', '3', '12', refusal, '12', '2']);
  },
);

test('a write that is resumed into a root that was emptied in place keeps the index', async () => {
  const [root, file] = [manyDirectories(), newFile()];
  await writeIndex(root, file);
  await stopMidway(root, file);
  for (const name of fs.readdirSync(root)) fs.rmSync(`${root}/${name}`, { recursive: true });
  expect(await run(writer(root, file, '--resume'))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('is empty, and may not be mounted'),
  });
  expect((await readIndexInfo(file)).entries).toBe(400);
});

test.each([
  ['other options, with --if-complete', ['--if-complete', '--no-stat'], 0, /again, since .*--no-stat/],
  ['other options, a day later', ['-x'], 24, /again, since .*--one-file-system/],
  ['a root that was replaced', ['--if-complete'], 0, /again, since .*another directory now/],
])('a checkpoint for %s leads to a fresh start', async (what, flags, hours, warning) => {
  const [root, file] = [manyDirectories(), newFile()];
  await stopMidway(root, file);
  if (what.includes('replaced')) {
    fs.renameSync(root, `${emptyDirectory()}/away`);
    plant(['new/f'], root);
  }
  const result = await run(writer(root, file, '--resume', ...flags), { env: clockAhead(hours) });
  expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(warning) });
  await expectLikeFind(root, file);
});

test('a query that does not follow links says that its index did', async () => {
  const [root, from] = [plant([`link -> ${plant(['f = 9000'])}`]), newFile()];
  await writeIndex(root, from, { followSymlinks: true });
  const notes = async (...args) => (await cli([...args, root, '--from', from])).stderr;
  for (const command of ['report', 'du', 'list']) {
    const [without, withFlag] = await Promise.all([notes(command), notes(command, '-L')]);
    expect([without, withFlag]).toEqual([expect.stringMatching(/followed links.*-L/), '']);
  }
});
