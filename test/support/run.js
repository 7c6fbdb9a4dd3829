import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { fromBytes } from '../../dist/index.js';
import { scratch } from './trees.js';

export const checkout = fileURLToPath(new URL('../..', import.meta.url)).replace(/\/$/, '');
export const node = process.execPath;
export const cliPath = `${checkout}/dist/cli.cjs`;
/** The copy that has no optional packages beside it. */
export const stagedPackage = `${scratch}/package`;

const NOBODY = 65_534;

/** `done` gives the exit status and the output; `stdout` and `stderr` are what has come so far. */
export function start([command, ...args], { input, env, ...options } = {}) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, ...options });
  const output = [[], []];
  child.stdout.on('data', (chunk) => output[0].push(chunk));
  child.stderr.on('data', (chunk) => output[1].push(chunk));
  if (input !== null) child.stdin.on('error', () => {}).end(input);
  const running = {
    child,
    get stdout() {
      return fromBytes(Buffer.concat(output[0]));
    },
    get stderr() {
      return fromBytes(Buffer.concat(output[1]));
    },
    done: new Promise((resolve, reject) => {
      child.on('error', reject);
      child.on('close', (status, signal) =>
        resolve({ status, signal, stdout: running.stdout, stderr: running.stderr }),
      );
    }),
  };
  return running;
}

export function run(command, options) {
  return start(command, options).done;
}

export function cli(args, options) {
  return run([node, cliPath, ...args], options);
}

/** Root may read everything, so it runs these as another user. */
export function unprivileged(command, options) {
  return run(command, { cwd: scratch, ...(process.getuid() === 0 && { uid: NOBODY, gid: NOBODY }), ...options });
}

export function unprivilegedCli(args, options) {
  return unprivileged([node, `${stagedPackage}/dist/cli.cjs`, ...args], options);
}

/** A command that runs `body` as a module, with the library in scope. */
export function script(body, from = checkout) {
  const names = 'walk, scan, glob, globStream, du';
  return [node, '--input-type=module', '-e', `import { ${names} } from '${from}/dist/index.js';\n${body}`];
}

/** Runs `body` in a shell, where `widewalk` is the command. */
export function shell(body) {
  return ['bash', '--norc', '-c', `widewalk() { '${node}' '${cliPath}' "$@"; }\n${body}`];
}

/** The environment for a process whose `Date.now()` is so many hours ahead. */
export function clockAhead(hours) {
  return { NODE_OPTIONS: `--import=data:text/javascript,const{now}=Date;Date.now=()=>now()+${hours * 3_600_000}` };
}

export function lines(text, end = '\n') {
  return text.split(end).slice(0, -1);
}

export async function until(condition, what) {
  for (const deadline = Date.now() + 90_000; !(await condition());) {
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}

export const VIEWS = ['walk', 'scan', 'glob', 'du'];

/** A command that prints a summary of one call. `change` is a shell command to run during the walk. */
export function view(name, root, options = {}, change = '') {
  return [node, `${stagedPackage}/test/support/views.js`, stagedPackage, name, root, JSON.stringify(options), change];
}

export async function jsonOf(pending) {
  const { stdout, stderr } = await pending;
  if (stdout === '') throw new Error(`it printed nothing but: ${stderr}`);
  return JSON.parse(stdout);
}
