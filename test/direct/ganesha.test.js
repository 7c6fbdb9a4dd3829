/** `direct` against NFS-Ganesha. The mount is a stand-in: the server's own disk, which the mount table calls NFS. */
import fs from 'node:fs';
import { describe, expect, test as plainTest } from 'vitest';
import { allViews, awkwardTrees, plantAwkward } from '../support/awkward.js';
import { needs, slow } from '../support/rigs.js';
import { cli, cliPath, lines, node, run, script, stagedPackage } from '../support/run.js';
import { emptyDirectory, grid, nest, plant, range } from '../support/trees.js';
import { AS_NOBODY, ganesha } from '../support/usernfs.js';

const quick = needs('usernfs');
const test = slow('usernfs');
const server = ganesha();
const strictServer = ganesha('PrivilegedPort = true;');
/** Sees changes that are made on its disk. */
const uncachedServer = ganesha('Attr_Expiration_Time = 0;');
const verifyingServer = ganesha('UseCookieVerifier = true; Attr_Expiration_Time = 0;');
const widewalk = (...args) => [node, `${stagedPackage}/dist/cli.cjs`, ...args];
const sorted = ({ stdout }) => lines(stdout).sort();
const found = async ({ disk, root }) => sorted(await run(['find', disk, '-mindepth', '1', '-printf', `${root}/%P\n`]));

const HUGE = 100_000;
let huge;

function expectOneWarning({ stderr }, cause) {
  expect(lines(stderr).filter((line) => !line.includes('--trace-warnings'))).toEqual([expect.stringMatching(cause)]);
}

