import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { dirname } from 'node:path';

const MILLION = 1_000_000;
const hex = (number) => number.toString(16).padStart(2, '0');
const hashOf = (index) => createHash('sha256').update(String(index)).digest('hex').slice(0, 32);

function* hashed() {
  const names = Array.from({ length: MILLION }, (_, index) => hashOf(index)).sort();
  for (const name of names) yield `${name.slice(0, 2)}/${name.slice(2, 4)}/${name}`;
}

function* grid(side) {
  for (let index = 0; index < side * side; index++) {
    for (let file = 0; file < 15; file++) yield `${hex(Math.floor(index / side))}/${hex(index % side)}/${file}.jpg`;
  }
}

/** Each gives the paths of its files. */
const SHAPES = {
  *flat() {
    for (let index = 0; index < MILLION; index++) yield hashOf(index);
  },
  hashed,
  *fifty() {
    for (let index = 0; index < 8192 * 50; index++) {
      const directory = Math.floor(index / 50);
      yield `${hex(directory >> 7)}/${hex(directory & 127)}/${hashOf(index)}`;
    }
  },
  grid: () => grid(64),
  'grid-x4': () => grid(128),
  *small() {
    for (let index = 0; index < 100; index++) yield `${index % 10}/${index}.txt`;
  },
  *nfs() {
    for (let index = 0; index < 10_000; index++) yield `two/${index % 2}/file-${index}.dat`;
    for (const size of [20, 50, 150, 300, 600, 1200])
      for (let index = 0; index < size; index++) yield `medium/${size}/${hashOf(index)}`;
    for (let index = 0; index < 768; index++)
      yield `small/${hex((index >> 4) & 15)}/${hex(index & 15)}/${index >> 8}.jpg`;
  },
};

/** Plants a tree once, and keeps it for later runs. One file in a thousand takes space, so that sums can be checked. */
export function plant(base, shape) {
  const root = `${base}/${shape}`;
  if (fs.existsSync(root)) return root;
  console.error(`Planting ${root}`);
  const unfinished = `${root}.unfinished`;
  let directory;
  let count = 0;
  for (const path of SHAPES[shape]()) {
    if (dirname(path) !== directory) fs.mkdirSync(`${unfinished}/${(directory = dirname(path))}`, { recursive: true });
    fs.writeFileSync(`${unfinished}/${path}`, count++ % 1000 ? '' : path);
  }
  fs.renameSync(unfinished, root);
  return root;
}
