/** Hosts with many cores and little room: limits, quotas, and a /proc or working directory that is not as usual. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { find } from '../support/oracles.js';
import { needs, slowfs } from '../support/rigs.js';
import { lines, node, run, script, shell, stagedPackage } from '../support/run.js';
import { emptyDirectory, grid, plant } from '../support/trees.js';

const root = plant(grid(16, 2));
const scratch = emptyDirectory();
const CLI = `'${node}' '${stagedPackage}/dist/cli.cjs'`;

/** A process with this preload sees eight cores, finds every walk long, and prints how many workers it started. */
const EIGHT_CORES = `${scratch}/eight-cores.cjs`;
fs.writeFileSync(
  EIGHT_CORES,
  `require('os').availableParallelism = () => 8;
  const uptime = process.uptime;
  process.uptime = () => uptime() * 100;
  let workers = 0;
  process.on('worker', () => workers++);
  process.on('exit', () => console.log('workers', workers));`,
);

async function countWorkers(setUp, args = 'du -s --inodes', wrapper = []) {
  const body = `${setUp}; cd ${root}; exec '${node}' -r ${EIGHT_CORES} '${stagedPackage}/dist/cli.cjs' ${args}`;
  const { status, stdout, stderr } = await run([...wrapper, ...shell(body)]);
  const [, output, workers] = /^(.*)workers (\d+)\n$/s.exec(stdout) ?? [];
  return { status, output, workers: Number(workers), stderr };
}

const SUM = { status: 0, output: '785\t.\n' };

test('a long walk on eight cores starts seven workers', async () => {
  expect(await countWorkers('true')).toEqual({ ...SUM, workers: 7, stderr: '' });
});

test.each([
  ['ulimit -v 3000000', 1, 6],
  ['ulimit -v 1433600', 0, 0],
  ['ulimit -n 128', 1, 3],
  ['export WIDEWALK_MAX_THREADS=2', 2, 2],
])('after %s the sum comes on %i to %i workers', async (limit, fewest, most) => {
  for (const flags of ['', '--workers 16']) {
    const { workers, stderr, ...result } = await countWorkers(limit, `du -s --inodes ${flags}`);
    expect([result, workers >= fewest && workers <= most], `${workers} workers`).toEqual([SUM, true]);
    // Only those who asked for the threads are warned.
    const warnings = flags && limit.startsWith('ulimit') ? [expect.stringContaining(limit.slice(0, 9))] : null;
    expect(stderr.match(/WIDEWALK_FEWER_THREADS.*/g)).toEqual(warnings);
  }
});

test('without room for a thread, the calling thread writes the same Parquet file', async () => {
  const write = (setUp, name) => countWorkers(setUp, `list --sort name --workers 0 -o ${scratch}/${name}.parquet`);
  expect(await write('true', 'roomy')).toMatchObject({ status: 0, workers: 1 });
  expect(await write('ulimit -v 1433600', 'tight')).toMatchObject({ status: 0, workers: 0, stderr: '' });
  expect(fs.readFileSync(`${scratch}/tight.parquet`)).toEqual(fs.readFileSync(`${scratch}/roomy.parquet`));
});

for (const [version, files] of Object.entries({
  2: 'echo 0::/a/b >self; mkdir -p a/b; echo max 100000 >a/b/cpu.max; echo 250000 100000 >a/cpu.max',
  1: 'echo 3:cpu,cpuacct:/a >self; mkdir -p cpu,cpuacct/a; cd cpu,cpuacct; echo -1 >a/cpu.cfs_quota_us; echo 250000 >cpu.cfs_quota_us; echo 100000 | tee cpu.cfs_period_us >a/cpu.cfs_period_us',
})) {
  needs('mounts')(`threads follow a CPU quota of control groups v${version}`, async () => {
    const setUp = `set -e; mount -t tmpfs none /sys/fs/cgroup; cd /sys/fs/cgroup; ${files}
      mount --bind /sys/fs/cgroup/self /proc/$$/cgroup`;
    expect(await countWorkers(setUp, undefined, ['unshare', '-m'])).toEqual({ ...SUM, workers: 2, stderr: '' });
  });
}

test("the helper is as nice as its host, and in the host's scheduling group", async () => {
  const body = `
    import fs from 'node:fs';
    await du('${root}', { timeout: 60000 });
    for (const id of [process.pid, fs.readFileSync('/proc/self/task/' + process.pid + '/children', 'utf8').trim()]) {
      const fields = fs.readFileSync('/proc/' + id + '/stat', 'utf8').split(') ')[1].split(' ');
      console.log('session', fields[3], 'nice', fields[16]);
    }`;
  const [host, helper] = lines((await run(['nice', '-n', '19', ...script(body)])).stdout);
  expect([helper, host]).toEqual([host, expect.stringMatching(/nice 19$/)]);
});

const EXECUTORS = ['', '--workers 2', '--timeout 60', '--backend node'];

test.each(EXECUTORS)('in a deleted working directory, list %s gives what find gives', async (flags) => {
  const { stdout, ...rest } = await run(shell(`cd ${emptyDirectory()}; rmdir $PWD; widewalk list ${root} ${flags}`));
  expect([lines(stdout).sort(), rest]).toEqual([find(root), { status: 0, signal: null, stderr: '' }]);
});

for (const flags of EXECUTORS) {
  needs('mounts')(`where /proc cannot be read, list ${flags} gives what find gives`, async () => {
    const body = `mount -t tmpfs -o mode=000 none /proc; cd ${root}
      setpriv --reuid=65534 --regid=65534 --clear-groups ${CLI} list --count ${flags}`;
    expect(await run(['unshare', '-m', ...shell(body)])).toMatchObject({ status: 0, stdout: '784\n' });
  });
}

needs('slowfs')("with the /proc of an outer pid namespace, the helper opens its host's directory", async () => {
  // In the outer namespace, the host's number is that of a shell which has another tree open on every descriptor.
  const decoy = plant(['decoy']);
  const body = `for fd in $(seq 10 40); do eval "exec $fd<${decoy}"; done
    (for fd in $(seq 10 40); do eval "exec $fd<&-"; done; cd $SLOWFS_MOUNT; unshare -pf ${CLI} list --count); true`;
  const command = ['unshare', '-pf', '--mount-proc', ...shell(body)];
  expect(await slowfs(root, command)).toMatchObject({ status: 0, stdout: '784\n' });
});

needs('slowfs')(
  'without room for a helper, a network mount is walked on one thread, and a timeout is refused',
  async () => {
    const du = `timeout 60 setpriv --reuid 61078 --regid 61078 --clear-groups prlimit --nproc=13 ${CLI} du -s --inodes`;
    const { stdout, stderr } = await slowfs(root, shell(`cd $SLOWFS_MOUNT; ${du}; ${du} --timeout 9; echo $?`), [
      '-n',
      '-d',
      '0',
    ]);
    expect(stdout).toBe('785\t.\n1\n');
    expect(stderr).toMatch(/FEWER_THREADS.*ulimit -u.*a timeout needs a helper process/s);
  },
);
