import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { expect, onTestFinished, test as plainTest } from 'vitest';
import { openInbox, Outbox } from '../../build/src/cluster/channel.js';
import * as cluster from '../../dist/cluster.js';
import { WalkKeys } from '../../build/src/cluster/keys.js';
import { Address, Connection } from '../../build/src/cluster/redis.js';
import * as local from '../../dist/index.js';
import { freePort, PASSWORD, startRedis, startServer, urlOf } from '../support/cluster.js';
import { find, gather } from '../support/oracles.js';
import { needs, slow, slowfsCommand } from '../support/rigs.js';
import { cli, cliPath, lines, node, run, shell, stagedPackage, start, until } from '../support/run.js';
import { emptyDirectory, grid, plant, range } from '../support/trees.js';

const test = needs('redis');
const tree = plant([
  ...grid(12, 2),
  ...range(40_000, (index) => `big/${index}`),
  '\udcff/a = 70000',
  ...range(12, (index) => `0${index.toString(16)}/00/linked => \udcff/a`),
  'inward -> 00',
  'outward -> /usr',
]);
const withoutAtime = (batches) => batches.flat().map(({ stat, ...entry }) => ({ ...entry, ...stat, atimeMs: 0 }));

async function servedTree(root = tree, ...flags) {
  const redis = await startRedis();
  const server = await startServer(redis.url, ['--root', root, ...flags]);
  return { ...redis, server };
}

