/** The programs and machines that widewalk is a guest in. */
import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Mounts } from '../../build/workers/shared/system/mounts.js';
import { du } from '../../dist/index.js';
import { needs, slow, slowfs } from '../support/rigs.js';
import { checkout, cli, node, run, script, shell, stagedPackage, start, until } from '../support/run.js';
import { emptyDirectory, grid, plant, range } from '../support/trees.js';

const root = plant(grid(16, 2));
const ALL = '[{}, { workers: 2 }, { timeout: 60000 }]';
const COUNT_EACH = `for (const options of ${ALL}) console.log((await du('${root}', options)).total.files);`;
const THRICE = '512\n512\n512\n';

function program(body) {
  const file = `${emptyDirectory()}/app.mjs`;
  fs.writeFileSync(file, `import { du } from '${stagedPackage}/dist/index.js';\n${body}`);
  return file;
}

test('under node --watch', async () => {
  const running = start([node, '--watch', program(COUNT_EACH)]);
  onTestFinished(() => running.child.kill());
  await until(() => /Completed|Failed/.test(running.stdout), 'it has run');
  expect(running.stdout).toContain(THRICE);
});

test('with a relative preload in NODE_OPTIONS, and then chdir', async () => {
  const cwd = emptyDirectory();
  fs.writeFileSync(`${cwd}/x.cjs`, "console.error('preloaded');");
  const result = await run([node, program(`process.chdir('/'); ${COUNT_EACH}`)], {
    cwd,
    env: { NODE_OPTIONS: '-r ./x.cjs' },
  });
  expect(result).toMatchObject({ status: 0, stdout: THRICE, stderr: 'preloaded\n' });
});

/** Code that prints something about the helper, once a walk of slowfs is over. */
const inspectHelper = (expression) => `
  await du(process.env.SLOWFS_MOUNT);
  const fs = process.getBuiltinModule('fs');
  const proc = '/proc/' + fs.readFileSync('/proc/self/task/' + process.pid + '/children', 'utf8').trim();
  console.log(${expression});`;

needs('slowfs')(
  'the helper inherits no secret and no working directory, and keeps to a cap on its threads',
  async () => {
    const body = inspectHelper(
      "fs.readFileSync(proc + '/environ', 'utf8').includes('hunter2'), fs.readlinkSync(proc + '/cwd'), fs.readdirSync(proc + '/task').length",
    );
    const { stdout, stderr, counts } = await slowfs(root, [
      'env',
      'SECRET=hunter2',
      'WIDEWALK_MAX_THREADS=12',
      ...script(body),
    ]);
    const [secret, cwd, threads] = stdout.trim().split(' ');
    // Node has seven of its own.
    expect([secret, cwd, threads <= 12 + 7, counts.peak_in_flight <= 12, stderr]).toEqual([
      'false',
      '/',
      true,
      true,
      '',
    ]);
    const refused = await cli(['list', root, '--timeout', '9'], { env: { WIDEWALK_MAX_THREADS: 'many' } });
    expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining('WIDEWALK_MAX_THREADS must be') });
  },
);

for (const limit of ['-u 128', '-v 2000000']) {
  needs('slowfs')(`under ulimit ${limit}, the result comes with one warning that names the limit`, async () => {
    for (const flags of [[], ['--concurrency', '4']]) {
      // A user of its own, since the limit counts all of a user's threads.
      const command = [
        'setpriv',
        '--reuid=64123',
        '--regid=64123',
        '--clear-groups',
        node,
        `${stagedPackage}/dist/cli.cjs`,
        'du',
        '-s',
        '--inodes',
        ...flags,
      ];
      const result = await slowfs(root, [...shell(`cd $SLOWFS_MOUNT; ulimit ${limit}; exec "$@"`), 'bash', ...command]);
      expect(result).toMatchObject({ status: 0, stdout: '785\t.\n' });
      expect(result.stderr.match(/WIDEWALK_\w+\].*/g)).toEqual([
        expect.stringContaining(`ulimit ${limit.slice(0, 2)}`),
      ]);
    }
  });
}

test("under node:test's fake timers, set before or after the import", async () => {
  const fake = "(await import('node:test')).mock.timers.enable();";
  const load = `const { du } = await import('${checkout}/dist/index.js');`;
  for (const body of [fake + load, load + fake]) {
    expect((await run([node, '--input-type=module', '-e', body + COUNT_EACH])).stdout).toBe(THRICE);
  }
});

