import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { toBytes } from '../../dist/index.js';

export const scratch = process.env.WIDEWALK_TEST_SCRATCH;

/** Those of this test file, which clean-up.js removes. */
export const directories = [];

export function emptyDirectory() {
  const path = fs.mkdtempSync(join(scratch, 't-'));
  directories.push(path);
  fs.chmodSync(path, 0o755);
  return path;
}

/**
 * Plants a tree. `a/` is a directory, `a` an empty file, `a = 100` a file of that many bytes, `a ~ 100` a sparse
 * one, `a -> b` a symbolic link, `a => b` a hard link to a path from the root, and `a |` a FIFO.
 */
export function plant(lines, root = emptyDirectory()) {
  const made = new Set();
  for (const line of lines) {
    const [, name, kind, argument] = /^(.*?)(?: (->|=>|=|~|\|) ?(.*))?$/s.exec(line);
    const path = toBytes(`${root}/${name}`);
    const parent = path.subarray(0, path.lastIndexOf('/'));
    if (!made.has(parent.toString('latin1'))) fs.mkdirSync(parent, { recursive: true });
    made.add(parent.toString('latin1'));
    if (kind === '->') fs.symlinkSync(toBytes(argument), path);
    else if (kind === '=>') fs.linkSync(toBytes(`${root}/${argument}`), path);
    else if (kind === '|') execFileSync('xargs', ['-0', 'mkfifo'], { input: path });
    else if (!name.endsWith('/')) fs.writeFileSync(path, Buffer.alloc(kind === '=' ? Number(argument) : 0, 1));
    if (kind === '~') execFileSync('truncate', ['-s', argument, `${root}/${name}`]);
  }
  return root;
}

export function range(count, make = (index) => index) {
  return Array.from({ length: count }, (_, index) => make(index));
}

/** `width` directories in each of `width`, with `files` files in each of those. */
export function grid(width, files) {
  const hex = (number) => number.toString(16).padStart(2, '0');
  return range(width * width).flatMap((at) =>
    range(files, (file) => `${hex(Math.floor(at / width))}/${hex(at % width)}/${file}.jpg`),
  );
}

/** Nests directories by changing into each, which no path length limits. */
export function nest(depth, name) {
  const root = emptyDirectory();
  const script = `import os\nfor _ in range(${depth}):\n os.mkdir('${name}'); os.chdir('${name}')\nopen('leaf', 'w')`;
  execFileSync('python3', ['-c', script], { cwd: root });
  return root;
}

/** Random trees, as lines for `plant`. `leaves` makes what follows the name of an entry that is no directory. */
export function randomTree(names, leaves) {
  const level = (depth) =>
    fc
      .uniqueArray(fc.tuple(fc.constantFrom(...names), depth === 0 ? leaves : fc.oneof(leaves, level(depth - 1))), {
        selector: ([name]) => name,
        minLength: depth === 4 ? 2 : 0,
        maxLength: 5,
        size: 'max',
      })
      .map((entries) =>
        entries.flatMap(([name, content]) =>
          typeof content === 'string' ? name + content : [`${name}/`, ...content.map((line) => `${name}/${line}`)],
        ),
      );
  return level(4);
}

/** The seed is fixed, so a failure comes again. Set SEED to explore. The quick tests make half of the runs. */
export function property(numRuns, ...parts) {
  return fc.assert(fc.asyncProperty(...parts), {
    seed: Number(process.env.SEED ?? 20_260_131),
    numRuns: Math.ceil(numRuns * Number(process.env.RUNS ?? (process.env.SLOW_TESTS ? 1 : 0.5))),
  });
}