slow('redis')('an index that the cluster writes equals one of this host', async () => {
  const { url: redis } = await servedTree();
  const [there, here] = ['there', 'here'].map((name) => `${emptyDirectory()}/${name}`);
  expect(await cli(['index', tree, '-o', there, '--redis', redis])).toMatchObject({ status: 0, stderr: '' });
  const { entries } = await local.writeIndex(tree, here);
  expect((await local.readIndexInfo(there)).entries).toBe(entries);
  expect(await gather(local.diff(here, there))).toEqual([]);
  await expect(local.glob('outward', { cwd: tree, from: there })).rejects.toThrow(/outside the server's roots/);
  expect(await local.du(tree, { from: there })).toEqual(await local.du(tree));
});

slow('redis')('all four calls give the single-host results, at once, and leave no key', async () => {
  const { url: redis, client } = await servedTree();
  const second = await cluster.serve({ redis, roots: tree });
  onTestFinished(() => second.close());
  const calls = [
    (api, options) => gather(api.walk(tree, { ...options, exclude: '01' })),
    (api, options) => gather(api.scan(tree, { ...options, stat: true, sort: 'name' })).then(withoutAtime),
    (api, options) =>
      api.glob([`${tree}/0*/**/1.jpg`, `${tree}/no/*`, `${tree.slice(1)}/inward/00/*`], { ...options, cwd: '/' }),
    (api, options) => gather(api.globStream('big/1*', { ...options, cwd: tree, sort: 'natural' })),
    (api, options) =>
      api.du([`${tree}/05`, tree], { ...options, groupBy: ['owner', 'extension'], oneFileSystem: true }),
  ];
  const results = await Promise.all(calls.map((call) => call(cluster, { redis })));
  expect(results).toEqual(await Promise.all(calls.map((call) => call(local, {}))));
  await expect(gather(cluster.scan(`${tree}/missing`, { redis }))).rejects.toMatchObject({ code: 'ENOENT' });
  await until(async () => (await client.dbsize()) === 0, 'the keys are gone');
});

for (const args of [
  ['list', '--sort', 'name'],
  ['glob', '**/*1*'],
  ['du', '-a'],
]) {
  slow('redis', 'slowfs')(
    `${args[0]} is whole when one of two servers, with other device numbers, is killed`,
    async () => {
      const { url } = await startRedis();
      const point = emptyDirectory();
      // Each host has a mount of its own at the same path.
      const onHost = (command, delay) =>
        slowfsCommand(
          tree,
          shell(`mount --bind $SLOWFS_MOUNT ${point}; cd ${point}; echo "pid $$" >&2; exec "$@"`).concat(
            'bash',
            command,
          ),
          ['-d', delay],
        );
      const servers = await Promise.all(
        [0, 1].map(() =>
          startServer(url, ['--root', point, '--concurrency', '2'], { wrap: (command) => onHost(command, '10') }),
        ),
      );
      const pids = servers.map(({ stderr }) => Number(/pid (\d+)/.exec(stderr)[1]));
      onTestFinished(() => process.kill(pids[1], 'SIGKILL'));
      const walking = start(onHost([node, cliPath, ...args, '--redis', url], '1'));
      const holdsBig = (pid) => {
        const [helper] = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ');
        return (
          helper !== '' &&
          fs
            .readdirSync(`/proc/${helper}/fd`)
            .some((fd) => fs.readlinkSync(`/proc/${helper}/fd/${fd}`).endsWith('/big'))
        );
      };
      const isVictim = (pid) => {
        try {
          return holdsBig(pid);
        } catch {
          return false;
        }
      };
      await until(() => isVictim(pids[0]) || isVictim(pids.reverse()[0]), 'a server is reading the large directory');
      await new Promise((resolve) => setTimeout(resolve, 700));
      expect(walking.child.exitCode).toBe(null);
      process.kill(pids[0], 'SIGKILL');
      const { status, stdout } = await walking.done;
      expect([status, stdout]).toEqual([0, (await cli(args, { cwd: tree })).stdout]);
    },
  );
}

slow('redis')('a consumer that stalls does not fill Redis, and the keys of a walk that died expire', async () => {
  const { url, client } = await servedTree();
  const walking = start([node, cliPath, 'list', tree, '--stat', '--json'], { env: { WIDEWALK_REDIS_URL: url } });
  await until(() => walking.stdout !== '', 'output comes');
  walking.child.stdout.pause();
  // The walk reads ahead for a while, and a reply on its way is large: only what stays after the last one counts.
  let sizes, ttls;
  await until(async () => {
    const repliesSent = async () => client.mget(await client.keys('*:results:id')).then(String);
    const before = await repliesSent();
    await new Promise((resolve) => setTimeout(resolve, 3000));
    const keys = await client.keys('*');
    sizes = await Promise.all(keys.map((key) => client.memory('USAGE', key, 'SAMPLES', 0)));
    ttls = await Promise.all(keys.map((key) => client.pttl(key)));
    return (await repliesSent()) === before;
  }, 'no more replies come');
  expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(200_000);
  expect(ttls.filter((ttl) => ttl === -1)).toEqual([]);
  walking.child.kill('SIGKILL');
  walking.child.stdout.resume();
  await until(async () => (await client.dbsize()) === 0, 'the keys have expired');
});

const losses = {
  'is flushed': ({ client }) => client.flushall(),
  restarts: async ({ running, port }) => {
    running.child.kill('SIGKILL');
    await running.done;
    await startRedis(port);
  },
};
for (const [name, lose] of Object.entries(losses)) {
  slow('redis')(`the walk completes when Redis ${name} in the middle`, async () => {
    const redis = await servedTree();
    const walking = start([
      node,
      cliPath,
      'list',
      '-0',
      tree,
      '--redis',
      redis.url,
      '--max-directories-per-second',
      '60',
    ]);
    await until(() => walking.stdout.includes('.jpg'), 'the walk is under way');
    await lose(redis);
    const { status, stdout } = await walking.done;
    expect([status, lines(stdout, '\0').sort()]).toEqual([0, find(tree)]);
  });
}

for (const [victim, message] of [
  ['running', 'Lost Redis'],
  ['server', 'No server is left'],
]) {
  slow('redis')(`${message}: the walk fails clearly`, async () => {
    const redis = await servedTree();
    const walking = start([node, cliPath, 'list', tree, '--redis', redis.url, '--max-directories-per-second', '20']);
    await until(() => walking.stdout !== '', 'the walk is under way');
    redis[victim].child.kill('SIGKILL');
    expect(await walking.done).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
  });
}

slow('redis')(
  'no Redis, a silent one, a wrong password and no server are each named, without the password',
  async () => {
    const { url, port } = await startRedis();
    const silent = net.createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1');
    await once(silent, 'listening');
    onTestFinished(() => silent.close());
    const cases = [
      [['list', tree], urlOf(await freePort()), /Cannot reach Redis.*ECONNREFUSED/],
      [['du', tree], urlOf(silent.address().port), /Cannot reach Redis.*does not answer/],
      [['serve', '--root', tree], urlOf(port, `${PASSWORD}x`), /Cannot reach Redis.*WRONGPASS/],
      [['report', tree], url, /No server takes this walk/],
      [['list', tree], 'redis://:hunter2/x@127.0.0.1', /--redis must be a URL/],
    ];
    const results = await Promise.all(cases.map(([args, redis]) => cli([...args, '--redis', redis])));
    results.forEach(({ status, stdout, stderr }, at) => {
      expect([status > 0, stdout]).toEqual([true, '']);
      expect(stderr).toMatch(cases[at][2]);
      expect(stderr).not.toContain('hunter2');
    });
  },
);

slow('redis', 'mounts')('a host with no tree, or another, refuses; the others do the work', async () => {
  const { url } = await startRedis();
  const covering = (path) => ({
    wrap: (command) => ['unshare', '-m', ...shell(`mount -t tmpfs none ${path}; exec "$@"`), 'bash', ...command],
  });
  const root = plant(['export/a/f']);
  await startServer(url, ['--root', `${root}/export`], covering(root));
  await startServer(url, ['--root', root], covering(`${root}/export`));
  const list = () => cli(['list', `${root}/export`, '--count', '--redis', url]);
  const refused = await list();
  expect(refused).toMatchObject({ status: 1, stdout: '' });
  expect(refused.stderr).toContain('is missing there');
  expect(refused.stderr).toContain('is not the same tree there');
  await startServer(url, ['--root', root]);
  expect(await list()).toMatchObject({ status: 0, stdout: '2\n' });
});

slow('redis', 'mounts')('an export that goes away in the middle is refused, not reported as deleted', async () => {
  const { url } = await startRedis();
  const server = await startServer(url, ['--root', tree], { wrap: (command) => ['unshare', '-m', ...command] });
  const walking = start([node, cliPath, 'list', tree, '--redis', url, '--max-directories-per-second', '20']);
  await until(() => walking.stdout !== '', 'the walk is under way');
  await run(['nsenter', '-m', '-t', `${server.child.pid}`, 'mount', '-t', 'tmpfs', 'none', tree]);
  expect(await walking.done).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^widewalk: No server is left.*not the same tree/),
  });
});

