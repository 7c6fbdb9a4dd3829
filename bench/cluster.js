/** cluster.js scaling | asking ROOT TIMED | traffic ROOT: starts a Redis and servers on loopback, and prints the figures as JSON. */
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { Redis } from 'ioredis';
import { CLI } from './contenders.js';
import { median } from './measure.js';

const [study, given = '.', timed] = process.argv.slice(2);
const root = resolve(given);
const started = [];

async function launch([program, ...args], stream, word) {
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  started.push(child);
  await new Promise((isUp, reject) => {
    child[stream].on('data', (text) => text.includes(word) && isUp());
    child.on('error', reject).on('exit', () => reject(new Error(`${program} has ended`)));
  });
}

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await promisify(server.close.bind(server))();
  return port;
}

const port = await freePort();
const url = `redis://127.0.0.1:${port}`;
const serve = (...flags) => launch([...CLI, 'serve', '--redis', url, '--root', root, ...flags], 'stderr', 'serving');

async function walk(args, redis = ['--redis', url]) {
  const start = performance.now();
  const { stdout } = await promisify(execFile)(CLI[0], [CLI[1], ...args, root, ...redis], { maxBuffer: 2 ** 29 });
  return { seconds: (performance.now() - start) / 1000, lines: stdout.split('\n').sort() };
}

function check(got, expected) {
  if (got.lines.length !== expected.lines.length || got.lines.some((line, at) => line !== expected.lines[at])) {
    throw new Error('the cluster and one host disagree');
  }
}

async function scaling() {
  const expected = await walk(['list'], []);
  const seconds = [];
  while (seconds.length < 3) {
    await serve('--concurrency', '8');
    const runs = [await walk(['list']), await walk(['list'])];
    for (const run of runs) check(run, expected);
    seconds.push(median(runs.map((run) => run.seconds)));
  }
  return seconds;
}

async function asking() {
  await serve();
  const directories = Number((await walk(['list', '--count', '--type', 'd'], [])).lines.at(-1));
  const rows = [];
  for (const args of [['list'], ['du', '-s']]) {
    await promisify(execFile)(timed, [`${timed}.report`, ...CLI, ...args, root, '--redis', url], {
      maxBuffer: 2 ** 29,
    });
    const [, cpu] = fs.readFileSync(`${timed}.report`, 'utf8').split(' ');
    rows.push([`widewalk ${args.join(' ')}`, ((cpu / directories) * 1e6).toFixed(0)]);
  }
  return [['The host that asks', 'Processor µs for each directory, with its start'], ...rows];
}

async function traffic() {
  await serve();
  const redis = new Redis(url);
  const millions = Number((await walk(['list', '--count'], [])).lines.at(-1)) / 1e6;
  const rows = [];
  for (const args of [['list'], ['list', '--stat'], ['du', '-s']]) {
    const expected = await walk(args, []);
    const cpuOf = async () =>
      (await redis.info('cpu'))
        .match(/(?<=^used_cpu_(sys|user):)[\d.]+/gm)
        .reduce((sum, each) => sum + Number(each), 0);
    await redis.config('RESETSTAT');
    const cpuBefore = await cpuOf();
    const run = await walk(args);
    const info = await redis.info('everything');
    const cpu = (await cpuOf()) - cpuBefore;
    check(run, expected);
    const stat = (name) => Number(new RegExp(`^${name}(\\d+)`, 'm').exec(info)[1]);
    // BullMQ pushes each job on its queue once.
    const perMillion = [
      stat('total_net_input_bytes:') / 1e6,
      stat('total_net_output_bytes:') / 1e6,
      stat('cmdstat_lpush:calls='),
      cpu,
      run.seconds,
    ];
    rows.push([
      `widewalk ${args.join(' ')}`,
      ...perMillion.map((each, at) => (each / millions).toFixed([1, 1, 0, 2, 1][at])),
    ]);
  }
  redis.disconnect();
  return [
    ['For a million entries', 'MB into Redis', 'MB out', 'Messages', "Redis's processor seconds", 'Seconds'],
    ...rows,
  ];
}

try {
  await launch(['redis-server', '--port', `${port}`, '--bind', '127.0.0.1', '--save', ''], 'stdout', 'Ready to accept');
  console.log(JSON.stringify(await { scaling, asking, traffic }[study]()));
} finally {
  for (const child of started.reverse().filter((each) => each.exitCode === null && each.pid)) {
    child.kill();
    await once(child, 'exit');
  }
}
