/** An index beside duc, plocate and a plain loop over its blocks: the contenders, and studies as those of studies.js. */
import fs from 'node:fs';
import { CLI, countIn, here, library, outputOf, pathsIn, reportTotal, tool, widewalk } from './contenders.js';
import { execute, race } from './measure.js';

/** What is searched for: a few of the hashed tree's names hold it. */
const TEXT = 'a7c3';
const NO_PRUNING = ['--prunefs', '', '--prunepaths', '', '--prune-bind-mounts', 'no'];
const FIRST_LEVEL = ['-B1', '-d', '1'];

/** duc and the loop leave the root's own blocks out. */
const withRoot = (text, root) => ({ count: parseInt(text) + fs.statSync(root).blocks * 512 });
const filesBelow = (text, root) => pathsIn(text.replaceAll(`${root}/`, '').replace(/^..(\/..)?$/gm, ''));

/** Removes the file before each run, so that the contender writes it from nothing. */
function afresh(contender, file) {
  return { ...contender, command: (root) => (fs.rmSync(file, { force: true }), contender.command(root)) };
}

/** Adds the contenders that write an index or ask one. A writer's answer is that of a query of its file. */
export function withIndex(all, base) {
  const [index, names, duc, plocate] = ['a.index', 'b.index', 'duc.db', 'plocate.db'].map((name) => `${base}/${name}`);
  const from = (name, args, answer) => widewalk(name, [...args, '--from', index], answer);
  const loop = (args, answer) => ({
    ...tool('index-loop.cjs', [process.execPath], () => [here('programs/index-loop.cjs'), index, ...args], answer),
    isBaseline: true,
  });
  const locate = (args, answer) => tool('plocate', ['plocate'], () => ['-d', plocate, ...args], answer);
  const answerOf = (query) => (_, root) => query.answer(outputOf(query.command(root)), root);
  const updatedb = (name) =>
    tool(
      name,
      ['updatedb'],
      (root) => ['-l', 'no', '-U', root, '-o', plocate, ...NO_PRUNING],
      (_, root) => answerOf(locate([`${root}/`]))(_, root),
    );
  const namesIndex = (name) =>
    widewalk(name, ['index', '--no-stat', '-o', names], answerOf(widewalk('list', ['list', '--from', names])));
  const duFrom = from('du -s --from', ['du', '-sB1'], countIn);
  const ducSum = tool('duc ls', ['duc'], (root) => ['ls', '-d', duc, '-b', '-D', root], withRoot);
  const ducIndex = tool('duc index', ['duc'], (root) => ['index', '-q', '-d', duc, root], answerOf(ducSum));
  return {
    ...all,
    files: { ...all.files, index, names, duc, plocate },
    index: afresh(widewalk('widewalk index', ['index', '-o', index], answerOf(duFrom)), index),
    ducIndex: afresh(ducIndex, duc),
    updatedb: afresh(updatedb("plocate's updatedb"), plocate),
    updatedbAgain: updatedb("plocate's updatedb, refreshed"),
    namesIndex: afresh(namesIndex('index --no-stat'), names),
    refresh: namesIndex('index --no-stat, refreshed'),
    duFrom,
    ducSum,
    levelsFrom: from('du -d 1 --from', ['du', ...FIRST_LEVEL]),
    gnuDuLevels: tool('GNU du -d 1, warm', ['du'], (root) => [...FIRST_LEVEL, root]),
    nameFrom: from('list --name --from', ['list', '--name', `*${TEXT}*`]),
    nameLoop: loop(['name', TEXT], countIn),
    locateName: locate(['-b', TEXT]),
    sizeFrom: from('list --min-size --from', ['list', '--type', 'f', '--min-size', '1']),
    sizeLoop: loop(['size', '1'], countIn),
    reportFrom: from('report --from', ['report', '--json'], reportTotal),
    sumLoop: loop(['sum'], withRoot),
    globFrom: library('glob({ from })', 'globFrom', { INDEX: index }),
    locateGlob: locate(['*a7'], filesBelow),
    diff: tool('widewalk diff', [CLI[0]], () => [CLI[1], 'diff', index, `${index}.2`]),
  };
}

function sizes({ all, plant }) {
  const { index, names, duc, plocate } = all.files;
  const writers = Object.entries({ index, ducIndex: duc, namesIndex: names, updatedb: plocate });
  const rows = writers
    .filter(([key]) => all[key].isInstalled)
    .map(([key, file]) => {
      execute(all[key].command(plant('hashed')));
      return [all[key].name, (fs.statSync(file).size / 1e6).toFixed(1)];
    });
  return [['For 1,000,000 files', 'MB, or bytes for each file'], ...rows];
}

/** Each first-level directory is mounted once, and then ten times, below a directory of its name. That needs root. */
function tenfold({ plant, timed, runs }) {
  const tree = plant('hashed');
  const script = `set -e; mount -t tmpfs none "$2"; cd "$1"
    for name in *; do for copy in $(seq "$3"); do mkdir -p "$2/$name/$copy"; echo "$1/$name $2/$name/$copy none bind"; done; done >"$2.fstab"
    mount -a -T "$2.fstab"; shift 3; exec "$@"`;
  const entrants = [10, 1].map((copies) => {
    const root = `${tree}-times-${copies}`;
    const from = `${root}.index`;
    fs.mkdirSync(root, { recursive: true });
    fs.rmSync(from, { force: true });
    execute(['unshare', '-m', 'sh', '-c', script, 'sh', tree, root, `${copies}`, ...CLI, 'index', root, '-o', from]);
    // The bytes of each line must be those of the other tree's line, times the copies.
    const perCopy = (text) =>
      pathsIn(text.replace(/^(\d+)\t.*-times-\d+(.*)$/gm, (_, bytes, path) => `${bytes / copies} ${path}`));
    const args = [CLI[1], 'du', ...FIRST_LEVEL, root, '--from', from];
    return tool(`${copies} million files`, [CLI[0]], () => args, perCopy);
  });
  const rows = race(entrants, tree, { timed, runs: 2 * runs });
  return [
    ['du -d 1 --from, 257 lines', 'Seconds', 'Relative time'],
    ...rows.map(({ name, seconds, ratio }) => [name, seconds.toFixed(3), ratio.toFixed(2)]),
  ];
}

export const INDEX_STUDIES = { 'index-sizes': sizes, 'index-tenfold': tenfold };