slow('redis')('another version is refused by name', async () => {
  const { url } = await startRedis();
  const copy = plant([`node_modules -> ${cliPath.replace('dist/cli.cjs', 'node_modules')}`]);
  fs.cpSync(`${stagedPackage}/dist`, `${copy}/dist`, { recursive: true });
  fs.writeFileSync(
    `${copy}/package.json`,
    '{ "name": "widewalk", "exports": { "./package.json": "./package.json" }, "version": "9.9.9" }',
  );
  await startServer(url, ['--root', tree], { main: `${copy}/dist/cli.cjs` });
  expect(await cli(['list', tree, '--redis', url])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/version mismatch.*9\.9\.9/),
  });
});

slow('redis')('no root, link or .. leads a walk out of the roots', async () => {
  const outer = plant([
    'served/f',
    'served/out -> ../secret',
    'served/file -> ../secret/key',
    'served/d/',
    'served-not/f',
    'secret/key = 77',
  ]);
  const { url } = await servedTree(`${outer}/served`);
  const attempts = [
    'list secret',
    'list served-not',
    'list served/../secret',
    'list served/out',
    'list -L --stat served',
    'glob served/*/k*',
    'glob served/*/../../secret/key',
    'glob --stat served/file',
  ];
  for (const { status, stdout, stderr } of await Promise.all(
    attempts.map((each) => cli([...each.split(' '), '--redis', url], { cwd: outer })),
  )) {
    expect(stderr).toMatch(/outside (its|the server's) roots/);
    expect([status, /key|^77/m.test(stdout)]).toEqual([1, false]);
  }
});

test('a server validates tasks, and keeps forged ones within its roots', async () => {
  const outer = plant(['served/f', 'served/out -> ../secret', 'secret/key']);
  const { url, client } = await servedTree(`${outer}/served`);
  // The offer of a real walk, which is posted again under another name.
  const real = cluster.walk(`${outer}/served`, { redis: url });
  await real.next();
  const offer = await client.get((await client.keys('*:offer'))[0]);
  await real.return();
  const connection = await Connection.open(new Address(url));
  const post = async (json) => {
    const keys = new WalkKeys(connection.redis, randomUUID());
    await client.multi().set(keys.offer, json).sadd('widewalk:walks', keys.walk).exec();
    await until(() => client.exists(keys.servers), 'the server answers');
    const [[session, report]] = Object.entries(await client.hgetall(keys.servers));
    return { keys, session, report: JSON.parse(report) };
  };
  for (const [json, refusal] of [
    ['{', 'JSON'],
    [offer.replace('"ordered"', '"confinement":{},"ordered"'), 'confinement'],
    [offer.replace('1048576', '1e15'), 'bufferSize'],
  ]) {
    expect((await post(json)).report.refusal).toContain(refusal);
  }

  const { keys, session } = await post(offer);
  const replies = new Map();
  const inbox = openInbox(connection, keys, 'results', (items) =>
    items.forEach(([id, reply]) => replies.set(id, reply)),
  );
  const outbox = new Outbox(connection, keys, `tasks-${session}`);
  onTestFinished(() => Promise.all([inbox.close(true), outbox.close()]).then(() => connection.close()));
  const position = (fd) => ({ delivered: 0, digest: [0, 0], landmark: [0, 0], suspended: { fd, pid: 1 } });
  const invalid = [
    { root: 7 },
    { path: '/etc' },
    { path: 'a\0b' },
    { kind: 'examine', records: 'x' },
    { kind: 'lookUp', names: [`${outer}/secret/key`] },
  ];
  const escaping = [
    { path: '../secret' },
    { path: 'out', followLinksUpTo: 9999 },
    { kind: 'lookUp', names: ['../secret/key', 'out/key', '..'] },
    { kind: 'lookUp', path: '..', names: ['secret'] },
  ];
  const jobs = [...invalid, ...escaping, { kind: 'resume', position: position(0) }];
  jobs.forEach((job, id) =>
    outbox.add([
      id,
      {
        maxDirectories: 1,
        jobs: [{ kind: 'list', root: 0, path: '', depth: 0, followLinksUpTo: 0, inodes: '', ...job }],
      },
    ]),
  );
  await until(() => replies.size === jobs.length, 'every task is answered');
  const answers = jobs.map((_, id) => replies.get(id));
  for (const answer of answers.slice(0, invalid.length)) expect(answer).toMatch(/must|unknown field/);
  for (const { entries, failures } of answers.slice(invalid.length, -1)) {
    expect([entries.names, [...new Set(failures.map(({ code }) => code))]]).toEqual(['', ['EACCES']]);
  }
  expect(answers.at(-1).entries.names.split('\0').sort()).toEqual(['', 'f', 'out']);
});

plainTest('without BullMQ, asking for a cluster says what to install', async () => {
  expect(fs.existsSync(`${stagedPackage}/node_modules/bullmq`)).toBe(false);
  const result = await run([node, `${stagedPackage}/dist/cli.cjs`, 'list', '--redis', urlOf(await freePort())]);
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('npm install bullmq@6 ioredis@6') });
});
