/**
 * An index beside GNU du, duc, plocate and a plain loop over its blocks: time to write, size, and time to answer.
 *
 *   node bench/index-queries.js [--runs 3] [--trees DIR] [--tree hashed] [write] [answer] [tenfold]
 *
 * Without names, `write` and `answer` run. `tenfold` mounts the tree ten times, and so needs root.
 */
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { parseArgs } from 'node:util';
import { CLI, here, pathsIn } from './contenders.js';
import { compile, execute, race } from './measure.js';
import { plant } from './trees.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '3' },
    trees: { type: 'string', default: '/var/tmp/widewalk-bench' },
    tree: { type: 'string', default: 'hashed' },
  },
});
const SECTIONS = { write, answer, tenfold };
const runs = Number(values.runs);
if (!(runs >= 1) || !positionals.every((name) => name in SECTIONS)) {
  console.error(
    `Usage: index-queries.js [--runs N] [--trees DIR] [--tree SHAPE] [${Object.keys(SECTIONS).join('] [')}]`,
  );
  process.exit(2);
}
fs.mkdirSync(values.trees, { recursive: true });
const base = fs.realpathSync(values.trees);
const tree = plant(base, values.tree);
const store = fs.mkdtempSync(`${base}/queries-`);
process.on('exit', () => fs.rmSync(store, { recursive: true }));
const [index, ducFile, plocateFile] = ['index', 'duc', 'plocate'].map((name) => `${store}/${name}`);
const timed = compile('timed', store);

/** What is searched for: a few of the names hold it. */
const TEXT = values.tree === 'hashed' ? 'a7c3' : '7.j';
const rootBytes = fs.statSync(tree).blocks * 512;

const entrant = (name, command, answer) => ({ name, command: () => command, answer, checkArgs: [] });
const ours = (name, args, answer) => entrant(name, [...CLI, ...args, '--from', index], answer);
const loop = (args, answer) =>
  entrant('index-loop.cjs', [process.execPath, here('programs/index-loop.cjs'), index, ...args], answer);
const number = (output) => ({ count: parseInt(output) });
/** duc and the loop leave the root's own blocks out. */
const withRoot = (output) => ({ count: parseInt(output) + rootBytes });

const sum = ours('du -s --from', ['du', '-sB1', tree], number);
const ducSum = entrant('duc ls -D', ['duc', 'ls', '-d', ducFile, '-b', '-D', tree], withRoot);
const search = ours('list --name --from', ['list', tree, '--name', `*${TEXT}*`], pathsIn);
const locate = entrant('plocate', ['plocate', '-d', plocateFile, '-b', TEXT], pathsIn);
const NO_PRUNING = ['--prunefs', '', '--prunepaths', '', '--prune-bind-mounts', 'no'];
const WRITERS = [
  ['widewalk index', index, [...CLI, 'index', tree, '-o', index]],
  ['duc index', ducFile, ['duc', 'index', '-q', '-d', ducFile, tree]],
  ["plocate's updatedb", plocateFile, ['updatedb', '-l', 'no', '-U', tree, '-o', plocateFile, ...NO_PRUNING]],
].filter(([, , [program]]) => isInstalled(program));

function isInstalled(program) {
  const isFound = spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;
  if (!isFound) console.log(`Skipped ${program}: it is not installed.\n`);
  return isFound;
}

/** The race throws unless all give the same answer. `extra` has further columns, by their heads. */
function printRace(title, entrants, extra = {}) {
  const rows = race(entrants, tree, { timed, runs }).map(({ name, seconds, ratio, megabytes }, at) => [
    name,
    seconds.toFixed(3),
    ratio.toFixed(2),
    megabytes.toFixed(0),
    ...Object.values(extra).map((cell) => cell(at)),
  ]);
  const head = ['', 'Seconds', 'Relative time', 'Peak MB', ...Object.keys(extra)];
  const lines = [head, head.map((_, at) => (at ? '--:' : '---')), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  console.log(`### ${title}\n\n${lines.join('\n')}\n`);
}

function write() {
  const files = execute(['find', tree, '-type', 'f', '-printf', '.']).length;
  // What each has written is checked by the answers in the next section. Here it must only be there.
  const writers = WRITERS.map(([name, file, command]) => ({
    ...entrant(name, command, () => ({ count: Math.sign(fs.statSync(file).size) })),
    command: () => (fs.rmSync(file, { force: true }), command),
  }));
  const bytesEach = (at) => (fs.statSync(WRITERS[at][1]).size / files).toFixed(1);
  printRace('Write an index', writers, { 'Bytes for each file': bytesEach });
}

function answer() {
  for (const [, file, command] of WRITERS) if (!fs.existsSync(file)) execute(command);
  const ifWritten = (file, other) => (fs.existsSync(file) ? [other] : []);
  const levels = ['-B1', '-d', '1', tree];
  printRace('Sum the first level', [
    ours('du -d 1 --from', ['du', ...levels], pathsIn),
    entrant('GNU du, warm', ['du', ...levels], pathsIn),
  ]);
  printRace('Sum the whole tree', [sum, ...ifWritten(ducFile, ducSum)]);
  printRace('Search by name', [search, loop(['name', TEXT], number), ...ifWritten(plocateFile, locate)]);
  printRace('Search by size', [
    ours('list --min-size --from', ['list', tree, '--type', 'f', '--min-size', '1'], pathsIn),
    loop(['size', '1'], number),
  ]);
  printRace('Report', [
    ours('report --from', ['report', tree, '--json'], (json) => ({ count: JSON.parse(json).total.bytes })),
    loop(['sum'], withRoot),
  ]);
}

/** Each first-level directory is mounted once, and then ten times, below a directory of its name. */
function tenfold() {
  const script = `set -e; mount -t tmpfs none "$2"; cd "$1"
    for name in *; do for copy in $(seq "$3"); do mkdir -p "$2/$name/$copy"; echo "$1/$name $2/$name/$copy none bind"; done; done >"$2.fstab"
    mount -a -T "$2.fstab"; shift 3; exec "$@"`;
  const entrants = [1, 10].map((copies) => {
    const root = `${store}/copies-${copies}`;
    fs.mkdirSync(root);
    const from = `${root}.index`;
    execute(['unshare', '-m', 'sh', '-c', script, 'sh', tree, root, `${copies}`, ...CLI, 'index', root, '-o', from]);
    // The bytes of each line must be those of the other tree's line, times the copies.
    const perCopy = (output) =>
      pathsIn(output.replace(/^(\d+)\t.*copies-\d+(.*)$/gm, (_, bytes, path) => `${bytes / copies} ${path}`));
    return entrant(
      `du -d 1 --from, files times ${copies}`,
      [...CLI, 'du', '-B1', '-d1', root, '--from', from],
      perCopy,
    );
  });
  printRace('Sum the first level, at ten times the files', entrants.reverse());
}

for (const name of positionals.length > 0 ? positionals : ['write', 'answer']) SECTIONS[name]();
