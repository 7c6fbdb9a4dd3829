import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { test } from 'vitest';
import { checkout, run } from './run.js';
import { emptyDirectory } from './trees.js';

const SLOWFS = `${checkout}/test/rigs/slowfs`;
const ODDFS = `${checkout}/test/rigs/oddfs`;
const REALNFS = `${checkout}/test/rigs/realnfs`;
export const PANDAS_PYTHON = process.env.PANDAS_PYTHON ?? 'python3';

const succeeds = (command, ...args) => spawnSync(command, args).status === 0;
const installed =
  (program, source = `Debian's ${program}`) =>
  () =>
    succeeds('sh', '-c', `command -v ${program}`) ? undefined : `${program} is not installed (${source})`;

/** Each gives the reason why its rig cannot run here, if it cannot. */
const OBSTACLES = {
  slowfs: () =>
    succeeds(SLOWFS, emptyDirectory(), 'true') ? undefined : 'slowfs needs root, /dev/fuse and a C compiler',
  oddfs: () => (succeeds(ODDFS, '{}', 'true') ? undefined : 'oddfs needs root, /dev/fuse and Python'),
  root: () => (process.getuid() === 0 ? undefined : 'changing the user needs root'),
  mounts: () =>
    succeeds('unshare', '-m', 'mount', '-t', 'tmpfs', 'none', emptyDirectory()) ? undefined : 'mounting needs root',
  realnfs: () =>
    process.getuid() === 0 &&
    ['', '-6.1'].every((kernel) => fs.existsSync(`${process.env.REALNFS_CACHE ?? '/var/tmp/realnfs'}${kernel}/vmlinuz`))
      ? undefined
      : 'realnfs is not set up; as root on Debian 12, run .ci/run',
  usernfs: () =>
    process.getuid() === 0 && fs.existsSync(`${process.env.USERNFS_CACHE ?? '/var/tmp/usernfs'}/ready`)
      ? undefined
      : 'usernfs is not set up; as root on Debian 12, run .ci/run',
  bun: installed('bun', '.ci/run puts it in place'),
  redis: installed('redis-server'),
  chromium: installed('chromium'),
  git: installed('git'),
  rsync: installed('rsync'),
  zsh: installed('zsh'),
  fish: installed('fish'),
  acl: installed('setfacl', "Debian's acl"),
  pandas: () =>
    succeeds(PANDAS_PYTHON, '-c', 'import pandas, fastparquet, pyarrow')
      ? undefined
      : 'PANDAS_PYTHON must name a Python with pandas, fastparquet and pyarrow (.ci/run makes one)',
  ncdu: installed('ncdu'),
  strace: installed('strace'),
  script: installed('script', "Debian's bsdutils"),
};

/** A `test` that needs these rigs. Without one it is skipped with the reason, except in CI, where it fails. */
export function needs(...rigs) {
  const reason = rigs.map((rig) => OBSTACLES[rig]()).find(Boolean);
  if (reason && !process.env.CI) process.stderr.write(`Skipping some tests: ${reason}\n`);
  const unavailable = ({ skip }) => {
    if (process.env.CI) throw new Error(`A skip is a failure in CI: ${reason}`);
    skip(reason);
  };
  // oxlint-disable-next-line vitest/expect-expect, vitest/valid-title -- both are the caller's
  return (name, body, timeout) => test(name, reason ? unavailable : body, timeout);
}

/** As `needs`, for a test that takes long. `.ci/run` asks for these. */
export function slow(...rigs) {
  // oxlint-disable-next-line vitest/expect-expect, vitest/valid-title, vitest/no-disabled-tests -- both are the caller's
  return process.env.SLOW_TESTS || process.env.ALL_NFS_TESTS ? needs(...rigs) : (name) => test.skip(name, () => {});
}

/** The command runs in the mount of a tree that is given as oddfs's manual says. */
export function oddfs(tree, command) {
  return run([ODDFS, JSON.stringify(tree), 'sh', '-c', 'cd $ODDFS_MOUNT && exec "$@"', 'sh', ...command]);
}

export function slowfsCommand(tree, command, flags = ['-d', '1']) {
  return [SLOWFS, ...flags, tree, ...command];
}

function withCounts(result, rig) {
  const [summary] = new RegExp(`^${rig}: \\w+=.*\n`, 'm').exec(result.stderr) ?? [''];
  const counts = Object.fromEntries(
    [...summary.matchAll(/(\w+)=([\d.]+)/g)].map(([, key, value]) => [key, Number(value)]),
  );
  return { ...result, stderr: result.stderr.replace(summary, ''), counts };
}

/** The command finds the mount in $SLOWFS_MOUNT. */
export async function slowfs(tree, command, flags) {
  return withCounts(await run(slowfsCommand(tree, command, flags)), 'slowfs');
}

export async function realnfs(tree, options, shellCommand, kernel = '6.12', flags = []) {
  const result = await run([REALNFS, ...flags, '-k', kernel, '-o', options, tree, shellCommand], { cwd: checkout });
  // The rig's notice belongs in the log, not in what the command printed.
  const [notice] = /^realnfs: .* booting again\n/.exec(result.stderr) ?? [''];
  process.stderr.write(notice);
  return withCounts({ ...result, stderr: result.stderr.slice(notice.length) }, 'realnfs');
}
