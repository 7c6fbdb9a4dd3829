/** How a user asks for a direct walk, and can tell that it worked; and what such a walk may cost the host and the server. */
import fs from 'node:fs';
import { describe, expect, test as plainTest } from 'vitest';
import { needs, slow, slowfs } from '../support/rigs.js';
import { cli, cliPath, jsonOf, lines, node, run, script } from '../support/run.js';
import { grid, plant, range } from '../support/trees.js';
import { ganesha } from '../support/usernfs.js';

const quick = needs('slowfs');
const test = slow('usernfs');
const server = ganesha();
const widewalk = (...args) => [node, cliPath, ...args];

/** Runs a command in the slow mount, whose server answers too. */
function served(tree, command, { version = '4.1', delay = '0', env = [] } = {}) {
  const inMount = ['sh', '-c', 'cd $SLOWFS_MOUNT && exec env "$@"', 'sh', ...env, ...command];
  return slowfs(tree, inMount, ['-s', version, '-d', delay]);
}

quick('--stats says how the tree was read, and counts the requests that the server counts', async () => {
  const tree = plant(grid(4, 2));
  const { stdout, stderr, counts } = await served(tree, widewalk('du', '-s', '--direct=require', '--stats'), {
    version: '3',
  });
  expect(stdout).toBe((await run(['du', '-s', '.'], { cwd: tree })).stdout);
  expect(lines(stderr)).toEqual([
    expect.stringMatching(/^widewalk: read 21 directories and 52 entries directly from the NFS server in [\d.]+ s$/),
    `widewalk: direct: ${counts.served} requests, 0 directories left to the mount`,
  ]);
});

quick('a root whose mode leaves it to the mount is named, and fails a walk that must be direct', async () => {
  const tree = plant(['odd/a/b', 'plain/c']);
  fs.chmodSync(`${tree}/odd`, 0o070);
  const cause = /because the mode of '.*odd' does not let its owner list it/;
  const alone = await served(tree, widewalk('list', '--direct=require', 'odd'));
  expect([alone.status, alone.stderr]).toEqual([1, expect.stringMatching(cause)]);
  const { status, stdout, stderr } = await served(tree, widewalk('du', '-s', '--direct=require', 'odd', 'plain'));
  expect([status, lines(stdout).length, stderr]).toEqual([0, 2, '']);
  expect((await served(tree, widewalk('list', '--direct', 'odd'))).stderr).toMatch(cause);
});

quick('with many cores a direct walk keeps to one thread, even if one of its roots is left to the mount', async () => {
  const tree = plant(['odd/a/b', 'plain/c']);
  fs.chmodSync(`${tree}/odd`, 0o070);
  const body = `const [os, children] = ['os', 'child_process'].map(process.getBuiltinModule);
    os.availableParallelism = () => 8;
    const { fork } = children;
    let threads = [];
    children.fork = (...args) => {
      const child = fork(...args);
      const send = child.send.bind(child);
      child.send = (message, sent) => (threads.push(...message.orders.flatMap((order) => order.threads ?? [])), send(message, sent));
      return child;
    };
    const { scan } = await import('${new URL('../../dist/index.js', import.meta.url)}');
    const found = [];
    for (const direct of [true, false]) {
      for await (const batch of scan(['odd', 'plain'], { direct }));
      found.push(threads.splice(0));
    }
    console.log(JSON.stringify(found));`;
  expect(await jsonOf(served(tree, [node, '--input-type=module', '-e', body]))).toEqual([[1], [4]]);
});

plainTest('an index whose direct walk is refused leaves nothing behind', async () => {
  const cwd = plant(['t/a']);
  const { status, stderr } = await cli(['index', 't', '-o', 'index', '--direct=require'], { cwd });
  expect([status, stderr.includes('--resume'), fs.readdirSync(cwd)]).toEqual([1, false, ['t']]);
});

plainTest('--stats names a local disk and an index', async () => {
  const cwd = plant(['t/a/b']);
  expect((await cli(['index', 't', '-o', 'index', '--stats'], { cwd })).stderr).toContain('2 entries from local disks');
  const { stderr } = await cli(['list', 't', '--from', 'index', '--stats'], { cwd, env: { WIDEWALK_DIRECT: '1' } });
  expect(stderr).toMatch(/^widewalk: read 2 directories and 2 entries from the index in [\d.]+ s\n$/);
});

