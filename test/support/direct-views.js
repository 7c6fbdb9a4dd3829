/**
 * direct-views.js PACKAGE RUNS: for each run, which is a root and options, prints a line of JSON with all that each call
 * of the library says, and how many listings the kernel asked a server for. Warnings go to standard error, as always.
 */
import fs from 'node:fs';

const [from, runs] = process.argv.slice(2);
const { walk, scan, glob, du } = await import(`${from}/dist/index.js`);

const text = (value) => JSON.stringify(value, (_, each) => (typeof each === 'bigint' ? String(each) : each));

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** Listing a directory, or following a link, changes its atime. */
const steady = (entry) => (entry.type === 'file' ? entry : { ...entry, stat: { ...entry.stat, atimeMs: 0 } });

const VIEWS = {
  walk: async (root, options) => [await collect(walk(root, { ...options, sort: 'name' }))],
  names: async (root, options) => (await collect(scan(root, options))).flat(),
  stats: async (root, options) => (await collect(scan(root, { ...options, stat: true }))).flat().map(steady),
  glob: (root, options) => glob(['*/*/a', '**/f*'], { ...options, cwd: root }),
  du: async (root, options) => {
    const { total, complete } = await du(root, options);
    return [total.bytes, total.apparentBytes, total.files, total.directories, complete];
  },
};

function kernelListings() {
  const counts = fs.readFileSync('/proc/self/mountstats', 'utf8').match(/(?<=READDIR(PLUS)?: )\d+/g) ?? [];
  return counts.reduce((sum, count) => sum + Number(count), 0);
}

for (const { root, ...options } of JSON.parse(runs)) {
  const before = kernelListings();
  const answers = { root };
  for (const [name, view] of Object.entries(VIEWS)) {
    const errors = [];
    const onError = ({ path, code }) => errors.push(`${code} ${path}`);
    const items = await view(root, { ...options, onError });
    answers[name] = { items: items.map(text).sort(), errors: errors.sort() };
  }
  console.log(text({ answers, kernelListings: kernelListings() - before }));
}
