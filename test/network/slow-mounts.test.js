import fs from 'node:fs';
import { expect } from 'vitest';
import { find } from '../support/oracles.js';
import { needs, slow, slowfs, slowfsCommand } from '../support/rigs.js';
import { cliPath, lines, node, run, script, shell, start, until } from '../support/run.js';
import { emptyDirectory, grid, plant, range } from '../support/trees.js';

const test = needs('slowfs');
const inMount = (body) => shell(`cd $SLOWFS_MOUNT\n${body}`);
const relative = (root, ...tests) => find(root, ...tests).map((path) => `.${path.slice(root.length)}`);
const sortedLines = ({ stdout }) => lines(stdout).sort();
const small = plant(grid(16, 2));

/** The processes whose parent is `pid`. */
function childrenOf(pid) {
  const tasks = fs.readdirSync(`/proc/${pid}/task`);
  return tasks.flatMap((task) =>
    fs.readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8').split(' ').filter(Boolean).map(Number),
  );
}

function isAlive(pid) {
  return fs.existsSync(`/proc/${pid}`) && !/^State:\s+Z/m.test(fs.readFileSync(`/proc/${pid}/status`, 'utf8'));
}

for (const flags of [[], ['-u'], ['-z'], ['-b'], ['-u', '-z', '-b']]) {
  test(`lists, types and sums all with slowfs ${flags.join(' ')}`, async () => {
    const tree = plant([
      ...grid(3, 2),
      ...range(700, (index) => `big/${index}`),
      'a = 5000',
      'b => a',
      'c = 5000',
      'd => c',
      'l -> big',
    ]);
    const result = await slowfs(tree, inMount('widewalk list --type f,l; widewalk du -sB1 >&2'), ['-d', '1', ...flags]);
    expect(sortedLines(result)).toEqual(relative(tree, '!', '-type', 'd'));
    expect(result.stderr).toBe((await run(['du', '-sB1'], { cwd: tree })).stdout);
  });
}

slow('slowfs')('the ordered walk keeps up to 128 calls in flight, and none on the libuv pool of its host', async () => {
  const body = `
    import { open } from 'node:fs/promises';
    const fifo = process.argv[1];
    const blocked = open(fifo);
    let count = 0;
    for await (const _ of walk(process.env.SLOWFS_MOUNT)) count++;
    console.log(count);
    process.getBuiltinModule('fs').openSync(fifo, 'w');
    await (await blocked).close();`;
  // The host's one thread is busy throughout, so modules are loaded first.
  const warm = `for await (const _ of walk('${small}', { timeout: 9999 }));`;
  const command = ['env', 'UV_THREADPOOL_SIZE=1', ...script(warm + body), `${plant(['p |'])}/p`];
  const { stdout, counts } = await slowfs(small, command, ['-d', '300']);
  expect(stdout).toBe('273\n');
  expect(counts.peak_in_flight).toBeGreaterThan(100);
  expect(counts.peak_in_flight).toBeLessThanOrEqual(128);
});

test('stats in one directory overlap, and concurrency is a hard cap on them too', async () => {
  const tree = plant(range(3).flatMap((at) => range(200, (index) => `${at}/${index}`)));
  const free = await slowfs(tree, inMount('widewalk list 0 --stat | wc -l'), ['-u', '-d', '100']);
  expect([free.stdout, free.counts.peak_in_flight > 60]).toEqual(['200\n', true]);
  const capped = await slowfs(tree, inMount('widewalk list --stat --concurrency 5 | wc -l'), ['-u', '-d', '5']);
  expect([capped.stdout, capped.counts.peak_in_flight]).toEqual(['603\n', 5]);
});

test('maxDirectoriesPerSecond spaces the directories out', async () => {
  const { stdout, counts } = await slowfs(
    plant(range(30, (index) => `${index}/`)),
    inMount('widewalk list --count --max-directories-per-second 20'),
  );
  expect(stdout).toBe('30\n');
  expect(counts.seconds).toBeGreaterThanOrEqual(30 / 20);
});

test('a mount behind a link in the root, or below the root, gets the helper too', async () => {
  const outer = plant(['below/']);
  const body = `ln -s $SLOWFS_MOUNT ${outer}/link; mount --bind $SLOWFS_MOUNT ${outer}/below`;
  for (const root of [`${outer}/link/.`, outer]) {
    const { counts } = await slowfs(small, shell(`${body} 2>/dev/null; widewalk list --count ${root}`), ['-d', '50']);
    expect(counts.peak_in_flight).toBeGreaterThan(30);
  }
});

