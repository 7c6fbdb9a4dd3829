import fs from 'node:fs';
import { expect } from 'vitest';
import { slow } from '../support/rigs.js';
import { checkout, node, run } from '../support/run.js';
import { emptyDirectory, grid, plant } from '../support/trees.js';

const test = slow('git');
const TIMEOUT_MS = 900_000;
const root = plant(grid(4, 3));

async function output(cwd, ...command) {
  const { status, stdout, stderr } = await run(command, {
    cwd,
    env: { NODE_EXTRA_CA_CERTS: process.env.WIDEWALK_TEST_CERTIFICATES },
  });
  expect(status, stderr).toBe(0);
  return stdout;
}

/** A repository of the files as they are now, so that nothing is built in the checkout. */
async function repository() {
  const copy = emptyDirectory();
  await output(
    checkout,
    'sh',
    '-c',
    `git -c safe.directory='*' ls-files -zco --exclude-standard | xargs -0 cp --parents -t '${copy}'`,
  );
  await output(
    copy,
    'sh',
    '-c',
    'git init -q && git add -A && git -c user.name=test -c user.email=test@example.org commit -qm all',
  );
  return copy;
}

/** The pool, the helper, Parquet, the index and the page are each a file of their own in the package. */
async function expectToWork(widewalk) {
  const cwd = emptyDirectory();
  for (const flags of [[], ['--workers', '2'], ['--timeout', '60']])
    expect(await output(cwd, widewalk, 'list', root, '--count', ...flags)).toBe('68\n');
  await output(cwd, widewalk, 'list', root, '-o', 'list.parquet');
  await output(cwd, widewalk, 'index', root, '-o', 'index');
  expect(await output(cwd, widewalk, 'report', '--from', 'index', '--html', 'page.html')).toContain('48 files');
  expect(fs.readdirSync(cwd)).toEqual(['index', 'list.parquet', 'page.html']);
}

async function expectToInstall(source) {
  const project = plant(['package.json']);
  fs.writeFileSync(`${project}/package.json`, '{}');
  await output(project, 'npm', 'install', '--no-audit', source);
  const body = `require('widewalk').glob('**', { cwd: '${root}' }).then(({ length }) => console.log(length))`;
  expect(await output(project, node, '-e', body)).toBe('48\n');
  await expectToWork(`${project}/node_modules/.bin/widewalk`);
}

test(
  'installs from a tarball',
  async () => {
    const copy = await repository();
    await output(copy, 'npm', 'pack');
    await expectToInstall(`${copy}/${fs.readdirSync(copy).find((name) => name.endsWith('.tgz'))}`);
  },
  TIMEOUT_MS,
);

test(
  'installs from a git URL, in a project and globally',
  async () => {
    const url = `git+file://${await repository()}`;
    await expectToInstall(url);
    const prefix = emptyDirectory();
    await output(prefix, 'npm', 'install', '--global', '--prefix', prefix, url);
    await expectToWork(`${prefix}/bin/widewalk`);
  },
  TIMEOUT_MS,
);
