import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { test } from 'vitest';
import { checkout, run } from './run.js';
import { emptyDirectory } from './trees.js';

const SLOWFS = `${checkout}/test/rigs/slowfs`;
const REALNFS = `${checkout}/test/rigs/realnfs`;

const succeeds = (command, ...args) => spawnSync(command, args).status === 0;
const installed =
  (program, name = program) =>
  () =>
    succeeds('sh', '-c', `command -v ${program}`) ? undefined : `${program} is not installed (Debian's ${name})`;

/** Each gives the reason why its rig cannot run here, if it cannot. */
const OBSTACLES = {
  slowfs: () =>
    succeeds(SLOWFS, emptyDirectory(), 'true') ? undefined : 'slowfs needs root, /dev/fuse and a C compiler',
  mounts: () =>
    succeeds('unshare', '-m', 'mount', '-t', 'tmpfs', 'none', emptyDirectory()) ? undefined : 'mounting needs root',
  realnfs: () =>
    process.getuid() === 0 && fs.existsSync(`${process.env.REALNFS_CACHE ?? '/var/tmp/realnfs'}/vmlinuz`)
      ? undefined
      : 'realnfs is not set up; as root on Debian 12, run test/rigs/realnfs test/rigs true',
  redis: installed('redis-server'),
  ncdu: installed('ncdu'),
  strace: installed('strace'),
  script: installed('script', 'bsdutils'),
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

export async function realnfs(tree, options, shellCommand) {
  return withCounts(await run([REALNFS, '-o', options, tree, shellCommand], { cwd: checkout }), 'realnfs');
}
