/** `direct` against Linux's own server, beside Linux's own client. */
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { allViews, awkwardTrees, plantAwkward } from './support/awkward.js';
import { realnfs, slow } from './support/rigs.js';
import { lines, node, stagedPackage } from './support/run.js';
import { emptyDirectory, grid, plant } from './support/trees.js';
import { AS_NOBODY } from './support/usernfs.js';

const test = slow('realnfs');
const TIMEOUT_MS = 900_000;
const TREES = awkwardTrees(2);
const WIDEWALK = `'${node}' ${stagedPackage}/dist/cli.cjs`;
const quoted = (words) => words.map((word) => `'${word}'`).join(' ');

/** Trees that all may read, and the same trees with random modes. Gives the directory and the roots in the mount. */
function plantTrees() {
  const top = emptyDirectory();
  const rootsOf = (kind) =>
    TREES.map((tree, at) => {
      fs.mkdirSync(`${top}/${kind}${at}`);
      plantAwkward(tree, `${top}/${kind}${at}`, kind === 'guarded');
      return `/run/mount/${kind}${at}`;
    });
  return { top, open: rootsOf('open'), guarded: rootsOf('guarded') };
}

/** Runs the steps in one boot, and gives what each printed. */
async function runSteps(tree, version, steps, flags) {
  const script = `cd /; ${steps.map((step) => `{ ${step}; } 2>&1; echo ====`).join('\n')}`;
  const { stdout, stderr } = await realnfs(tree, `vers=${version}`, script, '6.12', flags);
  expect(stderr).toBe('');
  return stdout.split('====\n');
}

/** Steps that print the direct answers, the kernel's requests for those, and the mount's answers. */
function comparison(user, options, roots) {
  const views = (direct) => quoted([...user, ...allViews({ ...options, direct }, ...roots)]);
  return [`nfs-cold; ${views(true)}`, 'nfs-rpcs', views(false)];
}

function expectSame([direct, rpcs, plain], isAllDirect) {
  expect(direct).not.toContain('WIDEWALK_NOT_DIRECT');
  expect(lines(direct).map(JSON.parse)).toEqual(lines(plain).map(JSON.parse));
  expect(lines(plain)).toHaveLength(TREES.length);
  if (isAllDirect) expect(rpcs).not.toContain('READDIR');
}

describe.each(['3', '4.1'])('NFSv%s', (version) => {
  test(
    'every call answers as it does through the mount, for root and for an ordinary user',
    async () => {
      const { top, open, guarded } = plantTrees();
      const outputs = await runSteps(top, version, [
        ...comparison([], {}, open),
        ...comparison(AS_NOBODY, {}, open),
        ...comparison([], { followSymlinks: true }, guarded),
        ...comparison(AS_NOBODY, {}, guarded),
      ]);
      for (const isAllDirect of [true, true, false, false]) expectSame(outputs.splice(0, 3), isAllDirect);
    },
    TIMEOUT_MS,
  );

  test(
    "with Linux's default export options, root is squashed as on the mount, and others are left to the mount",
    async () => {
      const { top, open, guarded } = plantTrees();
      const list = (flag) => `${quoted(AS_NOBODY)} ${WIDEWALK} list --count ${flag} ${open[0]}`;
      const steps = [...comparison([], {}, open), ...comparison([], {}, guarded), list('--direct'), list('')];
      const outputs = await runSteps(top, version, steps, ['-x', 'root_squash,secure']);
      expect(outputs[3]).toContain('EACCES');
      for (const isAllDirect of [true, false]) expectSame(outputs.splice(0, 3), isAllDirect);
      expect(outputs[0].match(/reserved ports/g)).toHaveLength(1);
      expect(lines(outputs[0]).at(-1)).toBe(lines(outputs[1])[0]);
    },
    TIMEOUT_MS,
  );

  test(
    'du of 4,161 small directories takes few requests',
    async () => {
      const du = `${WIDEWALK} du -s --inodes --direct $NFS_MOUNT | cut -f1`;
      const [inodes, rpcs] = await runSteps(plant(grid(64, 2)), version, [du, 'nfs-rpcs'], ['-d', '3']);
      expect(inodes).toBe(`${4161 + 8192}\n`);
      expect(Number(/served=(\d+)/.exec(rpcs)[1])).toBeLessThanOrEqual(version === '3' ? 4500 : 500);
    },
    TIMEOUT_MS,
  );

  test(
    'a nested export, a local mount below and a bind mount of a subdirectory are seen as the mount sees them',
    async () => {
      const setUp = `set -e; tools=$cache/root; export LD_LIBRARY_PATH=$tools/usr/lib/x86_64-linux-gnu:$tools/lib/x86_64-linux-gnu
        mount -t tmpfs none $NFS_EXPORT/a/nested; mkdir -p $NFS_EXPORT/a/nested/in/side
        $tools/usr/sbin/exportfs -i -o rw,fsid=7,nohide,no_subtree_check,no_root_squash,insecure 127.0.0.1:$NFS_EXPORT/a/nested
        nfs-cold; mount -t tmpfs none $NFS_MOUNT/b/local; mkdir $NFS_MOUNT/b/local/here $TMPDIR/bound
        mount --bind $NFS_MOUNT/c $TMPDIR/bound; set +e; unset LD_LIBRARY_PATH`;
      const views = (direct, ...roots) => quoted(allViews({ direct }, ...roots));
      const tree = plant(['a/nested/covered', 'b/local/covered', 'c/d/e']);
      const cache = `cache=${process.env.REALNFS_CACHE ?? '/var/tmp/realnfs'}`;
      const [prepared, bound, rpcs, direct, plain] = await runSteps(tree, version, [
        `${cache}; ${setUp}`,
        views(true, '/run/tmp/bound'),
        'nfs-rpcs',
        views(true, '/run/mount', '/run/tmp/bound'),
        views(false, '/run/mount', '/run/tmp/bound'),
      ]);
      expect(prepared).toBe('');
      expect(rpcs).not.toContain('READDIR');
      expect(lines(direct).map(JSON.parse)).toEqual(lines(plain).map(JSON.parse));
      expect(bound).toBe(`${lines(plain)[1]}\n`);
      for (const path of ['a/nested/in/side', 'b/local/here']) expect(direct).toContain(path);
    },
    TIMEOUT_MS,
  );
});
