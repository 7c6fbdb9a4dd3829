import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as cluster from '../../dist/cluster.js';
import { glob } from '../../dist/index.js';
import { startRedis } from '../support/cluster.js';
import { slow } from '../support/rigs.js';
import { cli, lines, run, unprivilegedCli } from '../support/run.js';
import { plant, property } from '../support/trees.js';

const cwd = plant(['sp/train/1.tar', 'sp/train/meta.json', 'sp/val/', 'sp/link -> train', 'meta.json']);
const PATTERNS = ['sp/{train,val}/*.tar', 'meta.json'];
const FOUND = 'meta.json\nsp/train/1.tar\n';

test('--must-exist warns of a pattern that matches nothing, and --must-exist=all fails', async () => {
  expect(await cli(['glob', ...PATTERNS, '--must-exist'], { cwd })).toMatchObject({
    status: 0,
    stdout: FOUND,
    stderr: expect.stringMatching(/'sp\/val\/\*\.tar'; use --must-exist=all/),
  });
  for (const flags of [[], ['--workers', '2'], ['--timeout', '60', '-i']]) {
    expect(await cli(['glob', ...PATTERNS, '--must-exist=all', ...flags], { cwd })).toMatchObject({
      status: 1,
      stdout: FOUND,
      stderr: expect.stringMatching(/^.*ENOENT.*'sp\/val\/\*\.tar'\n$/),
    });
  }
  expect((await cli(['glob', '*', '--must-exist=some'], { cwd })).status).toBe(2);
});

test("mustExist: 'all' fails just the patterns for which bash's failglob does", async () => {
  const name = fc.constantFrom('sp', '*', 'train', 'val', 'link', '*.tar', 'meta.json', 't*');
  const pattern = fc
    .tuple(fc.array(name, { minLength: 1, maxLength: 3 }), fc.constantFrom('', '', '/'))
    .map(([names, end]) => names.join('/') + end)
    .filter((each) => each.includes('*'));
  await property(25, fc.uniqueArray(pattern, { minLength: 4, maxLength: 12 }), async (patterns) => {
    const failed = [];
    await glob(patterns, { cwd, onlyFiles: false, mustExist: 'all', onError: ({ path }) => failed.push(path) });
    const script = patterns.map((each) => `(: ${each}) || echo '${each}'`).join('\n');
    expect(failed).toEqual(lines((await run(['bash', '-O', 'failglob', '-c', script], { cwd })).stdout));
  });
});

test('what is left out, or could not be read, is not also said to match nothing', async () => {
  expect(await glob(PATTERNS, { cwd, mustExist: 'all', exclude: 'val' })).toHaveLength(2);
  const tree = plant(['a/shut/1.tar']);
  fs.chmodSync(`${tree}/a/shut`, 0);
  const { stderr } = await unprivilegedCli(['glob', 'a/*/*.tar', '--must-exist=all', '--cwd', tree]);
  expect(lines(stderr)).toEqual([expect.stringContaining('EACCES')]);
  fs.chmodSync(`${tree}/a/shut`, 0o755);
});

slow('redis')(
  "a cluster's servers tell which patterns have matched, and obey an exclusion through a link",
  async () => {
    const { url } = await startRedis();
    const server = await cluster.serve({ redis: url, roots: [cwd] });
    try {
      const failed = [];
      const options = { cwd, redis: url, mustExist: 'all', onError: ({ path }) => failed.push(path) };
      expect(await cluster.glob(PATTERNS, options)).toEqual(lines(FOUND));
      expect(failed).toEqual(['sp/val/*.tar']);
      expect(await cluster.glob('sp/train/*', { ...options, exclude: `${cwd}/sp/link/*.tar` })).toEqual([
        'sp/train/meta.json',
      ]);
    } finally {
      await server.close();
    }
  },
);
