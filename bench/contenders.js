import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { fileURLToPath } from 'node:url';

export const here = (path) => fileURLToPath(new URL(path, import.meta.url));
export const CLI = [process.execPath, here('../dist/cli.cjs')];

const isInstalled = (program) => spawnSync('sh', ['-c', `command -v ${program}`]).status === 0;

/** An answer is a count, and a digest of the paths where there are any. */
function pathsIn(output) {
  const paths = output
    .split('\n')
    .filter(Boolean)
    .map((path) => path.replace(/\/$/, ''))
    .sort();
  const hash = createHash('sha256');
  for (const path of paths) hash.update(`${path}\n`);
  return { count: paths.length, digest: hash.digest('hex') };
}

const countIn = (output) => ({ count: parseInt(output) });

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
function tool(name, programs, args, answer = pathsIn, checkArgs = []) {
  const program = programs.find(isInstalled);
  return { name, isInstalled: program !== undefined, command: (root) => [program, ...args(root)], answer, checkArgs };
}

function library(name, program, env) {
  return {
    ...tool(name, [process.execPath], (root) => [here('programs/library.js'), program, root], pathsIn, ['--print']),
    env,
  };
}

/** A version manager's shim would add its own start to Python's. */
function python() {
  return isInstalled('python3')
    ? [execFileSync('python3', ['-c', 'import sys; print(sys.executable)'], { encoding: 'utf8' }).trim()]
    : [];
}

export function contenders(floorProgram) {
  const command = (name, args, answer) => tool(name, [CLI[0]], (root) => [CLI[1], ...args, root], answer);
  return {
    walk: library('walk()', 'walk'),
    scan: library('scan()', 'scan'),
    stalledScan: library('scan(), stalling', 'stalledScan'),
    statScan: library('scan({ stat: true })', 'statScan'),
    stalledStatScan: library('scan({ stat: true }), stalling', 'stalledStatScan'),
    globStream: library("globStream('**')", 'globStream'),
    glob: library('glob()', 'glob'),
    list: command('widewalk list', ['list']),
    du: command('widewalk du -s', ['du', '-sB1'], countIn),
    fdir: library('fdir', 'fdir'),
    fdir128: library('fdir, 128 threads', 'fdir', { UV_THREADPOOL_SIZE: '128' }),
    readdir: library('fs.readdir, recursive', 'readdir'),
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
    floor: tool('getdents64 alone, one thread', [floorProgram], (root) => [root], countIn),
  };
}
