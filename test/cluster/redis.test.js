/** Kinds of Redis that a site may have. */
import { once } from 'node:events';
import tls from 'node:tls';
import { expect, onTestFinished } from 'vitest';
import { freePort, startRedis, startServer } from '../support/cluster.js';
import { needs, slow } from '../support/rigs.js';
import { cli } from '../support/run.js';
import { plant, range } from '../support/trees.js';

const test = needs('redis');
const tree = plant(['a/f']);

test('a user without the dangerous commands, INFO among them, can walk and serve', async () => {
  const { client, port } = await startRedis();
  await client.call('ACL', 'SETUSER', 'tame', 'on', '>secret', '~*', '&*', '+@all', '-@dangerous');
  const url = `redis://tame:secret@127.0.0.1:${port}`;
  await startServer(url, ['--root', tree]);
  expect(await cli(['list', tree, '--count', '--redis', url])).toMatchObject({ status: 0, stdout: '2\n', stderr: '' });
});

test('a Redis Cluster is refused by name', async () => {
  const { url } = await startRedis(undefined, ['--cluster-enabled', 'yes', '--cluster-port', `${await freePort()}`]);
  expect(await cli(['list', tree, '--redis', url])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('Redis Cluster'),
  });
});

test("rediss:// sends the server's name", async () => {
  const names = new Set();
  const SNICallback = (name, done) => done(new Error(`no certificate for ${names.add(name)}`));
  const proxy = tls.createServer({ SNICallback }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  onTestFinished(() => proxy.close());
  const { status } = await cli(['list', tree, '--redis', `rediss://localhost:${proxy.address().port}`]);
  expect([status, [...names]]).toEqual([1, ['localhost']]);
});

test("a user who may not run scripts gets Redis's refusal", async () => {
  const { client, port } = await startRedis();
  await client.call('ACL', 'SETUSER', 'plain', 'on', '>secret', '~*', '&*', '+@all', '-@scripting');
  const flags = ['--redis', `redis://plain:secret@127.0.0.1:${port}`];
  for (const command of [
    ['list', tree],
    ['serve', '--root', tree],
  ])
    expect(await cli([...command, ...flags])).toMatchObject({ status: 1, stderr: expect.stringContaining('NOPERM') });
});

slow('redis')('the page from a cluster has the data of the local one', async () => {
  const root = plant(range(20 * 400, (at) => `${at % 20}/${at}.${at % 3 ? 'jpg' : 'txt'} = 1`));
  const { url } = await startRedis();
  await startServer(url, ['--root', root]);
  const dataOf = async (...flags) => {
    const { stdout } = await cli(['report', root, '--html', '-', ...flags]);
    return {
      ...JSON.parse(/<script[^>]*json[^>]*>(.*?)<\/script>/s.exec(stdout)[1]),
      scanned: undefined,
      headline: undefined,
    };
  };
  const [local, remote] = [await dataOf(), await dataOf('--redis', url)];
  expect(remote).toEqual(local);
});
