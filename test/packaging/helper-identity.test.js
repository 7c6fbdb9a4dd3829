/** A process that gives up one of its rights between two walks must not keep it through the helper of the first. */
import fs from 'node:fs';
import { expect } from 'vitest';
import { needs } from '../support/rigs.js';
import { run, script, stagedPackage } from '../support/run.js';
import { plant } from '../support/trees.js';

const test = needs('root');
const [USER, GROUP, TEAM] = [65_534, 65_534, 4242];

/** A helper takes its host's effective ids. These keep root as the real user, and so the right to change them again. */
const becoming = (user, group, groups) =>
  `process.seteuid(0); process.setgroups([${groups}]); process.setegid(${group}); process.seteuid(${user});`;

for (const [what, before, after] of [
  ['user', becoming(0, GROUP, [GROUP]), becoming(USER, GROUP, [GROUP])],
  ['group', becoming(USER, TEAM, [GROUP]), becoming(USER, GROUP, [GROUP])],
  ['further groups', becoming(USER, GROUP, [GROUP, TEAM]), becoming(USER, GROUP, [GROUP])],
]) {
  test(`a host that changes only its ${what} gets a helper with its new rights`, async () => {
    const root = plant(['closed/secret']);
    fs.chownSync(`${root}/closed`, 0, TEAM);
    fs.chmodSync(`${root}/closed`, 0o750);
    const count = `await du('${root}', { timeout: 60000, onError: ({ code }) => console.log(code) })
      .then(({ total }) => console.log(total.files));`;
    const body = `${before} ${count} ${after} ${count}`;
    expect(await run(script(body, stagedPackage), { cwd: '/' })).toMatchObject({ status: 0, stdout: '1\nEACCES\n0\n' });
  });
}
