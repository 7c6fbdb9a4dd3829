/** Each program in fixtures/types compiled against the release that it is named for, and must go on compiling. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { checkout, run } from '../support/run.js';
import { plant } from '../support/trees.js';

test('the programs for the types of each release compile', async () => {
  const cwd = plant([`node_modules/widewalk -> ${checkout}`, `node_modules/@types -> ${checkout}/node_modules/@types`]);
  fs.cpSync(`${checkout}/test/fixtures/types`, cwd, { recursive: true });
  const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', target: 'es2022', types: ['node'] };
  fs.writeFileSync(`${cwd}/tsconfig.json`, JSON.stringify({ compilerOptions }));
  expect(await run([`${checkout}/node_modules/.bin/tsc`], { cwd })).toMatchObject({ status: 0, stdout: '' });
});
