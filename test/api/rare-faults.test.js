/** Guards against faults that are too rare for the other tests to meet. Each test fails without its guard. */
import fs from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { TimedSource } from '../../build/workers/helper/timed-source.js';
import { glob, scan, walk } from '../../dist/index.js';
import { failingReads, nameAt, withErrors, withKernel, writeDirectories, writeFiles } from '../support/faults.js';
import { find, gather } from '../support/oracles.js';
import { slow, slowfs } from '../support/rigs.js';
import { script } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const { ESTALE } = constants.errno;

test('a listing that ends early when it is read again is a failure', async () => {
  const root = plant(range(2000, (index) => `sub/${index}`));
  const shrink = () => fs.readdirSync(`${root}/sub`).forEach((name, at) => at < 9 || fs.rmSync(`${root}/sub/${name}`));
  const { errors } = await withErrors(
    root,
    failingReads((read) => read === 3 && (shrink(), -ESTALE)),
  );
  expect(errors).toMatchObject([{ code: 'ESTALE', vanished: false, message: expect.stringContaining('changed') }]);
});

/** Makes every open through the walk's first descriptor of the root fail, as after a server has lost its handle. */
function staleRoot(root, whenStale = () => {}) {
  let held;
  return withKernel({
    open(real, parent, path, how) {
      const through = Number(/^\/proc\/self\/fd\/(\d+)$/.exec(path)?.[1] ?? parent);
      if (held === undefined && through >= 0 && fs.readlinkSync(`/proc/self/fd/${through}`) === root) {
        held = through;
        whenStale();
      }
      return through === held ? -ESTALE : real(parent, path, how);
    },
  });
}

test('a stale root is opened again by its path', async () => {
  const root = plant(['a/b/f', 'g']);
  expect(await withErrors(root, staleRoot(root))).toEqual({ paths: find(root), errors: [] });
});

test('a stale root is not exchanged for another directory at its path', async () => {
  const root = `${plant(['root/a/f', 'other/secret'])}/root`;
  const swap = () => (fs.renameSync(root, `${root}.old`), fs.renameSync(root.replace(/root$/, 'other'), root));
  await expect(withErrors(root, staleRoot(root, swap))).rejects.toMatchObject({ code: 'ESTALE', path: root });
});

test('a link that is removed before its target is looked up has vanished, and is not a broken link', async () => {
  const root = plant(['d/f', 'd/link -> f', 'd/broken -> nowhere']);
  const errors = [];
  const removing = withKernel({
    stat(real, fd, names, at, ...rest) {
      if (nameAt(names, at) === 'link') fs.rmSync(`${root}/d/link`, { force: true });
      return real(fd, names, at, ...rest);
    },
  });
  const paths = await glob('*/*', { ...removing, cwd: root, onlyFiles: false, onError: (error) => errors.push(error) });
  expect(paths).toEqual(['d/broken', 'd/f']);
  expect(errors).toMatchObject([{ path: 'd/link', vanished: true }]);
});

/** A tree that exists only in the answers to reads. `fill(path, number of the read, buffer)` gives each answer. */
function madeUpTree(fill, onOpen = () => {}) {
  const root = emptyDirectory();
  const open = new Map();
  const kernel = withKernel({
    open(real, parent, path, how) {
      const below = [open.get(parent)?.path, path].filter((part) => part && part !== '.' && part[0] !== '/').join('/');
      const fd = real(parent, path[0] === '/' ? path : '.', how);
      open.set(fd, { path: below, reads: 0 });
      if (below !== '') onOpen();
      return fd;
    },
    read: (_real, fd, into) => fill(open.get(fd).path, open.get(fd).reads++, into),
  });
  return [root, kernel];
}

test('reading ahead pauses when half a million entries wait for the consumer', async () => {
  const names = range(1000, String);
  let served = 0;
  const [root, kernel] = madeUpTree((path, read, into) => {
    if (read > 0) return 0;
    if (path === '') return writeDirectories(into, names);
    served += names.length;
    return writeFiles(into, names);
  });
  const tuples = walk(root, kernel);
  await tuples.next();
  for (let before = -1; served !== before || served < 400_000; await sleep(500)) before = served;
  await tuples.return();
  expect(served).toBeLessThan(550_000);
});

test.each([
  ['a bushy tree', 1000, (path, read) => (read === 0 && path.length < 7 ? range(12, (at) => at.toString(16)) : [])],
  ['one directory of many', 60_000, (path, read) => (!path && read < 100 ? range(1000, (at) => `${read}-${at}`) : [])],
])('the directories that wait stay few in %s', async (_, limit, subdirectories) => {
  let [waiting, most, total] = [0, 0, 0];
  const [root, kernel] = madeUpTree(
    (path, read, into) => {
      const names = subdirectories(path, read);
      total += names.length;
      most = Math.max(most, (waiting += names.length));
      return writeDirectories(into, names);
    },
    () => waiting--,
  );
  expect((await gather(scan(root, kernel))).flat()).toHaveLength(total);
  expect([total > limit * 1.5, most < limit], `${most} of ${total}`).toEqual([true, true]);
});

slow('slowfs')('calls that answer after their timeout change no result, and leave no descriptor open', async () => {
  const late = ['late-open-1500/a', 'late-read-1500/b', 'stats/late-stat-1500'];
  const tree = plant([...late, ...range(150, (at) => `z${at}/file = ${at}`)]);
  const body = `
    import fs from 'node:fs';
    process.chdir(process.env.SLOWFS_MOUNT);
    const [errors, wrong] = [[], []];
    const onError = ({ code, path }) => errors.push(code + ' ' + path);
    const options = { stat: true, types: 'file', timeout: 700, concurrency: 2, onError };
    // A second walk keeps the helper alive, so that its descriptors can be counted.
    const other = walk('z0', { concurrency: 2 });
    await other.next();
    let files = 0;
    for await (const batch of scan('.', options))
      for (const { path, stat } of batch) path === './z' + stat.size + '/file' ? files++ : wrong.push(path);
    const helper = '/proc/' + fs.readFileSync('/proc/self/task/' + process.pid + '/children', 'utf8').trim();
    const target = (fd) => { try { return fs.readlinkSync(helper + '/fd/' + fd); } catch { return ''; } };
    const left = () => fs.readdirSync(helper + '/fd').map(target).filter((path) => /late-|stats/.test(path));
    for (let tries = 0; tries < 100 && left().length > 0; tries++) await new Promise((go) => setTimeout(go, 100));
    console.log(JSON.stringify({ files, wrong, errors: errors.sort(), left: left() }));
    await other.return();`;
  const { stdout, stderr } = await slowfs(tree, script(body), ['-d', '15', '-u']);
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({
    files: 150,
    wrong: [],
    errors: ['./late-open-1500', './late-read-1500', './stats/late-stat-1500'].map((path) => `ETIMEDOUT ${path}`),
    left: [],
  });
});

test('a descriptor stays open until its read that timed out has returned, so that its number is not reused', () => {
  const events = [];
  let giveUp, answer;
  const watchdog = { threads: { tryAcquire: () => true }, begin: (_, given) => (giveUp = given), end: () => false };
  const inner = { read: (_fd, _batch, _size, done) => (answer = done), close: (fd) => events.push(`close ${fd}`) };
  const source = new TimedSource(inner, { watchdog, timeout: 1, lateReads: new Map() });
  source.read(7, {}, 1024, () => (events.push('timed out'), source.close(7)));
  giveUp();
  events.push('late answer');
  answer(0);
  expect(events).toEqual(['timed out', 'late answer', 'close 7']);
});
