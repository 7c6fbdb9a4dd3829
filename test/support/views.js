/**
 * views.js PACKAGE VIEW ROOT OPTIONS [SHELL_COMMAND]: one call of the library, summed up as JSON. The command runs once,
 * when the walk is under way: directories are rationed, so that it is not over by then.
 */
import { execSync } from 'node:child_process';

const [from, view, root, json, change] = process.argv.slice(2);
const { walk, scan, glob, du } = await import(`${from}/dist/index.js`);
const summary = { files: 0, errors: [] };
let isChanged = !change;
const options = {
  ...JSON.parse(json),
  onError: ({ path, code, vanished }) => summary.errors.push([path, vanished ? 'vanished' : code]),
  onProgress({ directories, vanished }) {
    summary.vanished = vanished;
    if (isChanged || directories < 2) return;
    isChanged = true;
    execSync(change, { stdio: 'inherit' });
  },
  ...(change && { maxDirectoriesPerSecond: 40 }),
};

if (view === 'walk') for await (const [, , files] of walk(root, options)) summary.files += files.length;
if (view === 'scan') for await (const batch of scan(root, { ...options, types: 'file' })) summary.files += batch.length;
if (view === 'glob') summary.files = (await glob('**', { ...options, cwd: root })).length;
if (view === 'du') {
  const { total, complete } = await du(root, options);
  Object.assign(summary, { files: total.files, bytes: Number(total.apparentBytes), complete });
}
console.log(JSON.stringify(summary));