for (const backend of ['getdents', 'node']) {
  test(`passing faults lose and repeat nothing on ${backend}`, async () => {
    const crowded = ['twice-116', 'twice-4', 'twice-5', 'twice-11', 'mid-116', 'mid-4', 'mid-5', 'mid-110'];
    const tree = plant(crowded.flatMap((name) => range(1500, (index) => `${name}/${index}`)));
    for (const flags of ['', '--buffer-size 8K']) {
      const result = await slowfs(tree, inMount(`widewalk list --backend ${backend} ${flags}`));
      expect(result).toMatchObject({ status: 0, stderr: '' });
      expect(sortedLines(result)).toEqual(relative(tree));
    }
  });

  test(`lasting faults are failures, and so is a name that is listed but not found, on ${backend}`, async () => {
    const tree = plant(['ok/f', 'fail-13/f', 'fail-116/f', 'fail-5/f', ...range(600, (index) => `mid-13/${index}`)]);
    const failed = await slowfs(tree, inMount(`widewalk list --backend ${backend}`));
    expect(
      lines(failed.stderr)
        .map((line) => /(E[A-Z]+):.*'(.*)'/.exec(line).slice(1).join(' '))
        .sort(),
    ).toEqual(['EACCES ./fail-13', 'EACCES ./mid-13', 'EIO ./fail-5', 'ESTALE ./fail-116']);
    expect([failed.status, sortedLines(failed).includes('./ok/f')]).toEqual([1, true]);
    for (const flags of [[], ['-u']]) {
      const gone = await slowfs(
        plant(['gone-file', 'gone-dir/f', 'ok/f']),
        inMount(`widewalk du -s --inodes --backend ${backend}`),
        flags,
      );
      expect([gone.status, gone.stdout]).toEqual([1, '3\t.\n']);
      expect(gone.stderr.match(/still listed/g)).toHaveLength(2);
    }
  });

  test(`with a timeout, a directory that never answers is ETIMEDOUT and the process exits, on ${backend}`, async () => {
    const result = await slowfs(plant(['ok/f', 'hang/f']), inMount(`widewalk list --timeout 1 --backend ${backend}`));
    expect(sortedLines(result)).toEqual(['./hang', './ok', './ok/f']);
    expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(/^widewalk: ETIMEDOUT.*'.\/hang'\n$/) });
  });
}

