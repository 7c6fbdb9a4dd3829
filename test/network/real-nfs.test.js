import fs from 'node:fs';
import { expect } from 'vitest';
import { needs, realnfs, slow } from '../support/rigs.js';
import { checkout, cliPath, lines, node } from '../support/run.js';
import { emptyDirectory, grid, plant, range } from '../support/trees.js';

/** Emulation is slow, so the longest of these run only on request. */
const test = slow('realnfs');
const thorough = process.env.ALL_NFS_TESTS ? needs('realnfs') : () => {};
const TIMEOUT_MS = 900_000;

const program = `${emptyDirectory()}/count.js`;
fs.writeFileSync(
  program,
  `import('${checkout}/dist/index.js').then(async ({ walk, scan }) => {
    let count = 0;
    if (process.argv[2] === 'walk') for await (const [, , files] of walk(process.argv[3])) count += files.length;
    else for await (const batch of scan(process.argv[3], { stat: true, types: 'file' })) count += batch.length;
    console.log(count);
  });`,
);
const PRELUDE = `widewalk() { '${node}' '${cliPath}' "$@"; }; cd /`;
const COMMANDS = {
  walk: `'${node}' ${program} walk $ROOT`,
  scan: `'${node}' ${program} scan $ROOT`,
  list: 'widewalk list $ROOT --type f --count',
  glob: "widewalk glob '**/*.dat' --cwd $ROOT --count",
  du: 'widewalk du -s --inodes $ROOT | cut -f1',
  find: 'find $ROOT -type f | wc -l',
  trusting: 'widewalk list $ROOT --type f --count --trust-cache',
};

/**
 * Runs each command on a cold mount. Gives what it printed and the RPCs that it cost.
 * Attributes last 3 seconds by default, which a busy host's emulator can take between a listing and its stats.
 */
async function measure(tree, options, runs, kernel) {
  const steps = runs.map(([name, below]) => `nfs-cold; ROOT=$NFS_MOUNT/${below}; ${COMMANDS[name]}; nfs-rpcs`);
  const { stdout, stderr } = await realnfs(tree, `${options},acregmin=60`, `${PRELUDE}; ${steps.join('; ')}`, kernel);
  expect(stderr).toBe('');
  const output = lines(stdout);
  return runs.map(([name], at) => ({
    name,
    count: Number(output[2 * at]),
    rpcs: Number(/rpcs=(\d+)/.exec(output[2 * at + 1])[1]),
  }));
}

const files = (directory, count) => range(count, (index) => `${directory}/file-${index}.dat`);
const pair = [...files('two/a', 5000), ...files('two/b', 5000)];

function expectFew(results, count, limit) {
  for (const result of results) {
    expect(result.count).toBe(result.name === 'du' ? count.inodes : count.files);
    expect(result.rpcs, result.name).toBeLessThanOrEqual(result.name === 'du' ? 60 : limit);
  }
}

test(
  'NFSv3: two directories of 5,000 files take few RPCs, and an automount is left alone',
  async () => {
    const tree = plant(pair);
    expectFew(
      await measure(tree, 'vers=3', [
        ['list', 'two'],
        ['du', 'two'],
      ]),
      { files: 10_000, inodes: 10_003 },
      40,
    );
    // debugfs mounts tracefs on its directory `tracing` when that is opened.
    const mounted = 'grep -c tracefs /proc/mounts';
    const listing = (flags) => `widewalk list --stat --max-depth 2 ${flags} $TMPDIR >/dev/null 2>&1; ${mounted}`;
    const { stdout } = await realnfs(
      plant(['f']),
      'vers=3',
      `${PRELUDE}; mount -t debugfs none $TMPDIR; ${['-x', '--exclude tracing', ''].map(listing).join('; ')}`,
    );
    expect(stdout).toBe('0\n0\n1\n');
  },
  TIMEOUT_MS,
);

for (const [kernel, version, limit] of [
  ['6.1', 'vers=4.1', 40],
  ['6.1', 'vers=3', 22],
  ['6.12', 'vers=4.1', 19],
]) {
  test(
    `${version} on Linux ${kernel}: names and types of 10,000 files take at most ${limit} RPCs`,
    async () => {
      const runs = ['walk', 'list', 'glob'].map((name) => [name, 'two']);
      expectFew(await measure(plant(pair), version, runs, kernel), { files: 10_000 }, limit);
    },
    TIMEOUT_MS,
  );
}

test(
  'NFSv3: nested exports, which look alike until they are entered, are all summed',
  async () => {
    const body = `${PRELUDE}; set -e
    tools=${process.env.REALNFS_CACHE ?? '/var/tmp/realnfs'}/root
    export PATH=$PATH:/usr/sbin:/sbin:$tools/usr/sbin LD_LIBRARY_PATH=$tools/usr/lib/x86_64-linux-gnu:$tools/lib/x86_64-linux-gnu
    insmod $(find $tools -name 'loop.ko*')
    umount $NFS_MOUNT
    exportfs -i -o rw,fsid=0,crossmnt,no_root_squash,no_subtree_check,insecure 127.0.0.1:$NFS_EXPORT
    for n in 1 2; do
      truncate -s 32M $TMPDIR/$n; mkfs.ext4 -q $TMPDIR/$n; mount -o loop $TMPDIR/$n $NFS_EXPORT/$n
      head -c 10M /dev/zero > $NFS_EXPORT/$n/f
      exportfs -i -o rw,fsid=$n,nohide,no_root_squash,no_subtree_check,insecure 127.0.0.1:$NFS_EXPORT/$n
    done
    cold() { umount -R $NFS_MOUNT 2>/dev/null || true; nfs-cold; }
    cold; widewalk du -sb $NFS_MOUNT | cut -f1
    cold; widewalk du -sb $NFS_MOUNT/* | cut -f1
    cold; widewalk list -L --type f --count $NFS_MOUNT`;
    const { stdout, stderr } = await realnfs(plant(['1/', '2/']), 'vers=3', body);
    expect([lines(stdout), stderr]).toEqual([['20971520', '10485760', '10485760', '2'], '']);
  },
  TIMEOUT_MS,
);