describe.each(['3', '4.1'])('NFSv%s', (version) => {
  for (const [who, user] of Object.entries({ root: [], nobody: AS_NOBODY })) {
    test(`every call answers as it does through the mount, for ${who}`, async () => {
      for (const [at, tree] of awkwardTrees(4).entries()) {
        const isGuarded = at % 2 === 1;
        const given = { followSymlinks: at % 4 >= 2, trustCache: at % 3 === 0 };
        const { disk, root } = server.plant([]);
        const directories = plantAwkward(tree, disk, isGuarded);
        const plain = await server.mounted(version, [...user, ...allViews({ ...given, root })]);
        const direct = await server.proxied(version, 'none', [...user, ...allViews({ ...given, root, direct: true })]);
        expect(direct.stderr).toBe('');
        expect(JSON.parse(direct.stdout).answers).toEqual(JSON.parse(plain.stdout).answers);
        // Five calls list the root and `wide`. All but the glob list every other directory that is open to them.
        expect(direct.seen.listed).toBeGreaterThanOrEqual(5 * 2 + (isGuarded ? 0 : 4 * (directories - 2)));
      }
    });
  }

  test('a directory that may be read but not searched has its names listed', async () => {
    const { disk, root } = server.plant(['file', 'closed/f', 'closed/g']);
    fs.chmodSync(`${disk}/closed`, 0o744);
    const result = await server.mounted(version, [...AS_NOBODY, ...widewalk('list', '--direct', '--count', root)]);
    expect(result).toMatchObject({ status: 0, stdout: '4\n', stderr: '' });
  });

  test('every command that walks agrees with the mount', async () => {
    const { root } = server.plant([...grid(4, 3), 'a = 70000', '00/b => a']);
    async function directly(...args) {
      const result = await server.proxied(version, 'none', widewalk(...args, '--direct'));
      expect([result.status, result.seen.listed], args[0]).toEqual([0, 21]);
      expect(result.stderr).not.toContain('NOT_DIRECT');
      return result;
    }
    const plainly = (...args) => server.mounted(version, widewalk(...args));
    // Which name of a file with two is counted depends on the order.
    const du = ['du', '-a', '--count-links'];
    const sizes = sorted(await plainly(...du, root));
    expect(sorted(await directly(...du, root))).toEqual(sizes);
    expect(sorted(await directly('glob', `${root}/**`))).toEqual(sorted(await plainly('glob', `${root}/**`)));
    const totalIn = ({ stdout }) => JSON.parse(stdout).total;
    expect(totalIn(await directly('report', '--json', root))).toEqual(totalIn(await plainly('report', '--json', root)));
    const index = `${emptyDirectory()}/index`;
    await directly('index', '-o', index, root);
    expect(sorted(await plainly(...du, '--from', index, root))).toEqual(sizes);
  });

  quick('it only reads, as the caller, on one connection, and leaves no session behind', async () => {
    const { root } = server.plant([...grid(12, 1), ...range(1000, (at) => `big/${at}`)]);
    const command = [...AS_NOBODY, ...widewalk('du', '-s', '--direct', root)];
    const { seen } = await server.proxied(version, 'none', command, 'rsize=8192');
    expect(seen.users).toEqual([{ uid: 65_534, gid: 65_534, groups: [7, 100, 65_534] }]);
    expect(seen.ports.map((port) => port > 1023)).toEqual([true]);
    expect(seen.maxBytes).toBe(8192);
    expect(seen.listed).toBe(158);
    // The proxy has names only for operations that read.
    expect(Object.keys(seen.operations).filter((name) => /^\d/.test(name))).toEqual([]);
    if (version === '3') return;
    expect(seen.operations).toMatchObject({ CREATE_SESSION: 1, DESTROY_SESSION: 1, DESTROY_CLIENTID: 1 });
    expect(seen.requests).toBeLessThan(80);
  });

  test('root uses a reserved port, unless the mount does not', async () => {
    const command = widewalk('list', '--direct', server.plant(['a']).root);
    expect((await server.proxied(version, 'none', command)).seen.ports[0]).toBeLessThan(1024);
    expect((await server.proxied(version, 'none', command, 'noresvport')).seen.ports[0]).toBeGreaterThan(1023);
  });

  test('a server that wants a reserved port is left to the mount, except by root', async () => {
    const tree = strictServer.plant(grid(2, 2));
    const command = widewalk('list', '--direct', tree.root);
    const refused = await strictServer.mounted(version, [...AS_NOBODY, ...command]);
    expectOneWarning(refused, /reserved ports/);
    expect([refused.status, sorted(refused)]).toEqual([0, await found(tree)]);
    expect(await strictServer.mounted(version, command)).toMatchObject({ status: 0, stderr: '' });
  });

  test('a server is reached over IPv6', async () => {
    const tree = server.plant(['a/b']);
    const result = await server.mounted(version, widewalk('list', '--direct', tree.root), 'addr=::1,proto=tcp6');
    expect([result.stderr, sorted(result)]).toEqual(['', await found(tree)]);
  });

  test('a tree deeper than PATH_MAX costs a request for each level, and its links are still followed', async () => {
    const { disk, root } = server.plant([]);
    fs.renameSync(nest(60, 'd'.repeat(100)), `${disk}/top`);
    await run(['find', disk, '-name', 'leaf', '-execdir', 'ln', '-s', 'leaf', 'link', ';']);
    const command = widewalk('list', '-L', '--type', 'f', '--count', '--direct', root);
    const { stdout, stderr, seen } = await server.proxied(version, 'none', command);
    expect([stdout, stderr, seen.listed]).toEqual(['2\n', '', 62]);
    expect(seen.requests).toBeLessThan(80);
  });

  test('a root on a local disk leads into the mount, and what is mounted below that is seen', async () => {
    const { root } = server.plant([...grid(3, 1), 'above/point/covered', 'above/beside/file']);
    const body = `mount -t tmpfs none ${root}/above/point; touch ${root}/above/point/local
      tail -n 1 /proc/self/mountinfo | cat /proc/$$/mountinfo - >/run/table-$$; mount -n --bind /run/table-$$ /proc/$$/mountinfo
      exec '${node}' '${cliPath}' list --direct /run --ignore-file /dev/stdin <<<$'/*\\n!/mount\\n/mount/*\\n!${root.slice(4)}'`;
    const { stdout, stderr, seen } = await server.proxied(version, 'none', ['bash', '-c', body]);
    expect(stderr).toBe('');
    expect(stdout).toContain(`${root}/above/point/local\n`);
    expect(stdout).not.toContain('covered');
    expect(seen.listed).toBeGreaterThanOrEqual(14);
  });

  test('pruning, the rate limit and abort work as on the mount', async () => {
    const { root } = server.plant(grid(8, 1));
    const body = `const stop = new AbortController();
      const options = { direct: true, maxDirectoriesPerSecond: 10, signal: stop.signal, exclude: '07' };
      let count = 0;
      try { for await (const _ of walk('${root}', options)) if (++count === 3) stop.abort(); }
      catch (error) { console.log(count, error.name); }`;
    const { stdout, stderr, seen } = await server.proxied(version, 'none', script(body));
    expect([stdout, stderr]).toEqual(['3 AbortError\n', '']);
    expect(seen.listed).toBeGreaterThanOrEqual(3);
    expect(seen.listed).toBeLessThan(57);
  });

  test('with strict, a directory that is moved during the walk fails, and one that takes its place is listed', async () => {
    const outputs = [];
    for (const direct of [false, true]) {
      const { disk, root } = uncachedServer.plant(['r/a/', 'r/b/old', 'r/c/old']);
      const body = `import fs from 'node:fs';
        const options = { direct: ${direct}, strict: true, sort: 'name', readAhead: 0, onError: ({ code, path }) => console.log(code, path) };
        for await (const [path, , files] of walk('${root}/r', options)) {
          console.log(path, files);
          if (!path.endsWith('/a')) continue;
          for (const name of ['b', 'c']) fs.renameSync('${disk}/r/' + name, '${disk}/' + name);
          fs.mkdirSync('${disk}/r/c/new', { recursive: true });
        }`;
      const { stdout, stderr, seen } = await uncachedServer.proxied(version, 'none', script(body));
      expect([stderr, seen.listed >= 2]).toEqual(['', direct]);
      // Ganesha goes on listing the old `c` for a while, so it cannot show that this one has gone.
      outputs.push(stdout.replaceAll(root, '').replace('ENOENT /r/c\n', ''));
    }
    expect(outputs).toEqual([expect.stringContaining('ENOENT /r/b'), outputs[0]]);
  });

  test('with strict, a directory fails when one above it is moved', async () => {
    const { disk, root } = uncachedServer.plant(['r/a/s/t/old']);
    const body = `import fs from 'node:fs';
      const options = { direct: true, strict: true, readAhead: 0, onError: ({ code, path }) => console.log(code, path) };
      for await (const [path] of walk('${root}/r', options)) {
        console.log(path);
        if (path.endsWith('/a')) fs.renameSync('${disk}/r/a', '${disk}/away');
      }`;
    const { stdout, seen } = await uncachedServer.proxied(version, 'none', script(body));
    expect([lines(stdout.replaceAll(root, '')), seen.listed]).toEqual([['/r', '/r/a', 'ENOENT /r/a'], 2]);
  });

  test('a directory that keeps changing gives all that stayed, though the server rejects its cookies', async () => {
    const stayed = range(6000, (at) => `stays-${at}`);
    const { disk, root } = verifyingServer.plant(stayed);
    const body = `import fs from 'node:fs';
      let [count, method] = [0];
      const changing = setInterval(() => fs.writeFileSync('${disk}/new-' + count++, ''), 150);
      const onProgress = (progress) => (method = progress.method + progress.direct.leftToMount);
      for await (const batch of scan('${root}', { direct: true, onProgress })) for (const { name } of batch) console.log(name);
      clearInterval(changing);
      console.error(method);`;
    const { stdout, stderr, seen } = await verifyingServer.proxied(
      version,
      'answersSlowly',
      script(body),
      'rsize=16384',
    );
    expect(stderr).toBe('direct0\n');
    expect(
      lines(stdout)
        .filter((name) => !name.startsWith('new-'))
        .sort(),
    ).toEqual(stayed.sort());
    expect(seen.rejectedCookies).toBeGreaterThan(0);
  });

  test('a root that the server shows as another directory gets a warning', async () => {
    const { root } = server.plant(['a/on-server', 'b/on-mount']);
    const body = `mount -n --bind ${root}/b ${root}/a; exec "$@"`;
    const result = await server.mounted(version, [
      'sh',
      '-c',
      body,
      'sh',
      ...widewalk('list', '--direct', `${root}/a`),
    ]);
    expectOneWarning(result, /another directory than the mount/);
    expect(result.stdout).toBe(`${root}/a/on-mount\n`);
  });

  test('a server that never answers is waited for once, and named once, for many operands', async () => {
    const { root } = server.plant(['a/f', 'b/f', 'c/f']);
    const result = await server.proxied(
      version,
      'neverAnswers',
      widewalk('list', '--direct', ...['a', 'b', 'c'].map((name) => `${root}/${name}`)),
    );
    expectOneWarning(result, /did not answer/);
    expect([lines(result.stdout).length, result.seen.ports.length]).toEqual([3, 1]);
  });

  test('a root on a file system that the mount table lacks gets a warning', async () => {
    const { root } = server.plant(['late/']);
    const body = `mount -n -t tmpfs none ${root}/late; touch ${root}/late/f; exec "$@"`;
    const result = await server.mounted(version, [
      'sh',
      '-c',
      body,
      'sh',
      ...widewalk('list', '--direct', `${root}/late`),
    ]);
    expectOneWarning(result, /mounted only just now/);
    expect(result.stdout).toBe(`${root}/late/f\n`);
  });

  test('a huge directory ends where it should, and a stalled consumer stops the requests', async () => {
    huge ??= server.plant(range(HUGE, (at) => (at % 50_000 ? `${at} => ${at - (at % 50_000)}` : `${at}`)));
    const body = `const batches = () => scan('${huge.root}', { direct: true, stat: true });
      const names = [];
      for await (const batch of batches()) for (const { name } of batch) names.push(name);
      console.log(names.length, new Set(names).size);
      // The stall is as long as all that has gone before.
      for await (const _ of batches()) { await new Promise((go) => setTimeout(go, performance.now())); break; }`;
    const { stdout, stderr, seen } = await server.proxied(version, 'none', script(body));
    expect([stdout, stderr, seen.listed]).toEqual([`${HUGE} ${HUGE}\n`, '', 1]);
  });
});

