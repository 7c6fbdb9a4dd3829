import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scan } from '../../dist/index.js';
import { scannedPaths } from '../support/oracles.js';
import { needs, slow } from '../support/rigs.js';
import { cli, lines, run } from '../support/run.js';
import { emptyDirectory, plant, property, range } from '../support/trees.js';

slow()('100,000 rules with their text in the middle serve each kind of pattern file', async () => {
  const cwd = plant([...range(2000, (at) => `kept-${at}`), 'xa17y', 'xa99999']);
  const file = `${emptyDirectory()}/rules`;
  fs.writeFileSync(file, range(100_000, (at) => `*a${at}*`).join('\n'));
  const results = await Promise.all([
    cli(['list', '--count', '--ignore-file', file], { cwd }),
    cli(['list', '--count', '--exclude-from', file], { cwd }),
    cli(['du', '-s', '--inodes', '-X', file], { cwd }),
  ]);
  expect(results.map(({ stdout }) => stdout)).toEqual(['2000\n', '2000\n', '2001\t.\n']);
});

test('rules that no text tells apart are refused past the limit, unless they are the same rule', async () => {
  const tree = plant(['f']);
  const rules = range(2001, (at) => `*[${at}]*`);
  expect(() => scan(tree, { exclude: rules })).toThrow('limit of 2000');
  expect(() => scan(tree, { ignoreRules: rules.join('\n') })).toThrow('limit of 2000');
  expect(await scannedPaths(tree, { ignoreRules: '*[f]*\n'.repeat(5000) })).toEqual([]);
});

needs('git')('among many rules, each still matches what it matches in git', async () => {
  const cwd = plant(['ab', 'ba', 'a]b', 'a(b', 'a*b', 'bab', 'aa', 'b-', 'd/ab', 'd/b/a']);
  await run(['git', 'init', '-q', cwd]);
  const file = `${emptyDirectory()}/rules`;
  const crowd = range(20, (at) => [`*z${at}*`, `*z${at}/*`]).flat();
  const part = fc.constantFrom('a', 'b', '?', '[ab]', '[!]a]', '[]]', '\\*', '(', '[[:alpha:]]', '/');
  const rule = fc.array(part, { minLength: 1, maxLength: 3 }).map((parts) => `*${parts.join('')}*`);
  await property(40, rule, async (last) => {
    const ignoreRules = [...crowd, last].join('\n');
    fs.writeFileSync(file, ignoreRules);
    const theirs = await run(['git', 'ls-files', '-zo', `--exclude-from=${file}`], { cwd });
    const ours = await scannedPaths(cwd, { ignoreRules, exclude: '.git', types: 'file' });
    expect(ours.map((path) => path.slice(cwd.length + 1)).sort()).toEqual(lines(theirs.stdout, '\0').sort());
  });
});
