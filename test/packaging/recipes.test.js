import fs from 'node:fs';
import { userInfo } from 'node:os';
import { expect, test } from 'vitest';
import { sql } from '../support/oracles.js';
import { checkout, cliPath, clockAhead, node, run } from '../support/run.js';
import { emptyDirectory, plant } from '../support/trees.js';

const page = fs.readFileSync(`${checkout}/docs/recipes.md`, 'utf8');
const bin = emptyDirectory();
fs.writeFileSync(`${bin}/widewalk`, `#!/bin/sh\nexec '${node}' '${cliPath}' "$@"\n`, { mode: 0o755 });
const { username } = userInfo();

function recipe(title, language = 'sh') {
  return new RegExp(`## ${title}\n.*?\`\`\`${language}\n(.*?)\`\`\``, 's').exec(page)[1];
}

async function cook(code, DATA, { cwd = emptyDirectory(), program = 'sh', env, status = 0 } = {}) {
  const result = await run([program, '-c', code], {
    cwd,
    env: { DATA, USER: username, PATH: `${bin}:${process.env.PATH}`, ...env },
  });
  expect(result.status, result.stderr).toBe(status);
  return { ...result, cwd, read: (name) => fs.readFileSync(`${cwd}/${name}`, 'utf8') };
}

test('a purge list', async () => {
  const root = plant(['a/old big ~ 2G', 'a/old small = 9', 'new big ~ 2G', 'written ~ 2G', '.snapshot/old ~ 2G']);
  for (const name of ['a/old big', 'a/old small', '.snapshot/old']) fs.utimesSync(`${root}/${name}`, 1e9, 1e9);
  // No call sets a ctime back, so the recipe runs 100 days from now.
  const then = Date.now() / 1000 + 100 * 86_400;
  fs.utimesSync(`${root}/new big`, then, then);
  fs.utimesSync(`${root}/written`, 1e9, then);
  const { read, stdout } = await cook(recipe('A purge list'), root, { env: clockAhead(100 * 24) });
  expect(read('purge.list')).toBe(`${root}/a/old big\0`);
  expect(stdout).toContain('old big');
  // Today, the same file is as `cp -a` leaves one.
  expect((await cook(recipe('A purge list'), root)).read('purge.list')).toBe('');
});

test('an ImageFolder index is that of sorted os.walk', async () => {
  const root = plant([
    'a/2.JPG',
    'a/10.png',
    'a/sub/1.jpg',
    'a/z.jpg',
    ...['jpeg', 'ppm', 'bmp', 'pgm', 'tif', 'tiff', 'webp'].map((extension) => `c/1.${extension}`),
    'a-b/1.jpg',
    'B/x.txt',
    '\udcff/1.jpg',
    '\uffee/1.jpg',
    'loose.jpg',
  ]);
  const oracle = `
names = sorted(entry.name for entry in os.scandir(root) if entry.is_dir())
wanted = [(os.path.join(folder, file), number) for number, name in enumerate(names)
  for folder, _, files in sorted(os.walk(os.path.join(root, name))) for file in sorted(files) if not file.endswith('.txt')]
print(samples == wanted, len(samples))`;
  expect(
    (await cook(recipe('An ImageFolder index from Python', 'python') + oracle, root, { program: 'python3' })).stdout,
  ).toBe('True 14\n');
});

test('a shard list', async () => {
  const root = plant(['train/shard-10.tar', 'train/shard-2.tar', 'test/shard-1.tar']);
  expect((await cook(recipe('A shard list'), root)).read('shards.txt')).toBe(
    `${root}/train/shard-2.tar\n${root}/train/shard-10.tar\n`,
  );
});

test('SQL over an inventory', async () => {
  const root = plant(['a = 5', 'b/c = 7', 'new = 100']);
  for (const name of ['a', 'b/c']) fs.utimesSync(`${root}/${name}`, 1e9, 1e9);
  const { cwd } = await cook(recipe('SQL over an inventory'), root);
  const rows = await sql(recipe('SQL over an inventory', 'sql').replace("'inventory", `'${cwd}/inventory`));
  expect(rows.map((row) => Object.values(row).join())).toEqual([`${username},2,12`]);
});

test('a nightly index is silent on a good night, and loses nothing on a bad one', async () => {
  const [root, cwd] = [plant(['a/b']), emptyDirectory()];
  const night = (options, DATA = root) => cook(recipe('A nightly index'), DATA, { cwd, ...options });
  const silence = { stdout: '', stderr: '' };
  expect(await night()).toMatchObject(silence);
  plant(['a/c = 40960'], root);
  const { read, stdout, stderr } = await night();
  expect({ stdout, stderr }).toEqual(silence);
  expect(read('growth.txt')).toMatch(/Grown most\n +\+40\.0 KiB .* a\n/);
  expect(read('growth.html')).toContain('"hasGrowth":true');

  const files = () => ['today.index', 'yesterday.index', 'growth.html', 'growth.txt'].map(read);
  const before = files();
  const killing = emptyDirectory();
  const killer = `#!/bin/sh
    '${node}' '${cliPath}' "$@" --max-directories-per-second 0.01 &
    until ls today.index.partial/*.state >/dev/null 2>&1; do sleep 0.05; done; kill -KILL $!; wait $!`;
  fs.writeFileSync(`${killing}/widewalk`, killer, { mode: 0o755 });
  await night({ status: 1 }, `${root}/missing`);
  fs.renameSync(`${root}/a`, `${root}.away`);
  expect((await night({ status: 1 })).stderr).toContain('may not be mounted');
  fs.renameSync(`${root}.away`, `${root}/a`);
  await night({ status: 1, env: { PATH: `${killing}:${process.env.PATH}` } });
  expect(files()).toEqual(before);

  expect(await night()).toMatchObject(silence);
  expect(read('yesterday.index')).toBe(before[0]);
  expect(fs.readdirSync(cwd).sort()).toEqual(['growth.html', 'growth.txt', 'today.index', 'yesterday.index']);
});
