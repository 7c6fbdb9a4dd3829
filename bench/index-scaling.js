/** How the time of each query of an index grows with its tree. */
import fs from 'node:fs';
import { dirname } from 'node:path';
import { CLI } from './contenders.js';
import { execute, median, time } from './measure.js';

const SIZES = [1, 10];

const BLOCK = Buffer.alloc(4096);

function addFiles(directory, count, content = '') {
  fs.mkdirSync(directory, { recursive: true });
  for (let at = 0; at < count; at++) fs.writeFileSync(`${directory}/${at}.jpg`, content);
}

/** Each plants a tree of the given size. */
const SHAPES = {
  /** One directory of subdirectories, and one of files that are large enough for the page to name. */
  wide(root, size) {
    for (let at = 0; at < 15_000 * size; at++) addFiles(`${root}/directories/${at}`, 0);
    addFiles(`${root}/files`, 400 * size, BLOCK);
  },
  /** The deepest path stays below PATH_MAX. */
  deep(root, size) {
    for (let depth = 0; depth < 190 * size; depth++) addFiles(root + '/d'.repeat(depth), 10);
  },
  ordinary(root, size) {
    for (let at = 0; at < 1000 * size; at++) addFiles(`${root}/${Math.floor(at / 100)}/${at % 100}`, 15);
  },
};

const lineCount = (output) => output.split('\n').length - 1;
const findCount = (root, ...tests) => execute(['find', root, '-mindepth', '1', ...tests, '-printf', '.']).length;

/** Each gives a command, and if it has a plain answer, a test of its output against find or du. */
function queriesOf(root, [older, newer, names], page) {
  const from = ['--from', newer];
  const entries = (output) => lineCount(output) === findCount(root);
  const images = (output) => lineCount(output) === findCount(root, '-name', '*.jpg');
  const bytes = (output) =>
    output.startsWith(`{"version":1`) && output.includes(`"bytes":${parseInt(execute(['du', '-sB1', root]))},`);
  return {
    list: [['list', root, ...from], entries],
    'list --stat --sort name': [['list', root, '--stat', '--sort', 'name', ...from], entries],
    glob: [['glob', '**/*.jpg', '--cwd', root, ...from], images],
    'glob of one name': [
      ['glob', '**/7.jpg', '--cwd', root, ...from],
      (output) => lineCount(output) === findCount(root, '-name', '7.jpg'),
    ],
    du: [['du', '-s', root, ...from], (output) => output === execute(['du', '-s', root])],
    'report --html': [['report', root, ...from, '--json', '--html', page], bytes],
    'report --html --since': [['report', root, ...from, '--since', older, '--json', '--html', page], bytes],
    diff: [['diff', older, newer], (output) => output === `+ ${root}/added\n`],
    refresh: [
      ['index', root, '--no-stat', '-o', names],
      () => entries(execute([...CLI, 'list', root, '--from', names])),
    ],
  };
}

/** Plants the tree once, and writes two indexes of it that differ in one file. */
function prepare(base, shape, size) {
  const root = `${base}/index-${shape}-${size}`;
  if (!fs.existsSync(root)) {
    console.error(`Planting ${root}`);
    SHAPES[shape](`${root}.unfinished`, size);
    fs.renameSync(`${root}.unfinished`, root);
  }
  const files = ['older', 'newer', 'names'].map((name) => `${root}.${name}`);
  fs.rmSync(`${root}/added`, { force: true });
  execute([...CLI, 'index', root, '-o', files[0]]);
  fs.writeFileSync(`${root}/added`, '');
  execute([...CLI, 'index', root, '-o', files[1]]);
  execute([...CLI, 'index', root, '--no-stat', '-o', files[2]]);
  return queriesOf(root, files, `${root}.html`);
}

/** The rows of a table. A time ten times as long is linear; starting Node is in both times, so less is usual. */
export function indexScaling({ timed, runs }) {
  const rows = Object.keys(SHAPES).flatMap((shape) => {
    const bySize = SIZES.map((size) => prepare(dirname(timed), shape, size));
    return Object.keys(bySize[0]).map((name) => {
      const entrants = bySize.map(({ [name]: [args, isRight] }) => {
        const command = () => [...CLI, ...args];
        if (!isRight(execute(command()))) throw new Error(`${args.join(' ')} gave a wrong answer`);
        return { command };
      });
      // The sizes take turns, so that a slow minute of the machine falls on both.
      const rounds = Array.from({ length: runs }, () => entrants.map((each) => time(each, undefined, timed).seconds));
      const [small, large] = SIZES.map((_, at) => median(rounds.map((round) => round[at])));
      return [name, shape, small.toFixed(2), large.toFixed(2), (large / small).toFixed(1)];
    });
  });
  return [['', 'Tree', 'Seconds', 'At ten times the size', 'Growth'], ...rows];
}