slow('slowfs')('the walk completes when more directories hang than there are slots or threads', async () => {
  const tree = plant([
    ...range(400, (index) => `hang${index}/f`),
    ...range(50, (index) => `ok${index}/f`),
    ...range(3000, (index) => `big/${index}`),
  ]);
  const result = await slowfs(tree, inMount('widewalk list --type f --timeout 1'));
  expect(sortedLines(result)).toEqual(relative(tree, '-type', 'f', '!', '-path', '*/hang*'));
  expect(new Set(lines(result.stderr).map((line) => /ETIMEDOUT.*hang(\d+)'/.exec(line)[1])).size).toBe(400);
  expect(lines(result.stderr)).toHaveLength(400);
});

test('the walk never waits for a pruned directory, and shows nothing of it', async () => {
  const tree = plant(
    range(6).flatMap((at) => [`${at}/ok/f`, `${at}/fail-5/`, ...range(40, (index) => `${at}/hang${index}/`)]),
  );
  const body = `
    for (const options of [{}, { concurrency: 2 }, { ordered: false }]) {
      let files = 0;
      for await (const [, dirs, names] of walk(process.env.SLOWFS_MOUNT, options)) {
        await new Promise((resolve) => setTimeout(resolve, 30));
        dirs.splice(0, dirs.length, ...dirs.filter((name) => !/hang|fail/.test(name)));
        files += names.length;
      }
      console.log(files);
    }`;
  expect(await slowfs(tree, script(body))).toMatchObject({ status: 0, stdout: '6\n6\n6\n', stderr: '' });
});

test('abort ends a stuck walk, and the host exits', async () => {
  const body = `
    const controller = new AbortController();
    const onProgress = ({ directories }) => directories === 2 && controller.abort();
    await du(process.env.SLOWFS_MOUNT, { signal: controller.signal, onProgress }).catch((error) => console.log(error.name));`;
  expect(await slowfs(plant(['ok/', 'hang/']), script(body))).toMatchObject({ status: 0, stdout: 'AbortError\n' });
});

/** Starts the command on a tree with a directory that hangs. The shell stays, so that the mount does. */
async function startStuck(args, tree = plant(['ok/f = 5000', 'hang/f'])) {
  const body = `cd $SLOWFS_MOUNT; set -m; '${node}' '${cliPath}' ${args} & wait $! 2>/dev/null; echo "exit $?"; read -r`;
  const running = start(slowfsCommand(tree, shell(body)), { input: null });
  const below = (pid) => childrenOf(pid).at(-1);
  let command;
  let helper;
  await until(() => {
    try {
      helper = below((command = below(below(running.child.pid))));
      return fs.readFileSync(`/proc/${helper}/cmdline`, 'utf8').includes('widewalk-helper');
    } catch {
      return false;
    }
  }, 'the helper runs');
  const finish = async () => {
    await until(() => running.stdout.includes('exit ') && !isAlive(helper), 'the command and its helper have gone');
    running.child.stdin.end('\n');
    return running.done;
  };
  return { running, command, helper, finish };
}

slow('slowfs')('a path that is stuck for ten seconds is named, and Ctrl-C ends the command', async () => {
  const { running, command, finish } = await startStuck('list');
  await until(() => running.stderr.includes("'./hang' has not answered"), 'the path is named');
  process.kill(command, 'SIGINT');
  expect(sortedLines(await finish())).toEqual(['./hang', './ok', './ok/f', 'exit 130']);
});

test('no helper outlives a parent that is killed', async () => {
  const { running, command, finish } = await startStuck('list');
  await until(() => running.stdout.includes('ok/f'), 'the rest is listed');
  process.kill(command, 'SIGKILL');
  expect((await finish()).stdout).toContain('exit 137');
});

slow('slowfs')('a helper that is killed is replaced, and nothing is lost or repeated', async () => {
  const tree = plant([...range(30_000, (index) => `big/${index}`), ...grid(8, 1)]);
  const { running, helper, finish } = await startStuck('list --concurrency 2', tree);
  await until(() => running.stdout.includes('big/'), 'the large directory is under way');
  if (isAlive(helper)) process.kill(helper, 'SIGKILL');
  expect(sortedLines(await finish())).toEqual([...relative(tree), 'exit 0']);
});

slow('slowfs')('Ctrl-C makes report print what it has, and leaves an old export whole', async () => {
  const directory = emptyDirectory();
  const old = `${directory}/export`;
  fs.writeFileSync(old, 'old');
  for (const flags of ['', `--ncdu ${old}`]) {
    const { running, command, finish } = await startStuck(`report ${flags}`, plant(['f = 5000', 'hang/f']));
    await until(() => running.stderr.includes('has not answered'), 'it is stuck');
    process.kill(command, 'SIGINT');
    expect((await finish()).stdout).toMatch(
      /in 1 file and 2 directories\nIncomplete: the walk was interrupted.*hang \(incomplete\).*exit 1/s,
    );
  }
  expect([fs.readdirSync(directory), fs.readFileSync(old, 'utf8')]).toEqual([['export'], 'old']);
});

test('an excluded .snapshot with 20 copies of the tree is never opened', async () => {
  const tree = plant(['a/f', ...range(20, (index) => `.snapshot/${index}/a/f`)]);
  const { stdout, counts } = await slowfs(tree, inMount('widewalk list --sort name --exclude .snapshot'));
  expect([stdout, counts.opens]).toEqual(['./a\n./a/f\n', 2]);
});

test('a glob opens only the directories that can hold a match', async () => {
  const { stdout, counts } = await slowfs(plant(grid(64, 1)), inMount("widewalk glob '0[12]/1f/*.jpg'"));
  expect([stdout, counts.opens]).toEqual(['01/1f/0.jpg\n02/1f/0.jpg\n', 3]);
});

needs('mounts')('with -x, a bind mount of the same device counts and a tmpfs does not', async () => {
  const root = plant(['tree/bound/', 'tree/tmp/', 'tree/loop/', 'elsewhere/f = 50000']);
  const setUp = `cd ${root}; mount --bind elsewhere tree/bound; mount --bind tree tree/loop; mount -t tmpfs none tree/tmp; echo x > tree/tmp/f`;
  const compare = (ours, theirs) => run(['unshare', '-m', ...shell(`${setUp}; ${ours} | sort; ${theirs} | sort >&2`)]);
  const sums = await compare('widewalk du -ax tree', 'du -ax tree');
  expect(sums.stdout).toBe(sums.stderr);
  expect([sums.stdout.includes('bound/f'), sums.stdout.includes('tree/tmp')]).toEqual([true, false]);
  const paths = await compare(
    'widewalk list -x tree --exclude loop',
    'find tree -mindepth 1 -xdev -name loop -prune -o -print 2>/dev/null',
  );
  expect(paths.stdout).toBe(paths.stderr);
});

test('a directory that hangs holds up none of the others in its task', async () => {
  const tree = plant([...grid(24, 1), '05/05/hang/f', '0a/hang/f']);
  const { running, command, finish } = await startStuck('list --type f --concurrency 4', tree);
  await until(() => lines(running.stdout).length === 24 * 24, 'all else is listed');
  process.kill(command, 'SIGINT');
  expect(sortedLines(await finish())).toEqual([...relative(tree, '-name', '*.jpg'), 'exit 130']);
});

test('a blocking call that hangs costs the helper, and only that entry fails', async () => {
  const root = plant([...grid(6, 1)]);
  // The link's target is looked up with a blocking call, since the tree is local. The server is stopped meanwhile.
  const body = `ln -s $SLOWFS_MOUNT/a/b ${root}/link; kill -STOP $PPID
    widewalk glob '**' --cwd ${root} --count --timeout 2; echo "exit $?"; kill -CONT $PPID`;
  const { stdout, stderr } = await slowfs(plant(['a/b']), shell(body));
  expect([stdout, stderr]).toEqual(['36\nexit 1\n', expect.stringMatching(/^widewalk: ETIMEDOUT.*'link'\n$/)]);
});

slow('slowfs')('directories that hang in the middle of a fast walk hold up no other, and time out', async () => {
  const tree = plant([...grid(100, 1), ...range(60, (at) => `32/${at}x/hang/f`)]);
  const { stdout, stderr } = await slowfs(tree, inMount('widewalk list --type f --count --timeout 5'), ['-d', '0.1']);
  expect(stdout).toBe('10000\n');
  expect(lines(stderr)).toEqual(range(60, () => expect.stringMatching(/ETIMEDOUT.*x\/hang'$/)));
});

test('a directory that answers late counts once against the rate limit', async () => {
  // Counted twice, the directory would wait a hundred seconds for its second turn.
  const list = `timeout 40 '${node}' '${cliPath}' list late-read-1500 --max-directories-per-second 0.01`;
  expect(await slowfs(plant(['late-read-1500/f']), inMount(list))).toMatchObject({
    status: 0,
    stdout: 'late-read-1500/f\n',
  });
});

slow('slowfs')('under a rate limit too, directories that hang time out', async () => {
  const tree = plant(range(200, (at) => `hang${at}/f`));
  const { status, stderr } = await slowfs(
    tree,
    inMount(`timeout 40 '${node}' '${cliPath}' list --timeout 0.5 --max-directories-per-second 60`),
  );
  expect([status, lines(stderr).filter((line) => line.includes('ETIMEDOUT')).length]).toEqual([1, 200]);
});

test('no helper outlives its parent while its main thread is in a blocking call that hangs', async () => {
  const root = plant(['f']);
  // The server is stopped, and the host is killed before it can replace the helper.
  const body = `ln -s $SLOWFS_MOUNT/a/b ${root}/link; kill -STOP $PPID
    '${node}' '${cliPath}' glob '*' --cwd ${root} --timeout 60 & host=$!
    until helper=$(cat /proc/$host/task/$host/children) && grep -qs 'request_wait' /proc/\${helper% }/wchan; do sleep 0.02; done
    kill -KILL $host
    for try in $(seq 100); do grep -qs '^State:.[^Z]' /proc/\${helper% }/status || { echo gone; break; }; sleep 0.05; done
    kill -CONT $PPID`;
  expect((await slowfs(plant(['a/b']), shell(body))).stdout).toBe('gone\n');
});
