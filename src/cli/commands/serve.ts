import { serve } from '../../cluster/server.js';
import { checked, type Command, type Given, UsageError } from '../flags/parse-flags.js';
import { complain } from '../output/standard-streams.js';
import { wholeNumber } from '../flags/values.js';
import { BACKEND_FLAG, backendOf, CONCURRENCY_FLAG, REDIS_FLAG, redisUrl } from '../flags/walk-flags.js';

async function run(given: Given): Promise<void> {
  // An operand is not repeated here, since it may be a URL with a password.
  if (given.operands.length > 0) throw new UsageError('serve takes no operands; use --redis URL and --root DIR');
  const redis = redisUrl(given);
  if (redis === undefined) throw new UsageError('serve needs --redis URL');
  if (!given.has('root')) throw new UsageError('serve needs --root DIR');
  const options = {
    redis,
    roots: given.all('root'),
    concurrency: given.last('concurrency', wholeNumber),
    backend: backendOf(given),
  };
  const server = await checked(() => serve({ ...options, onLog: complain }));
  await new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, resolve);
  });
  await server.close();
}

export const command: Command = {
  usage: 'serve --redis URL --root DIR [FLAG...]',
  about:
    'Lists directories for the walks that are given the same --redis, until it is\nstopped. It reads only below its roots.',
  flags: [
    REDIS_FLAG,
    { name: 'root', value: 'DIR', help: 'A tree to serve; repeatable' },
    CONCURRENCY_FLAG,
    BACKEND_FLAG,
  ],
  examples: [
    'serve --redis redis://queue.example:6379 --root /data',
    'du -sh /data --redis redis://queue.example:6379',
  ],
  run,
};