test("under vitest's fake timers", async () => {
  vi.useFakeTimers({
    toFake: ['setTimeout', 'setInterval', 'setImmediate', 'Date', 'performance', 'hrtime', 'queueMicrotask'],
  });
  onTestFinished(() => vi.useRealTimers());
  for (const options of [{}, { workers: 2 }, { timeout: 60_000 }]) {
    expect((await du(root, { ...options, onProgress() {} })).total.files).toBe(512);
  }
});

needs('bun', 'slowfs')('on Bun, with a timeout and on a network mount', async () => {
  const { stdout } = await slowfs(root, [
    'bun',
    program(`${COUNT_EACH} console.log((await du(process.env.SLOWFS_MOUNT)).total.files);`),
  ]);
  expect(stdout).toBe(`${THRICE}512\n`);
});

slow()('exiting, or ending a worker, while threads start is clean', async () => {
  const walking = `import('${checkout}/dist/index.js').then(({ du }) => du('${root}', { workers: 4 }))`;
  // No thread survives being ended inside an addon's initialiser, so the worker is left to load koffi first.
  const announced = `import('${checkout}/dist/index.js').then(({ du }) => du('${root}', { maxDepth: 0 })).then(() => {
    require('worker_threads').parentPort.postMessage(0); return ${walking}; })`;
  // The threads load koffi at their first task, a little after the walk has one.
  const delays = range(20, (index) => 40 + index * 12);
  for (const delay of delays) {
    const inWorker = `const worker = new (require('worker_threads').Worker)(${JSON.stringify(announced)}, { eval: true });
      worker.once('message', () => setTimeout(() => worker.terminate(), ${delay - 40}));`;
    const results = await Promise.all(
      [`${walking}; setTimeout(() => process.exit(0), ${delay});`, inWorker].map((body) => run([node, '-e', body])),
    );
    expect(results, `after ${delay} ms`).toMatchObject([{ status: 0 }, { status: 0 }]);
  }
});

test("under Node's permission model, which hides the mount table", async () => {
  const flag = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission';
  const app = program(`console.log((await du('${root}')).total.files);`);
  const allowed = [root, stagedPackage, app].map((path) => `--allow-fs-read=${path}`);
  expect(await run([node, flag, ...allowed, app])).toMatchObject({ status: 0, stdout: '512\n' });
});

needs('mounts')('without /proc', async () => {
  const result = await run([
    'unshare',
    '-m',
    ...shell(`mount -t tmpfs none /proc; cd ${root}; widewalk list --count; widewalk du -s --inodes --timeout 60`),
  ]);
  expect(result).toMatchObject({ status: 0, stdout: '784\n785\t.\n' });
});

needs('slowfs')('an overlay on a network mount, and a local mount that one covers, get the network path', async () => {
  const base = plant(['empty/', 'overlay/', 'covered/00/']);
  const setUps = {
    overlay: `mount -t overlay none -o lowerdir=$SLOWFS_MOUNT:${base}/empty ${base}/overlay`,
    'covered/00': `mount -t tmpfs none ${base}/covered/00; mount --bind $SLOWFS_MOUNT ${base}/covered`,
  };
  for (const [path, setUp] of Object.entries(setUps)) {
    const { status, counts } = await slowfs(root, shell(`set -e; ${setUp}; widewalk list --count ${base}/${path}`), [
      '-d',
      '50',
    ]);
    expect([status, counts.peak_in_flight > 8], path).toEqual([0, true]);
  }
});

test.each([
  ['vboxsf', true],
  ['vmhgfs', true],
  ['vxfs', true],
  ['never-heard-of', true],
  ['xfs', false],
])('a mount of type %s gets the network path: %s', (type, isRemote) => {
  const mounts = new Mounts(`1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:9 / /my\\040share rw - ${type} share rw\n`);
  expect([mounts.isRemote('/my share/d'), mounts.isRemote('/my')]).toEqual([isRemote, false]);
});

test('engines admits no Node that lacks process.getBuiltinModule or require() of a module', () => {
  expect(JSON.parse(fs.readFileSync(`${checkout}/package.json`)).engines.node).toBe('^20.20.0 || >=22.12.0');
});
