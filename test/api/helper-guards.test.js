/** The host's guards around the helper process, and around a prefetch. Each test fails without its guard. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Batch } from '../../build/workers/sources/batch.js';
import { pendingCloses, PrefetchingSource } from '../../build/workers/sources/kernel/prefetching-source.js';
import { needs } from '../support/rigs.js';
import { lines, run, script, stagedPackage } from '../support/run.js';
import { emptyDirectory, plant } from '../support/trees.js';

const COUNT = `async function count(root) {
  const errors = [];
  let entries = 0;
  for await (const batch of scan(root, { timeout: 60000, onError: ({ code }) => errors.push(code) })) entries += batch.length;
  console.log(entries, errors.join());
}`;

/** A copy of the package whose helper runs `prelude` first. `starts` gives the cap on threads of each helper so far. */
function sabotaged(prelude) {
  const copy = emptyDirectory();
  fs.cpSync(stagedPackage, copy, { recursive: true });
  const [helper, log] = [`${copy}/dist/widewalk-helper.cjs`, `${copy}/starts`];
  const note = `require('fs').appendFileSync('${log}', (process.env.WIDEWALK_MAX_THREADS ?? 'none') + '\\n');`;
  fs.writeFileSync(helper, `${note}\n${prelude}\n${fs.readFileSync(helper, 'utf8')}`);
  return { copy, starts: () => lines(fs.readFileSync(log, 'utf8')) };
}

needs('mounts')('a host that drops root gets a helper that has dropped it too', async () => {
  const root = plant(['closed/secret']);
  fs.chmodSync(`${root}/closed`, 0o700);
  const body = `${COUNT} await count('${root}'); process.setgid(65534); process.setuid(65534); await count('${root}');`;
  expect(await run(script(body, stagedPackage), { cwd: '/' })).toMatchObject({ stdout: '2 \n1 EACCES\n', status: 0 });
});

test('a task that kills every helper fails the walk after four', async () => {
  // Later helpers survive, so that a host which never gives up ends too.
  const { copy, starts } = sabotaged(
    `if (require('fs').readFileSync(__dirname + '/../starts', 'utf8').split('\\n').length < 9) process.exit(7);`,
  );
  const { status, stderr } = await run(script(`${COUNT} await count('${plant(['a'])}');`, copy));
  expect([status, starts().length]).toEqual([1, 4]);
  expect(stderr).toContain('helper process failed: it exited with 7');
});

test('after a helper is aborted, the next starts fewer threads, and the walk says so', async () => {
  const { copy, starts } = sabotaged(`if (!process.env.WIDEWALK_MAX_THREADS) process.kill(process.pid, 'SIGABRT');`);
  const { stdout, stderr } = await run(script(`${COUNT} await count('${plant(['a'])}');`, copy));
  expect([stdout, starts()]).toEqual(['1 \n', ['none', '40']]);
  expect(stderr).toContain('WIDEWALK_FEWER_THREADS');
});

test('a directory is not closed while a prefetch may still read it', async () => {
  const size = 256 * 1024;
  const closed = [];
  let finishPrefetch;
  const source = new PrefetchingSource({
    read: () => size,
    readAsync: (_fd, _into, _at, _size, done) => (finishPrefetch = done),
    close: (fd) => closed.push(fd),
  });
  source.read(9, Object.assign(new Batch(), { append: () => false }), size, () => {});
  source.close(9);
  await new Promise(setImmediate);
  expect(closed).toEqual([]);
  finishPrefetch(0);
  await pendingCloses();
  expect(closed).toEqual([9]);
});