for (const version of ['vers=3', 'vers=4.1']) {
  thorough(
    `${version}: every view takes few RPCs`,
    async () => {
      const views = ['walk', 'scan', 'list', 'du'];
      const runs = [
        ...views.map((name) => [name, 'two']),
        ...views.slice(0, 3).map((name) => [name, 'one']),
        ...['find', 'list', 'trusting'].map((name) => [name, 'small']),
      ];
      const results = await measure(
        plant([...pair, ...files('one', 50_000), ...grid(16, 3).map((path) => `small/${path}`)]),
        version,
        runs,
      );
      console.log(version, results.map(({ name, rpcs }) => `${name}=${rpcs}`).join(' '));
      expectFew(results.slice(0, 4), { files: 10_000, inodes: 10_003 }, 40);
      expectFew(results.slice(4, 7), { files: 50_000 }, 60);
      const [find, list, trusting] = results.slice(7);
      expect(list.rpcs).toBeLessThanOrEqual(find.rpcs);
      expect(trusting.rpcs).toBeLessThan(find.rpcs * 0.7);
      expect([list.count, trusting.count]).toEqual([768, 768]);
    },
    TIMEOUT_MS,
  );
}

for (const options of ['vers=3', 'vers=3,nordirplus', 'vers=4.1,nordirplus']) {
  thorough(
    `${options}: results are the server's, and a grown file shows once the cache has expired`,
    async () => {
      const view = (root) => `(cd ${root}; widewalk list --stat --type f --sort name)`;
      const body = `${PRELUDE}; ${view('$NFS_MOUNT')} > $TMPDIR/before; cmp $TMPDIR/before <(${view('$NFS_EXPORT')}) && echo same
      cmp <(cd $NFS_MOUNT; widewalk list | sort) <(cd $NFS_EXPORT; find . -mindepth 1 | sort) && echo same
      echo grown >> $NFS_EXPORT/a/file-1500.dat; sleep 7; ${view('$NFS_MOUNT')} | grep -v '^0' | cut -f1,3`;
      const { stdout } = await realnfs(
        plant([...files('a', 2000), ...grid(3, 2), 'l -> a']),
        `${options},acregmax=6`,
        body,
      );
      expect(stdout).toBe('same\nsame\n6\t./a/file-1500.dat\n');
    },
    TIMEOUT_MS,
  );
}

thorough(
  'when the traffic is cut, a timeout ends the walk; without one it goes on when the traffic is back',
  async () => {
    const cutDuring = (
      flags,
    ) => `nfs-cold; widewalk list $NFS_MOUNT --max-directories-per-second 40 ${flags} >$TMPDIR/out 2>$TMPDIR/err &
    until [ "$(wc -l <$TMPDIR/out)" -gt 100 ]; do sleep 0.1; done 2>/dev/null; nfs-cut`;
    const body = `${PRELUDE}; ${cutDuring('--timeout 3')}; wait $!; echo "exit $?"; grep -c -m1 ETIMEDOUT $TMPDIR/err; nfs-mend; sleep 20; rm $TMPDIR/out
    ${cutDuring('')}; sleep 15; nfs-mend; wait $!; echo "exit $?"; wc -l <$TMPDIR/out; grep -c -m1 'has not answered' $TMPDIR/err`;
    const { stdout } = await realnfs(plant(grid(16, 3)), 'vers=3', body);
    expect(lines(stdout)).toEqual(['exit 1', '1', 'exit 0', '1040', '1']);
  },
  TIMEOUT_MS,
);

test(
  'NFSv3: a refresh lists only its sample and what has changed, and finds a file made on the server a moment before',
  async () => {
    const body = `${PRELUDE}; set -e
    nfs-cold; widewalk index $NFS_MOUNT --no-stat -o $TMPDIR/i 2>&1; nfs-rpcs
    nfs-cold; widewalk index $NFS_MOUNT --no-stat -o $TMPDIR/i 2>&1; nfs-rpcs
    touch $NFS_EXPORT/d7/fresh
    widewalk index $NFS_MOUNT --no-stat -o $TMPDIR/i 2>&1
    widewalk glob --from $TMPDIR/i --cwd $NFS_MOUNT '*/fresh'`;
    const { stdout, stderr } = await realnfs(plant(range(20).flatMap((at) => files(`d${at}`, 5000))), 'vers=3', body);
    expect(stderr, stdout).toBe('');
    const [, first, told, second, , found] = lines(stdout);
    const listings = (line) =>
      [...line.matchAll(/READDIR\w*=(\d+)/gi)].reduce((sum, [, count]) => sum + Number(count), 0);
    const sampled = 21 - Number(/of which (\d+) reused/.exec(told)[1]);
    expect(sampled).toBeLessThanOrEqual(2);
    expect(listings(first)).toBeGreaterThan(100);
    expect(listings(second), stdout).toBeLessThanOrEqual(sampled * Math.ceil(listings(first) / 20));
    expect(found).toBe('d7/fresh');
  },
  TIMEOUT_MS,
);
