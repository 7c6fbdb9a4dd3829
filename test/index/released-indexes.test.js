/** Indexes that release 0.1.0 wrote. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { diff, readIndexInfo } from '../../dist/index.js';
import { gather, scanned } from '../support/oracles.js';
import { needs } from '../support/rigs.js';
import { checkout, run, shell } from '../support/run.js';
import { SAMPLE } from '../support/sample.js';
import { emptyDirectory, plant } from '../support/trees.js';

const FIXTURES = { '0.1.0': '', '0.1.0-names': '--no-stat', '0.1.0-links': '--follow-symlinks' };

async function described(root, options) {
  const entries = await scanned(root, { ...options, sort: 'name' });
  return entries.map(({ path, type, stat }) => [path.slice(root.length), type, type === 'file' && stat?.size]);
}

for (const [name, flag] of Object.entries(FIXTURES)) {
  const fixture = `${checkout}/test/fixtures/${name}.index`;
  const options = { exclude: 'skip', stat: flag !== '--no-stat', followSymlinks: flag === '--follow-symlinks' };

  test(`${name}.index opens whole`, async () => {
    const wanted = await described(plant(SAMPLE), options);
    expect(await described('/srv/sample', { ...options, from: fixture })).toEqual(wanted);
    expect(await readIndexInfo(fixture)).toMatchObject({ version: 1, complete: true, entries: wanted.length });
  });

  needs('mounts')(`${name}.index is refreshed, and kept as the previous one`, async () => {
    const [srv, cwd] = [plant([...SAMPLE, 'new'].map((line) => `sample/${line}`)), emptyDirectory()];
    fs.copyFileSync(fixture, `${cwd}/i`);
    const body = `mount --bind ${srv} /srv && widewalk index /srv/sample -o i --previous old --exclude skip ${flag}`;
    expect(await run(['unshare', '-m', ...shell(body)], { cwd })).toMatchObject({ status: 0 });
    const from = `${cwd}/i`;
    expect(await described('/srv/sample', { ...options, from })).toEqual(await described(`${srv}/sample`, options));
    const changes = await gather(diff(`${cwd}/old`, from));
    expect(changes.filter(({ change }) => change !== 'changed')).toMatchObject([
      { change: 'added', path: '/srv/sample/new' },
    ]);
  });
}
