import { once } from 'node:events';
import net from 'node:net';
import { Redis } from 'ioredis';
import { onTestFinished } from 'vitest';
import { cliPath, node, start, until } from './run.js';
import { emptyDirectory } from './trees.js';

export const PASSWORD = 'hunter2-p@ss';

export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export function urlOf(port, password = PASSWORD) {
  return `redis://:${encodeURIComponent(password)}@127.0.0.1:${port}`;
}

function endWithTest(running) {
  onTestFinished(async () => {
    running.child.kill('SIGKILL');
    await running.done;
  });
  return running;
}

/** A Redis of the test's own, on loopback. */
export async function startRedis(port, more = []) {
  port ??= await freePort();
  const flags = ['--port', `${port}`, '--bind', '127.0.0.1', '--save', '', '--requirepass', PASSWORD];
  const running = endWithTest(start(['redis-server', ...flags, ...more], { cwd: emptyDirectory() }));
  await until(() => running.stdout.includes('Ready to accept'), 'Redis is up');
  const client = new Redis(urlOf(port)).on('error', () => {});
  onTestFinished(() => client.disconnect());
  return { port, url: urlOf(port), client, running };
}

/** `wrap` may put the command in another namespace, and must exec it. */
export async function startServer(url, args, { wrap = (command) => command, main = cliPath } = {}) {
  const running = endWithTest(start(wrap([node, main, 'serve', ...args]), { env: { WIDEWALK_REDIS_URL: url } }));
  await until(() => running.stderr.includes('serving'), 'the server is up');
  return running;
}
