import fs from 'node:fs';
import { dirname } from 'node:path';
import { expect } from 'vitest';
import { readIndexInfo } from '../../dist/index.js';
import { find, scannedPaths } from './oracles.js';
import { cliPath, node } from './run.js';
import { emptyDirectory } from './trees.js';

export const newFile = () => `${emptyDirectory()}/index`;
export const writer = (root, file, ...flags) => [node, cliPath, 'index', root, '-o', file, ...flags];

/** The index is complete, holds what find finds, and is alone in its directory. */
export async function expectLikeFind(root, file) {
  const paths = find(root);
  expect(await scannedPaths(root, { from: file })).toEqual(paths);
  const directories = find(root, '-type', 'd').length + 1;
  expect(await readIndexInfo(file)).toMatchObject({ complete: true, entries: paths.length, directories });
  expect(fs.readdirSync(dirname(file))).toEqual(['index']);
}
