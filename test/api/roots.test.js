/** A root means what it means to the kernel in the calling process, at the moment of the call. */
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { glob } from '../../dist/index.js';
import { needs, slow, slowfs } from '../support/rigs.js';
import { cli, jsonOf, node, run, script, shell, stagedPackage, unprivilegedCli, view, VIEWS } from '../support/run.js';
import { nest, plant, range } from '../support/trees.js';

const AS_NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];

describe.each([
  ['locally', {}, []],
  ['through the helper', { timeout: 60_000 }, ['--timeout', '60']],
])('%s', (_, options, flags) => {
  needs('root')('a relative root needs no right to search the directories above', async () => {
    const base = plant(['closed/open/d/f = 10']);
    fs.chmodSync(`${base}/closed`, 0o700);
    const inside = (command) => run([...AS_NOBODY, ...command], { cwd: `${base}/closed/open` });
    const command = async (...args) =>
      (await inside([node, `${stagedPackage}/dist/cli.cjs`, ...args, ...flags])).stdout;
    for (const name of VIEWS)
      expect(await jsonOf(inside(view(name, 'd', options))), name).toMatchObject({ files: 1, errors: [] });
    expect(
      await Promise.all([command('list', '--sort=name'), command('du', '-sb', 'd'), command('glob', 'd/*')]),
    ).toEqual(['./d\n./d/f\n', '10\td\n', 'd/f\n']);
    expect(JSON.parse(await command('report', '--json'))).toMatchObject({ complete: true, total: { files: 1 } });
  });

  test('a glob in either case passes through a directory that may not be listed', async () => {
    const base = plant(['home/me/A.JPG']);
    fs.chmodSync(`${base}/home`, 0o111);
    const found = await unprivilegedCli(['glob', '-i', 'home/me/*.jpg', '--cwd', base, ...flags]);
    expect(found).toMatchObject({ status: 0, stdout: 'home/me/A.JPG\n', stderr: '' });
    const absolute = await unprivilegedCli(['glob', '-i', `${base}/home/me/*.jpg`, ...flags]);
    expect(absolute).toMatchObject({ status: 0, stdout: `${base}/home/me/A.JPG\n` });
    // In another case, it cannot be shown to be absent.
    expect(await unprivilegedCli(['glob', '-i', 'home/ME/*', '--cwd', base, ...flags])).toMatchObject({ status: 1 });
  });

  test('a missing cwd is named, and / is spelled /', async () => {
    for (const pattern of ['**', 'a/*', 'a']) {
      await expect(glob(pattern, { ...options, cwd: 'nope' })).rejects.toMatchObject({ code: 'ENOENT', path: 'nope' });
    }
    expect(await glob('/', { ...options, onlyDirectories: true })).toEqual(['/']);
  });

  test('.. in cwd is what the kernel takes it for', async () => {
    const base = plant(['real/deep/', 'real/right', 'link -> real/deep']);
    expect(await glob('r*', { ...options, cwd: `${base}/link/..`, absolute: true })).toEqual([`${base}/real/right`]);
  });

  test('a working directory beyond PATH_MAX, and a root that is a descriptor', async () => {
    const name = 'n'.repeat(255);
    const body = `process.chdir('${nest(20, name)}'); for (let at = 0; at < 20; at++) process.chdir('${name}');
      console.log(await glob('*', ${JSON.stringify(options)}), (await du('.', ${JSON.stringify(options)})).total.files);`;
    expect((await run(script(body))).stdout).toBe("[ 'leaf' ] 1\n");
    expect((await run(shell(`widewalk list /dev/fd/7 ${flags.join(' ')} 7<${plant(['f'])}`))).stdout).toBe(
      '/dev/fd/7/f\n',
    );
  });

  test('a root that may be listed but not searched gives its names', async () => {
    const root = plant(['f']);
    fs.chmodSync(root, 0o444);
    expect(await unprivilegedCli(['list', root, ...flags])).toMatchObject({ status: 0, stdout: `${root}/f\n` });
  });

  test('more roots than can be held open', async () => {
    const cwd = plant(range(300, (index) => `${index}/a/f = 1`));
    const { stdout } = await run(shell(`ulimit -n 128; widewalk du -sbc * ${flags.join(' ')} | tail -1`), { cwd });
    expect(stdout).toBe('300\ttotal\n');
    expect((await cli(['list', '--count', ...flags, '1', '2'], { cwd })).stdout).toBe('4\n');
  });
});

const tree = plant(range(20, (index) => `t/a/${index}/x/f`));

slow('slowfs')('a network root that is unmounted loses nothing, however it is spelled', async () => {
  for (const root of ['.', '$SLOWFS_MOUNT/t', '/proc/self/cwd']) {
    const command = view('du', 'ROOT', {}, 'umount -l $SLOWFS_MOUNT');
    const result = slowfs(tree, [
      ...shell(`cd $SLOWFS_MOUNT; exec "\${@/ROOT/${root.replaceAll('/', '\\/')}}"`),
      'bash',
      ...command,
    ]);
    expect(await jsonOf(result), root).toMatchObject({ files: 20, errors: [], complete: true });
  }
});

needs('slowfs')('a new helper refuses a root that is no longer the same', async () => {
  const killHelper =
    'for p in $(cat /proc/$PPID/task/*/children); do grep -qs ^widewalk-helper /proc/$p/cmdline && kill -9 $p; done; true';
  const command = view('scan', 'ROOT', {}, `umount -l $SLOWFS_MOUNT; ${killHelper}`);
  const summary = await jsonOf(slowfs(tree, [...shell('exec "${@/ROOT/$SLOWFS_MOUNT}"'), 'bash', ...command]));
  expect(summary).toMatchObject({ vanished: 0, errors: [[expect.stringMatching(/slowfs-\w+$/), 'ESTALE']] });
});

needs('slowfs')('no root on a dead mount blocks the calling thread', async () => {
  const base = plant([]);
  const body = `
    process.chdir(process.env.SLOWFS_MOUNT + '/t');
    process.getBuiltinModule('fs').symlinkSync(process.env.SLOWFS_MOUNT + '/t/a', '${base}/link');
    process.kill(process.ppid, 'SIGSTOP');
    const timedOut = (root) => du(root, { timeout: 300 }).catch((error) => error.code);
    console.log((await Promise.all(['a/1', process.env.SLOWFS_MOUNT + '/t/a/2', '${base}/link/3'].map(timedOut))).join());
    process.kill(process.ppid, 'SIGCONT');`;
  expect((await slowfs(tree, script(body))).stdout).toBe('ETIMEDOUT,ETIMEDOUT,ETIMEDOUT\n');
});
