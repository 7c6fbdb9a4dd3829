/** `direct` against Linux's own server, beside Linux's own client. Booting and starting Node are slow, so both are rare. */
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { allViews, awkwardTrees, plantAwkward } from '../support/awkward.js';
import { realnfs, slow } from '../support/rigs.js';
import { lines, node, stagedPackage } from '../support/run.js';
import { grid, plant } from '../support/trees.js';
import { AS_NOBODY } from '../support/usernfs.js';

const needsRig = slow('realnfs');
const test = (name, body) => needsRig(name, body, 900_000);
/** The largest quarter, since a small tree costs nearly as much. */
const TREES = awkwardTrees(4)
  .sort((one, other) => other.lines.length - one.lines.length)
  .filter((_, at, all) => at < all.length / 4);
const MOUNT = '/run/mount';
const BOUND = '/run/tmp/bound';
const CLONED = '/run/tmp/cloned';
const TOOLS = `${process.env.REALNFS_CACHE ?? '/var/tmp/realnfs'}/root`;
const quoted = (words) => words.map((word) => `'${word}'`).join(' ');
const widewalk = (...args) => quoted([node, `${stagedPackage}/dist/cli.cjs`, ...args]);

/** The same trees, open to all and with random modes. */
const [OPEN, GUARDED] = ['open', 'guarded'].map((kind) => TREES.map((_, at) => ({ root: `${MOUNT}/${kind}${at}` })));

function plantExport() {
  const crossings = ['a/nested/covered', 'b/local/covered', 'c/d/e'].map((line) => `crossings/${line}`);
  const top = plant([...crossings, ...grid(64, 2).map((line) => `grid/${line}`)]);
  for (const runs of [OPEN, GUARDED]) {
    runs.forEach(({ root }, at) => {
      fs.mkdirSync(root.replace(MOUNT, top));
      plantAwkward(TREES[at], root.replace(MOUNT, top), runs === GUARDED);
    });
  }
  return top;
}

function exportAs(options, below = '') {
  const libraries = `LD_LIBRARY_PATH=${TOOLS}/usr/lib/x86_64-linux-gnu:${TOOLS}/lib/x86_64-linux-gnu`;
  return `${libraries} ${TOOLS}/usr/sbin/exportfs -i -o rw,no_subtree_check,${options} 127.0.0.1:$NFS_EXPORT${below}`;
}

/** Makes each run directly, while the mount is cold, and then each through the mount. */
const bothWays = (...runs) => quoted(allViews(...runs.map((run) => ({ ...run, direct: true })), ...runs));

/** Shell commands, which run in this order. Only `du` needs the round trip's delay. */
const STEPS = {
  // Node's first start waits so long for its own pages that the helper can be taken for hung, and be started again.
  warmUp: `${widewalk('du', '-s', '--direct', `${MOUNT}/crossings`)}; nfs-cold`,
  du: `${widewalk('du', '-s', '--inodes', '--direct', `${MOUNT}/grid`)} | cut -f1; nfs-rpcs; half=0 nfs-mend`,
  root: `nfs-cold; ${bothWays(...OPEN, ...GUARDED.map((run) => ({ ...run, followSymlinks: true })))}`,
  nobody: `nfs-cold; ${quoted(AS_NOBODY)} ${bothWays(...OPEN, ...GUARDED)}`,
  squashed: `${exportAs('fsid=0,root_squash,secure')}; nfs-cold; ${bothWays(...OPEN, ...GUARDED)}`,
  refused: `${quoted(AS_NOBODY)} ${widewalk('list', '--count', '--direct', `${MOUNT}/crossings`)}`,
  crossings: `nested=/crossings/a/nested; mount -t tmpfs none $NFS_EXPORT$nested; mkdir -p $NFS_EXPORT$nested/in/side
    ${exportAs('fsid=7,nohide', '$nested')}; nfs-cold
    mount -t tmpfs none ${MOUNT}/crossings/b/local; mkdir ${MOUNT}/crossings/b/local/here ${BOUND}
    mount --bind ${MOUNT}/crossings/c ${BOUND}
    ${bothWays({ root: BOUND }, { root: `${MOUNT}/crossings` })}`,
  // Two tmpfs number their inodes alike. The mounted one moves away on the server, and the other takes its path.
  clone: `for each in volume moved; do mkdir $NFS_EXPORT/$each; done; volume=$NFS_EXPORT/volume
    fill() { mount -t tmpfs none $volume; mkdir $volume/a; touch $volume/a/$1; }
    fill mounted; ${exportAs('fsid=8,no_root_squash', '/volume')}; mkdir ${CLONED}
    source=/volume v3=; [[ $options != *vers=3* ]] || source=$volume v3=,nolock,mountproto=tcp
    mount -i -t nfs -o addr=127.0.0.1,proto=tcp$v3,$options 127.0.0.1:$source ${CLONED}
    ${widewalk('list', '--direct=require', '--count', CLONED)}
    mount --bind $volume $NFS_EXPORT/moved; ${exportAs('fsid=8,no_root_squash', '/moved')}
    fill cloned; ${exportAs('fsid=9,no_root_squash', '/volume')}
    ${widewalk('list', '--direct', '--type', 'f', CLONED)}`,
};