quick('WIDEWALK_DIRECT is the default, in the library too, and a flag or an option overrides it', async () => {
  const body = `const methods = [];
    for (const direct of [undefined, false]) await du('.', { direct, onProgress: (progress) => (globalThis.last = progress) }), methods.push(last);
    console.log(JSON.stringify(methods));`;
  const options = { env: ['WIDEWALK_DIRECT=1'] };
  const tree = plant(['a/b']);
  const [direct, mounted] = await jsonOf(served(tree, script(body), options));
  expect(direct).toMatchObject({ method: 'direct', direct: { directories: 2, leftToMount: 0 } });
  expect([mounted.method, mounted.direct]).toEqual(['mount', undefined]);
  const { stderr, counts } = await served(tree, widewalk('list', '--direct', '--no-direct', '--stats'), options);
  expect([counts.served, stderr]).toEqual([0, expect.stringContaining('through the mount')]);
});

plainTest(
  'on a local disk WIDEWALK_DIRECT is quiet, require fails, and a wrong value of either is refused',
  async () => {
    const cwd = plant(['a']);
    expect(await cli(['list'], { cwd, env: { WIDEWALK_DIRECT: '1' } })).toMatchObject({ status: 0, stderr: '' });
    expect(await cli(['list', '--direct=require'], { cwd })).toMatchObject({
      status: 1,
      stdout: '',
      stderr: 'widewalk: A direct walk is required, but the tree is not on NFS\n',
    });
    expect(await cli(['list', '--direct=yes'], { cwd })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('require'),
    });
    const wrong = await cli(['list'], { cwd, env: { WIDEWALK_DIRECT: 'yes' } });
    expect([wrong.status, wrong.stderr]).toEqual([
      2,
      expect.stringContaining("WIDEWALK_DIRECT must be 1 or 0, not 'yes'"),
    ]);
  },
);

quick('many operands overlap, and sorted output keeps their order', async () => {
  const operands = range(60, (at) => `d${(at * 7) % 60}`);
  const tree = plant(operands.flatMap((name) => [`${name}/b`, `${name}/a`]));
  const command = widewalk('list', '--sort', 'name', ...operands.toSpliced(30, 0, 'missing'));
  const { status, stdout, stderr, counts } = await served(tree, command, { delay: '20' });
  expect(lines(stdout)).toEqual(operands.flatMap((name) => [`${name}/a`, `${name}/b`]));
  expect([status, lines(stderr)]).toEqual([1, [expect.stringMatching(/ENOENT.*'missing'/)]]);
  expect(counts.peak_in_flight).toBeGreaterThan(12);
});

slow('slowfs')('setting up may take longer than the timeout', async () => {
  const command = widewalk('list', '--direct', '--timeout', '1', 'a/b');
  const result = await served(plant(['a/b/c/file']), command, { version: '3', delay: '100' });
  expect([result.status, lines(result.stdout).sort()]).toEqual([0, ['a/b/c', 'a/b/c/file']]);
});

slow('slowfs')('a root on an automount that was not mounted at the call is listed directly', async () => {
  // The helper is started first, so that it can be given the table that shows the mount.
  const body = `import { execSync } from 'node:child_process';
    import fs from 'node:fs';
    await du('.');
    const helper = fs.readFileSync('/proc/self/task/' + process.pid + '/children', 'utf8').trim();
    const mounted = fs.readFileSync('/proc/self/mountinfo', 'utf8');
    const waiting = mounted.replace(/^\\d+ (\\d+) \\S+ (.*) - nfs4 .*/m, '9999 $1 0:9999 $2 - autofs map rw');
    for (const [pid, table] of [[helper, mounted], [process.pid, waiting]]) {
      fs.writeFileSync(process.env.TABLES + '/' + pid, table);
      execSync('mount -n --bind $TABLES/' + pid + ' /proc/' + pid + '/mountinfo');
    }
    let method;
    await du(process.env.SLOWFS_MOUNT, { direct: true, onProgress: (progress) => ({ method } = progress) });
    console.log(waiting !== mounted, method);`;
  const { stdout, stderr } = await served(plant(['a/b']), script(body), { env: [`TABLES=${plant([])}`] });
  expect([stdout, stderr]).toEqual(['true direct\n', '']);
});

