import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { du, glob, globStream, scan, walk } from '../../dist/index.js';
import { engines, find, gather, openDescriptors, scannedPaths } from '../support/oracles.js';
import { needs, slow } from '../support/rigs.js';
import { checkout, cliPath, lines, node, run, script, stagedPackage, until } from '../support/run.js';
import { emptyDirectory, grid, plant, range } from '../support/trees.js';

const root = plant([...grid(16, 2), ...range(60_000, (index) => `big/${index}`)]);
const COUNT = `let count = 0; for await (const batch of scan('${root}', options)) count += batch.length;`;
const total = find(root).length;

describe.each(engines)('%s', (_, engine) => {
  test('leaving the loop closes every descriptor', async () => {
    for (const view of [
      scan(`${root}/big`, engine),
      walk(root, engine),
      globStream('big/*', { ...engine, cwd: root }),
    ]) {
      expect((await view.next()).done).toBe(false);
      await view.return();
      expect(openDescriptors(root)).toEqual([]);
    }
  });

  slow()('aborting one walk leaves another to finish', async () => {
    const controller = new AbortController();
    const aborted = scan(`${root}/big`, { ...engine, signal: controller.signal });
    const other = scannedPaths(root, engine);
    await aborted.next();
    controller.abort();
    expect(await other).toHaveLength(total);
    await until(() => openDescriptors(root).length === 0, 'the descriptors are closed');
    await expect(aborted.next()).rejects.toMatchObject({ name: 'AbortError' });
  });

  slow()('with 100 walks open, some never finished, the process exits unaided', async () => {
    const body = `
      const walks = Array.from({ length: 100 }, () => walk('${root}', { ...${JSON.stringify(engine)}, exclude: 'big', maxDepth: 2 }));
      await Promise.all(walks.map((each) => each.next()));
      const counts = await Promise.all(walks.slice(10).map(async (each) => { let n = 0; for await (const _ of each) n++; return n; }));
      console.log([...new Set(counts)].join());`;
    expect(await run(script(body))).toMatchObject({ status: 0, stdout: '16\n', stderr: '' });
  });
});

test('a signal that is already aborted stops every call', async () => {
  const signal = AbortSignal.abort(new Error('too late'));
  for (const pending of [
    () => gather(walk(root, { signal })),
    () => glob('*', { cwd: root, signal }),
    () => du(root, { signal }),
  ]) {
    await expect(pending()).rejects.toThrow('too late');
  }
});

test.each([['{ workers: 2 }'], ['{ timeout: 60000 }']])(
  'works from require(), node -e and a worker thread with %s',
  async (options) => {
    const body = `const { scan } = require('${checkout}'); const options = ${options}; (async () => { ${COUNT} console.log(count); })();`;
    const directory = plant(['node_modules/', `node_modules/widewalk -> ${checkout}`]);
    const byName = body.replace(`'${checkout}'`, "'widewalk'");
    const inThread = `new (require('worker_threads').Worker)(${JSON.stringify(byName)}, { eval: true })`;
    for (const program of [byName, inThread]) {
      expect(await run([node, '-e', program], { cwd: directory })).toMatchObject({ status: 0, stdout: `${total}\n` });
    }
  },
);

test.each([
  ['esm', 'mjs'],
  ['cjs', 'cjs'],
])('a bundle in %s works, and says what to mark external', async (format, extension) => {
  const { rolldown } = await import('rolldown');
  const directory = emptyDirectory();
  const entry = `import { scan } from '${checkout}/dist/index.js';
    (async () => { const options = JSON.parse(process.argv[2]); ${COUNT} console.log(count); })();`;
  fs.writeFileSync(`${directory}/entry.js`, entry);
  const bundle = await rolldown({ input: `${directory}/entry.js`, platform: 'node', logLevel: 'silent' });
  await bundle.write({
    dir: `${directory}/out`,
    format,
    entryFileNames: `app.${extension}`,
    chunkFileNames: `[name].${extension}`,
  });
  const plain = await run([node, `${directory}/out/app.${extension}`, '{}']);
  expect(plain).toMatchObject({
    status: 0,
    stdout: `${total}\n`,
    stderr: expect.stringContaining('mark widewalk as external'),
  });
  const needsHelper = await run([node, `${directory}/out/app.${extension}`, '{"timeout":1000}']);
  expect(needsHelper).toMatchObject({ status: 1, stderr: expect.stringMatching(/cannot find its script.*external/) });
});

function copyOfPackage() {
  const copy = emptyDirectory();
  fs.cpSync(stagedPackage, copy, { recursive: true });
  return copy;
}

test('without koffi, one warning and the same results; backend getdents refuses', async () => {
  const copy = copyOfPackage();
  fs.rmSync(`${copy}/node_modules/@koromix`, { recursive: true });
  const body = `
    for (const options of [{}, { workers: 1 }]) { ${COUNT} console.log(count); }
    try { scan('.', { backend: 'getdents' }); } catch (error) { console.log(error.message); }`;
  const { stdout, stderr } = await run(script(body, copy));
  expect(lines(stdout)).toEqual([`${total}`, `${total}`, expect.stringMatching(/getdents backend cannot run.*koffi/)]);
  expect(stderr.match(/WIDEWALK_FALLBACK/g)).toHaveLength(1);
});

test.each([
  [
    'exits in a task',
    'let tasks = 0; exports.default = (request) => (++tasks === 3 ? process.exit(9) : real(request));',
  ],
  [
    'throws outside a task',
    "exports.default = (request) => new Promise(() => setTimeout(() => { throw new Error('boom'); }));",
  ],
  ['cannot start', "throw new Error('boom');"],
])('a worker that %s fails the walk clearly', async (_, sabotage) => {
  const copy = copyOfPackage();
  fs.renameSync(`${copy}/dist/widewalk-worker.cjs`, `${copy}/dist/real.cjs`);
  fs.writeFileSync(`${copy}/dist/widewalk-worker.cjs`, `const real = require('./real.cjs').default;\n${sabotage}`);
  const result = await run(script(`const options = { workers: 1 }; ${COUNT} console.log(count);`, copy));
  expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(/worker threads? failed/) });
});

needs('strace')('getdents64 gets the whole buffer, on the threads of the pool; a small tree starts none', async () => {
  const trace = async (...args) => {
    const log = `${emptyDirectory()}/log`;
    await run(['strace', '-f', '-o', log, '-e', 'trace=getdents64,openat', node, cliPath, 'list', '--count', ...args]);
    return fs.readFileSync(log, 'utf8');
  };
  // Under so low a cap, no read is prefetched on libuv's threads.
  const pooled = await trace(root, '--workers', '2', '--concurrency', '8');
  const readers = new Set([...pooled.matchAll(/^(\d+) .*getdents64.*, 1048576\)/gm)].map(([, thread]) => thread));
  expect(readers.size).toBe(2);
  expect(readers).not.toContain(/^\d+/.exec(pooled)[0]);
  expect(pooled).toContain('piscina');
  expect(await trace(`${root}/00/00`)).not.toContain('piscina');
});
