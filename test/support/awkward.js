/** Random trees with all that could tell a direct listing from the mount's, and the program that compares them. */
import fs from 'node:fs';
import fc from 'fast-check';
import { toBytes } from '../../dist/index.js';
import { checkout, node, stagedPackage } from './run.js';
import { emptyDirectory, plant, randomTree, range } from './trees.js';

/** Their lengths leave every remainder by four, and two of them are not UTF-8. */
const NAMES = [
  'a',
  'fo',
  '...',
  'four',
  'f\n \\',
  '.hidden8',
  'é😀',
  'b\udcff',
  '\udce9\udc80t\udce9',
  'n'.repeat(255),
];
const LEAVES = [
  '',
  ' = 1',
  ' = 5000',
  ' -> a',
  ' -> ..',
  ' -> ../four',
  ' -> nowhere',
  ' -> /dev/null',
  ' |',
  ' => linked',
];
const MODES = [0o755, 0o755, 0o755, 0o700, 0o750, 0o744, 0o711, 0o311, 0o600, 0];
const OWNERS = [0, 65_534, 1234];
const GROUPS = [0, 100, 4321];

const choices = fc.array(fc.tuple(...[MODES, OWNERS, GROUPS].map((values) => fc.constantFrom(...values))), {
  minLength: 13,
});
const awkwardTree = fc.record({ lines: randomTree(NAMES, fc.constantFrom(...LEAVES)), choices });

/** Seeded as `property` is. A failure is not shrunk, since each try takes seconds. */
export function awkwardTrees(count) {
  const { SEED = 20_260_131, RUNS = 1 } = process.env;
  return fc.sample(awkwardTree, { seed: Number(SEED), numRuns: count * Number(RUNS) });
}

/** With `isGuarded`, some directories are closed to some users. Gives the number of directories. */
export function plantAwkward({ lines, choices: picks }, root, isGuarded) {
  plant(['linked = 3000', 'sparse ~ 5G', ...range(300, (at) => `wide/f${at}`), ...lines], root);
  fs.utimesSync(`${root}/linked`, 1.5, 2 ** 31 + 0.25);
  lines.forEach((line, at) => {
    const [mode, owner, group] = picks[at % picks.length];
    const path = toBytes(`${root}/${line.replace(/ (->|=>|=|\|).*$/s, '')}`);
    fs.lchownSync(path, owner, group);
    if (isGuarded && line.endsWith('/')) fs.chmodSync(path, mode);
  });
  return 2 + lines.filter((line) => line.endsWith('/')).length;
}

const program = `${emptyDirectory()}/views.mjs`;
fs.copyFileSync(`${checkout}/test/support/direct-views.js`, program);

/** A command that any user can run. */
export function allViews(...runs) {
  return [node, program, stagedPackage, JSON.stringify(runs)];
}