describe.each(['3', '4.1'])('NFSv%s', (version) => {
  test('require fails with the cause, and prints nothing, when the server cannot be asked', async () => {
    const command = widewalk('list', '--direct=require', server.plant(grid(3, 1)).root);
    const { status, stdout, stderr } = await server.proxied(version, 'refusesConnections', command);
    expect([status, stdout, stderr]).toEqual([1, '', expect.stringMatching(/^widewalk: A direct .*ECONNREFUSED\n$/)]);
  });

  test('a loop of walks, and many operands, share one connection, and leave no reserved port behind', async () => {
    const { root } = server.plant(grid(6, 1));
    const body = `for (let round = 0; round < 40; round++) await glob('*/*', { cwd: '${root}', direct: true });`;
    const operands = widewalk('list', '--direct', ...range(6, (at) => `${root}/0${at}`));
    for (const command of [script(body), operands]) {
      const { stderr, seen } = await server.proxied(version, 'none', command);
      expect([stderr, seen.ports.length, seen.listed >= 42]).toEqual(['', 1, true]);
    }
    const sockets = lines((await server.mounted(version, ['cat', '/proc/net/tcp'])).stdout).slice(1);
    const reservedStates = sockets
      .map((line) => line.trim().split(/[ :]+/))
      .filter(([, , port]) => parseInt(port, 16) < 1024);
    // 0A is LISTEN, for portmap; TIME_WAIT would be 06.
    expect(reservedStates.filter(([, , port, , , state]) => state !== '0A' && port !== '006F')).toEqual([]);
  });

  test('many operands are asked for at once, and sorted output keeps their order', async () => {
    const names = range(60, (at) => `d${(at * 7) % 60}`);
    const { root } = server.plant(names.map((name) => `${name}/file`));
    const command = widewalk('list', '--direct=require', '--sort', 'name', ...names.map((name) => `${root}/${name}`));
    const { stdout, stderr, seen } = await server.proxied(version, 'answersSlowly', command);
    expect([stderr, lines(stdout), seen.ports.length]).toEqual(['', names.map((name) => `${root}/${name}/file`), 1]);
    expect(seen.peakListings).toBeGreaterThan(4);
  });

  test('the window needs no threads, and a given concurrency caps it', async () => {
    const { root } = server.plant(range(200, (at) => `${at}/`));
    const peakOf = async (...args) => {
      const command = ['env', 'WIDEWALK_MAX_THREADS=8', ...widewalk('list', '--count', '--direct', root, ...args)];
      const { stdout, seen } = await server.proxied(version, 'answersSlowly', command);
      expect([stdout, seen.listed]).toEqual(['200\n', 201]);
      return seen.peakListings;
    };
    expect(await peakOf()).toBeGreaterThan(20);
    expect(await peakOf('--concurrency', '5')).toBeLessThanOrEqual(5);
  });

  test('a directory that is listed after its timeout changes no result', async () => {
    const { root } = server.plant(['victim/late', ...range(60, (at) => `z${at}/file`)]);
    const flags = ['--timeout', '2', '--max-directories-per-second', '12', '--type', 'f'];
    const { stdout, stderr } = await server.proxied(
      version,
      'answersVictimLate',
      widewalk('list', '--direct', root, ...flags),
    );
    expect(lines(stderr)[0]).toMatch(/ETIMEDOUT.*victim'$/);
    expect(lines(stdout).sort()).toEqual(range(60, (at) => `${root}/z${at}/file`).sort());
  });
});

test('requests that time out hold no thread, so the helper and its connection stay', async () => {
  const { root } = server.plant(['hangs/', 'sound/file', ...range(40, (at) => `hangs/${at}/victim/`)]);
  const body = `const codes = [];
    const options = { direct: 'require', timeout: 2000, onError: ({ code }) => codes.push(code) };
    for (const name of ['hangs', 'sound']) await du('${root}/' + name, options);
    console.log(codes.length, ...new Set(codes));`;
  const { stdout, stderr, seen } = await server.proxied('3', 'hangsOnOne', script(body));
  expect([stdout, stderr, seen.ports.length]).toEqual(['40 ETIMEDOUT\n', '', 1]);
});

test('NFSv4 is asked only for the attributes that the plan reads', async () => {
  const { root } = server.plant(['a/b']);
  const counts = [];
  for (const command of [['list'], ['du'], ['list', '--stat', '--json']]) {
    const { seen } = await server.proxied('4.1', 'none', widewalk(...command, '--direct', root));
    counts.push(seen.attributeCount);
  }
  expect(counts).toEqual([6, 10, 14]);
});

test('a mount source without a slash names a directory of the server', async () => {
  const { root } = server.plant(['a/b']);
  const body = `sed 's,127.0.0.1:/tree,127.0.0.1:tree,' /proc/$$/mountinfo >/run/table-$$ && grep -q 1:tree /run/table-$$ &&
    mount -n --bind /run/table-$$ /proc/$$/mountinfo && exec "$@"`;
  const result = await server.mounted('4.1', [
    'sh',
    '-c',
    body,
    'sh',
    ...widewalk('list', '--count', '--direct=require', root),
  ]);
  expect(result).toMatchObject({ status: 0, stdout: '2\n', stderr: '' });
});