for (const [options, before, cause] of [
  ['vers=4.0', [], /vers=4\.0/],
  ['sec=krb5p', [], /sec=krb5p/],
  ['xprtsec=tls', [], /xprtsec=tls/],
  ['ro', ['unshare', '--map-root-user'], /user namespace/],
]) {
  test(`no connection is made, after one warning, where the cause is ${cause.source}`, async () => {
    const tree = server.plant(grid(6, 1));
    const command = [...before, ...widewalk('list', '--direct', '--workers', '2', tree.root)];
    const result = await server.proxied('4.1', 'none', command, options);
    expectOneWarning(result, cause);
    expect([result.status, sorted(result), result.seen.ports]).toEqual([0, await found(tree), []]);
  });
}

test('without the flag, no connection is made', async () => {
  const { seen, stdout } = await server.proxied('4.1', 'none', widewalk('list', '--count', server.plant(['a']).root));
  expect([stdout, seen.ports]).toEqual(['1\n', []]);
});

plainTest('on a local disk the walk goes ahead, after one warning', async () => {
  const body = `process.on('warning', ({ code }) => console.log(code));
    console.log((await glob('**', { cwd: '${plant(['a/b'])}', direct: true })).join())`;
  expect(sorted(await run(script(body)))).toEqual(['WIDEWALK_NOT_DIRECT', 'a/b']);
});

plainTest('it is refused with a cluster', async () => {
  const { status, stderr } = await cli(['list', '--direct', '--redis', 'redis://127.0.0.1:1', plant(['a'])]);
  expect([status, stderr]).toEqual([2, expect.stringContaining('--direct cannot be used with')]);
});
