/** Names of users and groups, from name services that are large, slow, or not glibc's. */
import fs from 'node:fs';
import { expect } from 'vitest';
import { startRedis, startServer } from '../support/cluster.js';
import { sql } from '../support/oracles.js';
import { needs } from '../support/rigs.js';
import { cli, jsonOf, lines } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const test = needs('root');
const FIRST_ID = 70_000;
/** Every fifth account has no name. */
const nameOf = (prefix, id) => (id % 5 === 4 ? `${id}` : `${prefix}${id}`);

function treeOf(owners) {
  const root = plant(range(owners, (at) => `${at % 7}/${FIRST_ID + at} = 1`));
  for (const at of range(owners)) fs.chownSync(`${root}/${at % 7}/${FIRST_ID + at}`, FIRST_ID + at, FIRST_ID + at);
  return root;
}

/** A getent on PATH. musl's takes `--` for a key, stops at the first unknown key, and can list every account. */
function nameService({ isMusl = false, seconds = 0, status } = {}) {
  const bin = emptyDirectory();
  const script = `#!/bin/bash
echo >>${bin}/calls; ${status ? `exit ${status}` : ''}
prefix=\${1:0:1}; shift; result=0
[ $# = 0 ] && set -- 0 $(seq ${FIRST_ID} ${FIRST_ID + 2000} | grep -v '[49]$')
for key; do
  ${seconds ? `sleep ${seconds}` : ''}
  case $key in
    ${isMusl ? '' : '--) ;;'}
    0 | root) echo root:x:0:0::: ;;
    7???[0-35-8] | [pg]7???[0-35-8]) echo $prefix\${key#[pg]}:x:\${key#[pg]}:0::: ;;
    *) ${isMusl ? 'exit 2' : 'result=2'} ;;
  esac
done
exit $result`;
  fs.writeFileSync(`${bin}/getent`, script, { mode: 0o755 });
  return { env: { PATH: `${bin}:${process.env.PATH}` }, calls: () => fs.statSync(`${bin}/calls`).size };
}

async function expectNames(root, owners, format, flags, env) {
  const file = `${emptyDirectory()}/table.${format}`;
  const result = await cli(['list', root, '-t', 'f', '--columns', 'name,owner,group', '-o', file, ...flags], { env });
  expect(result).toMatchObject({ status: 0, stderr: '' });
  expect(await sql(`select name::text, owner, "group" from '${file}' order by name`)).toEqual(
    range(owners, (at) => [`${FIRST_ID + at}`, nameOf('p', FIRST_ID + at), nameOf('g', FIRST_ID + at)]),
  );
}

for (const format of ['csv', 'parquet']) {
  test(`${format} has the same names on every executor`, async () => {
    const root = treeOf(12);
    for (const flags of [
      ['--workers', '0'],
      ['--workers', '2'],
      ['--timeout', '60'],
      ['--sort', 'name'],
    ])
      await expectNames(root, 12, format, flags, nameService().env);
  });

  needs('root', 'redis')(`${format} has the caller's names on a cluster`, async () => {
    const [root, { url }] = [treeOf(12), await startRedis()];
    await startServer(url, ['--root', root]);
    await expectNames(root, 12, format, ['--redis', url], nameService().env);
  });

  for (const isMusl of [false, true]) {
    test(`${format} looks up 2,000 owners in batches, with ${isMusl ? 'musl' : 'glibc'}`, async () => {
      const { env, calls } = nameService({ isMusl });
      await expectNames(treeOf(2000), 2000, format, [], env);
      expect(calls()).toBeLessThan(60);
    });
  }
}

test("--owner and --group take names from musl's getent", async () => {
  const [root, { env }] = [treeOf(3), nameService({ isMusl: true })];
  const listed = async (...flags) => lines((await cli(['list', root, ...flags], { env })).stdout);
  expect(await listed('--owner', 'root')).toHaveLength(3);
  expect(await listed('--owner', 'p70001', '--group', 'g70001')).toEqual([`${root}/1/70001`]);
});

test('a report has names from a slow service', async () => {
  const { groups } = await jsonOf(cli(['report', treeOf(12), '--json'], nameService({ seconds: 0.1 })));
  expect(groups.owner.map(({ key, name }) => name ?? key).sort()).toEqual(
    ['root', ...range(12, (at) => nameOf('p', FIRST_ID + at))].sort(),
  );
});

test('a name service that fails is named: a report goes on with numbers, and an inventory is not written', async () => {
  const [root, { env }, cwd] = [treeOf(2), nameService({ status: 1 }), emptyDirectory()];
  const stderr = expect.stringContaining('the name service did not answer');
  expect(await cli(['report', root], { env })).toMatchObject({ status: 0, stderr });
  expect(await cli(['list', root, '--columns', 'owner', '-o', 'x.csv'], { env, cwd })).toMatchObject({
    status: 1,
    stderr,
  });
  expect(fs.readdirSync(cwd)).toEqual([]);
});
