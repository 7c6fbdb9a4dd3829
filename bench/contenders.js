import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

export const here = (path) => fileURLToPath(new URL(path, import.meta.url));
export const CLI = [process.execPath, here('../dist/cli.cjs')];

const isInstalled = (program) => spawnSync('sh', ['-c', `command -v ${program}`]).status === 0;

/** An answer is a count, and a digest of the paths where there are any. */
export function pathsIn(output) {
  const paths = output
    .split('\n')
    .filter(Boolean)
    .map((path) => path.replace(/\/$/, ''))
    .sort();
  const hash = createHash('sha256');
  for (const path of paths) hash.update(`${path}\n`);
  return { count: paths.length, digest: hash.digest('hex') };
}

/** The paths and the sum of sizes, from lines that `parse` gives a path and a size for. */
const sizesIn =
  (parse, skipped = 0) =>
  (output) => {
    const rows = output.split('\n').slice(skipped, -1).map(parse);
    return pathsIn(rows.map(([path, size]) => `${path} ${size}`).join('\n'));
  };

/** DuckDB reads the file in a process of its own, since the checks here are not async. */
const parquetAnswer = (file) => () => {
  const body = `const { DuckDBConnection } = require('@duckdb/node-api');
    DuckDBConnection.create().then((db) => db.run("copy (select path || ' ' || size from '${file}') to '${file}.txt' (header false)"))`;
  execFileSync(process.execPath, ['-e', body], { cwd: here('.') });
  return pathsIn(fs.readFileSync(`${file}.txt`, 'utf8'));
};

/** walkrs is under the AGPL, so it is no dependency, and is installed beside the trees. */
function walkrsIn(base) {
  try {
    return createRequire(`${base}/`).resolve('@immich/walkrs');
  } catch {
    return undefined;
  }
}

export const countIn = (text) => ({ count: parseInt(text) });
export const reportTotal = (json) => ({ count: JSON.parse(json).total.bytes });
export const outputOf = ([program, ...args]) => execFileSync(program, args, { encoding: 'utf8', maxBuffer: 2 ** 30 });

/** gdu takes every directory for 4,096 bytes, so its total is put right before it is compared. */
function gduAnswer(output, root) {
  const blocks = execFileSync('find', [root, '-type', 'd', '-printf', '%b\\n'], {
    maxBuffer: 2 ** 30,
    encoding: 'utf8',
  });
  return {
    count: blocks
      .trim()
      .split('\n')
      .reduce((sum, each) => sum + each * 512 - 4096, parseInt(output)),
  };
}

/** `args` make the command that is timed. With `checkArgs` added, its output goes to `answer`. */
export function tool(name, programs, args, answer = pathsIn, checkArgs = []) {
  const program = programs.find(isInstalled);
  return { name, isInstalled: program !== undefined, command: (root) => [program, ...args(root)], answer, checkArgs };
}

export function widewalk(name, args, answer) {
  return tool(name, [CLI[0]], (root) => [CLI[1], ...args, root], answer);
}

export function library(name, program, env) {
  return {
    ...tool(name, [process.execPath], (root) => [here('programs/library.js'), program, root], pathsIn, ['--print']),
    env,
  };
}

/** The least code that does the work through the same FFI, with no order and no error handling. */
function baseline(name, program) {
  const command = (root) => [here(`programs/${program}`), root];
  const programs = process.arch === 'x64' ? [process.execPath] : [];
  return { ...tool(name, programs, command, countIn), env: { UV_THREADPOOL_SIZE: '32' }, isBaseline: true };
}

/** A version manager's shim would add its own start to Python's. */
function python() {
  return isInstalled('python3')
    ? [execFileSync('python3', ['-c', 'import sys; print(sys.executable)'], { encoding: 'utf8' }).trim()]
    : [];
}