let exported;

/** Gives what each step printed, warnings included. */
async function runSteps(version) {
  const script = Object.values(STEPS).map((step) => `{ ${step}; } 2>&1; echo ====`);
  const { stdout, stderr } = await realnfs(
    (exported ??= plantExport()),
    `vers=${version}`,
    `cd /; ${script.join('\n')}`,
    '6.12',
    ['-d', '3'],
  );
  expect(stderr).toBe('');
  const outputs = stdout.split('====\n');
  return Object.fromEntries(Object.keys(STEPS).map((name, at) => [name, outputs[at]]));
}

/** Checks the output of `bothWays`. In the first `allDirect` runs, the kernel must have had nothing to list. */
function expectSame(output, runCount, allDirect) {
  expect(lines(output).filter((line) => !line.startsWith('{'))).toEqual([]);
  const plain = lines(output).map((line) => JSON.parse(line));
  const direct = plain.splice(0, runCount);
  expect(plain).toHaveLength(runCount);
  expect(direct.map(({ answers }) => answers)).toEqual(plain.map(({ answers }) => answers));
  for (const { kernelListings } of direct.slice(0, allDirect)) expect(kernelListings).toBe(0);
  expect(plain[0].kernelListings).toBeGreaterThan(0);
}

const expectSameTrees = (output) => expectSame(output, OPEN.length + GUARDED.length, OPEN.length);

describe.each(['3', '4.1'])('NFSv%s', (version) => {
  let running;
  const outputOf = async (step) => (await (running ??= runSteps(version)))[step];

  test('du of 4,161 small directories takes few requests', async () => {
    const [inodes, rpcs] = lines(await outputOf('du'));
    expect(inodes).toBe(`${4161 + 8192}`);
    expect(Number(/served=(\d+)/.exec(rpcs)[1])).toBeLessThanOrEqual(version === '3' ? 4500 : 500);
  });

  for (const who of ['root', 'nobody']) {
    test(`every call answers as it does through the mount, for ${who}`, async () =>
      expectSameTrees(await outputOf(who)));
  }

  test("with Linux's default export options, root is squashed as on the mount", async () => {
    const output = await outputOf('squashed');
    expect(output).toContain('EACCES');
    expectSameTrees(output);
  });

  test("with Linux's default export options, an ordinary user is left to the mount", async () => {
    const output = await outputOf('refused');
    expect(output.match(/reserved ports/g)).toHaveLength(1);
    expect(lines(output)).toContain('9');
  });

  test('a clone of the volume at the same path on the server is not taken for the mounted one', async () => {
    const [before, ...after] = lines(await outputOf('clone'));
    expect([before, after.sort()]).toEqual(['2', [`${CLONED}/a/mounted`, expect.stringContaining('another volume')]]);
  });

  test('a nested export, a local mount below and a bind mount of a subdirectory are seen as the mount sees them', async () => {
    const output = await outputOf('crossings');
    expectSame(output, 2, 1);
    for (const path of ['a/nested/in/side', 'b/local/here']) expect(lines(output)[1]).toContain(path);
  });
});
