/** Inventories, in the programs that people load them with, on default settings. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { find, sql } from '../support/oracles.js';
import { needs, PANDAS_PYTHON } from '../support/rigs.js';
import { cli, jsonOf, run } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

// DuckDB guesses a CSV's dialect and types from its first 20,480 rows. Sorted, the odd names come after those.
const ODD = ['z, final.txt', 'z"quote', 'z\nline', 'z\rreturn', 'z;semi\ttab|bar', "z'single", 'z\\', 'z#', 'zé '];
const root = plant([...range(21_000, (at) => `${at}`), ...ODD.map((name) => `${name} = 1234`)]);
const out = emptyDirectory();
for (const format of ['csv', 'parquet'])
  await cli(['list', root, '--stat', '--sort', 'name', '-o', `${out}/all.${format}`]);
const wanted = find(root).map((path) => {
  const { size, ino, mode } = fs.statSync(path, { bigint: true });
  return [path, `${size}`, `${ino}`, `${mode}`];
});
const byPath = (rows) => rows.sort(([a], [b]) => (a < b ? -1 : 1));

test.each(['csv', 'parquet'])('DuckDB loads %s with odd names at its end', async (format) => {
  const rows = await sql(`select path, size::text, ino::text, mode::text from '${out}/all.${format}'`);
  expect(byPath(rows)).toEqual(wanted);
});

test('DuckDB loads a CSV of one column, and one whose last path is not UTF-8', async () => {
  await cli(['list', root, '--columns', 'path', '--sort', 'name', '-o', `${out}/paths.csv`]);
  expect((await sql(`select path from '${out}/paths.csv'`)).flat().sort()).toEqual(find(root));
  const odd = plant(['\udcff']);
  await cli(['list', root, odd, '-o', `${out}/bytes.csv`]);
  expect(await sql(`select path_bytes from '${out}/bytes.csv' where path_bytes is not null`)).toEqual([
    [`${Buffer.from(odd).toString('hex')}2fff`],
  ]);
});

for (const call of [
  "read_csv('all.csv')",
  "read_parquet('all.parquet', engine='fastparquet')",
  "read_parquet('all.parquet', engine='pyarrow')",
]) {
  needs('pandas')(`pandas.${call} gives the right paths, numbers and times`, async () => {
    const program = `import json, pandas
table = pandas.${call}
rows = table[['path', 'size', 'ino', 'mode']].astype(str).values.tolist()
print(json.dumps([rows, pandas.Timestamp(table['mtime'][0]).timestamp(), int(table['path_bytes'].notna().sum())]))`;
    const [rows, seconds, exactPaths] = await jsonOf(run([PANDAS_PYTHON, '-c', program], { cwd: out }));
    expect([byPath(rows), exactPaths]).toEqual([wanted, 0]);
    expect(seconds).toBeCloseTo(fs.statSync(`${root}/0`).mtimeMs / 1000, 4);
  });
}

test.each(['x.jsonl', 'x.csv.gz'])('-o %s gets plain paths, and a warning that names --format', async (name) => {
  const tree = plant(['a']);
  expect((await cli(['list', tree, '-o', `${out}/${name}`])).stderr).toContain('--format');
  expect(fs.readFileSync(`${out}/${name}`, 'utf8')).toBe(`${tree}/a\n`);
  expect((await cli(['list', tree, '-o', `${out}/${name}`, '--format', 'text'])).stderr).toBe('');
});