export function contenders(floorProgram, base) {
  const WALKRS = walkrsIn(base);
  // It lists no directories, so its files are checked against find's.
  const walkrs = (name, THREADS) => ({
    ...library(name, 'walkrs', { WALKRS, THREADS }),
    isInstalled: WALKRS !== undefined,
    isOfFiles: true,
  });
  const [parquet, page] = [`${base}/list.parquet`, `${base}/page.html`];
  const listOfFiles = (root) => {
    const list = `${root}.operands`;
    if (!fs.existsSync(list)) outputOf(['sh', '-c', 'find "$0" -type f -print0 | head -zn 160000 >"$1"', root, list]);
    return ['--files0-from', list];
  };
  return {
    files: { page },
    walkrs: walkrs('walkrs'),
    walkrs32: walkrs('walkrs, 32 threads', '32'),
    listTimed: widewalk('list --timeout 30', ['list', '--timeout', '30']),
    json: widewalk(
      'list --json --stat',
      ['list', '--json', '--stat'],
      sizesIn((line) => [JSON.parse(line)].flatMap(({ path, stat }) => [path, stat.size])),
    ),
    csv: widewalk(
      'list --format csv --stat',
      ['list', '--format', 'csv', '--stat'],
      sizesIn((line) => line.split(',').filter((_, at) => at === 0 || at === 2), 1),
    ),
    parquet: widewalk('list --format parquet --stat', ['list', '--stat', '-o', parquet], parquetAnswer(parquet)),
    printf: tool(
      'find -printf',
      ['find'],
      (root) => [root, '-mindepth', '1', '-printf', '%p,%s,%y,%b,%m,%U,%G,%n,%i,%D,%A@,%T@,%C@\\n'],
      sizesIn((line) => line.split(',')),
    ),
    // Both keep every file, so that their answers can be compared.
    perm: widewalk('list --perm', ['list', '-t', 'f', '--perm', '-u+r', '--count'], countIn),
    minSize: widewalk('list --min-size', ['list', '-t', 'f', '--min-size', '0', '--count'], countIn),
    topTen: widewalk('list --sort mtime --limit 10', [
      'list',
      '-t',
      'f',
      '--sort',
      'mtime',
      '--limit',
      '10',
      '--printf',
      '%T@ %p\\n',
    ]),
    findTopTen: tool('find -printf, sort and head', ['sh'], (root) => [
      '-c',
      `find "$0" -type f -printf '%T@ %p\\n' | LC_ALL=C sort -k1,1nr -k2 | head`,
      root,
    ]),
    duAll: widewalk('widewalk du -a', ['du', '-a']),
    duList: tool('widewalk du --files0-from', [CLI[0]], (root) => [CLI[1], 'du', ...listOfFiles(root)]),
    gnuDuList: tool('GNU du --files0-from', ['du'], listOfFiles),
    gnuDuAll: tool('GNU du -a', ['du'], (root) => ['-a', root]),
    report: widewalk('widewalk report', ['report', '--json'], reportTotal),
    html: widewalk('report --html', ['report', '--json', '--html', page], reportTotal),
    walk: library('walk()', 'walk'),
    stalledScan: library('scan(), stalling', 'stalledScan'),
    statScan: library('scan({ stat: true })', 'statScan'),
    stalledStatScan: library('scan({ stat: true }), stalling', 'stalledStatScan'),
    globStream: library("globStream('**')", 'globStream'),
    glob: library('glob()', 'glob'),
    list: widewalk('widewalk list', ['list']),
    du: widewalk('widewalk du -s', ['du', '-sB1'], countIn),
    fdir: library('fdir', 'fdir'),
    fdir128: library('fdir, 128 threads', 'fdir', { UV_THREADPOOL_SIZE: '128' }),
    tinyglobby: library('tinyglobby', 'tinyglobby'),
    fastGlob: library('fast-glob', 'fast-glob'),
    nodeGlob: library('glob', 'node-glob'),
    osWalk: tool('os.walk', python(), (root) => [here('programs/os-walk.py'), root], pathsIn, ['--print']),
    find: tool('find', ['find'], (root) => [root, '-mindepth', '1']),
    bfs: tool('bfs', ['bfs'], (root) => [root, '-mindepth', '1']),
    fd: tool('fd', ['fdfind', 'fd'], (root) => ['-u', '.', root]),
    fd64: tool('fd -j 64', ['fdfind', 'fd'], (root) => ['-u', '-j', '64', '.', root]),
    gnuDu: tool('GNU du', ['du'], (root) => ['-sB1', root], countIn),
    gdu: tool('gdu', ['gdu'], (root) => ['-n', '-p', '-s', '--no-prefix', root], gduAnswer),
    chain: baseline('callback chain', 'callback-chain.cjs'),
    loop: baseline('blocking loop', 'blocking-loop.cjs'),
    floor: { ...tool('getdents64 alone, one thread', [floorProgram], (root) => [root], countIn), isBaseline: true },
  };
}
