import fs from 'node:fs';
import { userInfo } from 'node:os';
import { expect, test } from 'vitest';
import { sql } from './support/oracles.js';
import { checkout, cliPath, node, run } from './support/run.js';
import { emptyDirectory, plant } from './support/trees.js';

const page = fs.readFileSync(`${checkout}/docs/recipes.md`, 'utf8');
const bin = emptyDirectory();
fs.writeFileSync(`${bin}/widewalk`, `#!/bin/sh\nexec '${node}' '${cliPath}' "$@"\n`, { mode: 0o755 });
const { username } = userInfo();

function recipe(title, language = 'sh') {
  return new RegExp(`## ${title}\n.*?\`\`\`${language}\n(.*?)\`\`\``, 's').exec(page)[1];
}

async function cook(code, DATA, { cwd = emptyDirectory(), program = 'sh' } = {}) {
  const result = await run([program, '-c', code], {
    cwd,
    env: { DATA, USER: username, PATH: `${bin}:${process.env.PATH}` },
  });
  expect(result.status, result.stderr).toBe(0);
  return { ...result, cwd, read: (name) => fs.readFileSync(`${cwd}/${name}`, 'utf8') };
}

test('a purge list', async () => {
  const root = plant(['a/old big ~ 2G', 'a/old small = 9', 'new big ~ 2G']);
  for (const name of ['old big', 'old small']) fs.utimesSync(`${root}/a/${name}`, 1e9, 1e9);
  const { read, stdout } = await cook(recipe('A purge list'), root);
  expect(read('purge.list')).toBe(`${root}/a/old big\0`);
  expect(stdout).toContain('old big');
});

test('an ImageFolder index is that of sorted os.walk', async () => {
  const root = plant([
    'a/2.JPG',
    'a/10.png',
    'a/sub/1.jpg',
    'a/z.jpg',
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
  ).toBe('True 7\n');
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

test('a nightly index', async () => {
  const root = plant(['a/b']);
  const { cwd, read } = await cook(recipe('A nightly index'), root);
  plant(['a/c = 40960'], root);
  expect((await cook(recipe('A nightly index'), root, { cwd })).stdout).toMatch(/Grown most\n +\+40\.0 KiB .* a\n/);
  expect(read('growth.html')).toContain('"hasGrowth":true');
});
