/** Independent answers, and ways to gather ours. */
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { fromBytes, scan, toBytes } from '../../dist/index.js';
import { lines } from './run.js';

const LARGE = { maxBuffer: 2 ** 30 };

/** Every way to run a walk on one host. A timeout calls for the helper process. */
export const engines = Object.entries({
  'getdents, inline': { backend: 'getdents', workers: 0 },
  'getdents, pooled': { backend: 'getdents', workers: 2 },
  'getdents, small buffer': { backend: 'getdents', bufferSize: 8192 },
  'getdents, helper': { backend: 'getdents', timeout: 120_000 },
  'node, inline': { backend: 'node', workers: 0 },
  'node, pooled': { backend: 'node', workers: 2, bufferSize: 8192 },
  'node, helper': { backend: 'node', timeout: 120_000 },
});

export async function gather(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export async function scanned(root, options) {
  return (await gather(scan(root, options))).flat();
}

export async function scannedPaths(root, options) {
  return (await scanned(root, options)).map(({ path }) => path).sort();
}

export function find(root, ...tests) {
  return lines(fromBytes(execFileSync('find', [root, '-mindepth', '1', ...tests, '-print0'], LARGE)), '\0').sort();
}

/** The rows of a query, as arrays of strings, numbers and nulls. */
export async function sql(query) {
  const { DuckDBInstance } = await import('@duckdb/node-api');
  const instance = await DuckDBInstance.create(':memory:', { autoinstall_known_extensions: 'false' });
  const connection = await instance.connect();
  try {
    return (await connection.runAndReadAll(query)).getRowsJson();
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}

/** `edit` is Python that may change `dirs`. */
export function osWalk(root, { topDown = true, follow = false, edit = 'pass', cwd } = {}) {
  const program = `import json, os, sys
out = []
for path, dirs, files in os.walk(sys.argv[1], topdown=bool(${Number(topDown)}), followlinks=bool(${Number(follow)})):
    out.append([path, list(dirs), files])
    ${edit}
print(json.dumps(out))`;
  return JSON.parse(execFileSync('python3', ['-X', 'utf8', '-c', program, root], { ...LARGE, cwd }));
}

export const byBytes = (a, b) => Buffer.compare(toBytes(a), toBytes(b));

function targetOf(path) {
  try {
    return fs.statSync(toBytes(path));
  } catch {
    return undefined;
  }
}

/** A plain serial walk, sorted, with the library's options. `isExcluded` gets a name. */
export function* serialWalk(path, options, depth = 1, ancestors = [targetOf(path).ino]) {
  const { maxDepth = Infinity, followSymlinks, topDown = true, isExcluded } = options;
  const names = fs
    .readdirSync(toBytes(path), 'buffer')
    .map(fromBytes)
    .filter((name) => !isExcluded?.(name))
    .sort(byBytes);
  const dirnames = names.filter((name) => targetOf(`${path}/${name}`)?.isDirectory());
  const tuple = [path, dirnames, names.filter((name) => !dirnames.includes(name))];
  if (topDown) yield tuple;
  for (const name of depth < maxDepth ? dirnames : []) {
    const { ino } = targetOf(`${path}/${name}`);
    if (!followSymlinks && fs.lstatSync(toBytes(`${path}/${name}`)).isSymbolicLink()) continue;
    if (!ancestors.includes(ino)) yield* serialWalk(`${path}/${name}`, options, depth + 1, [...ancestors, ino]);
  }
  if (!topDown) yield tuple;
}

export function openDescriptors(below) {
  return fs.readdirSync('/proc/self/fd').filter((fd) => {
    try {
      return fs.readlinkSync(`/proc/self/fd/${fd}`).startsWith(below);
    } catch {
      return false;
    }
  });
}
