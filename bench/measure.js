import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { here, pathsIn } from './contenders.js';

/** These would add to the start of every Node process, and of nothing else. */
export const ENV = {
  ...process.env,
  NODE_OPTIONS: undefined,
  NODE_EXTRA_CA_CERTS: undefined,
  WIDEWALK_REDIS_URL: undefined,
  WIDEWALK_DIRECT: undefined,
};

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function compile(name, directory) {
  execFileSync('cc', ['-O2', '-o', `${directory}/${name}`, here(`programs/${name}.c`)]);
  return `${directory}/${name}`;
}

/**
 * Runs the command in a fresh slowfs view of `tree`, which passes for NFS, so that widewalk runs its code for NFS. With
 * a `version`, the mount's server can be asked too.
 */
export function onSlowfs(tree, milliseconds, command, version) {
  const flags = [...(version ? ['-s', version] : ['-n']), '-d', `${milliseconds}`];
  return [here('../test/rigs/slowfs'), ...flags, tree, 'sh', '-c', 'cd "$SLOWFS_MOUNT" && exec "$@"', 'sh', ...command];
}

function spawn([program, ...args], env, stdout) {
  const result = spawnSync(program, args, {
    env: { ...ENV, ...env },
    stdio: ['ignore', stdout, 'pipe'],
    maxBuffer: 2 ** 30,
    encoding: 'utf8',
  });
  if (result.status !== 0) throw new Error(`${[program, ...args].join(' ')} failed: ${result.error ?? result.stderr}`);
  return result;
}

export function execute(command, env, stdout = 'pipe') {
  return spawn(command, env, stdout).stdout;
}

/** Throws unless all give the same answer. This also warms the cache. */
function check(entrants, tree, latency, version) {
  const answers = entrants.map(({ command, checkArgs, answer, env }) => {
    if (latency === undefined) return answer(execute([...command(tree), ...checkArgs], env), tree);
    return answer(
      execute(onSlowfs(tree, 0, [...command('.'), ...checkArgs], version), env).replace(/^\.\//gm, ''),
      tree,
    );
  });
  const filesOnly = () =>
    pathsIn(execute(['find', tree, '-type', 'f', '-printf', latency === undefined ? '%p\\n' : '%P\\n']));
  answers.forEach((answer, at) => {
    const ours = entrants[at].isOfFiles ? filesOnly() : answers[0];
    const { count, digest = ours.digest } = answer;
    if (count === ours.count && digest === ours.digest && count > 0) return;
    throw new Error(`${entrants[at].name} and ${entrants[0].name} disagree on ${tree}: ${count} and ${ours.count}`);
  });
}

/** Throws unless a timed command finds NFS in its mount table. */
export function checkPassesForNfs(tree, timed) {
  execute(onSlowfs(tree, 0, [timed, `${timed}.report`, 'grep', '-q', ' - nfs slowfs:', '/proc/self/mountinfo']));
}

/** Times whole processes in turns, so that a slow minute of the machine falls on all of them. */
export function race(entrants, tree, { timed, runs, latency, version }) {
  check(entrants, tree, latency, version);
  const samples = entrants.map(() => []);
  for (let round = 0; round < runs; round++) {
    entrants.forEach((entrant, at) => {
      if (round < (entrant.maxRuns ?? runs)) samples[at].push(time(entrant, tree, timed, latency, version));
    });
  }
  return entrants.map(({ name }, at) => ({
    name,
    ...Object.fromEntries(
      ['seconds', 'cpu', 'megabytes', 'served'].map((key) => [key, median(samples[at].map((each) => each[key]))]),
    ),
    ratio: median(samples[at].map(({ seconds }, round) => seconds / samples[0][round].seconds)),
  }));
}

/** Throws if a contender that should ask the server has not, or has listed a directory through the mount. */
export function time({ name, command, env, asksServer }, tree, timed, latency, version) {
  const report = `${timed}.report`;
  const whole = [timed, report, ...command(latency === undefined ? tree : '.')];
  const { stderr } = spawn(latency === undefined ? whole : onSlowfs(tree, latency, whole, version), env, 'ignore');
  const [opens, served] = ['opens', 'served'].map((key) => Number(new RegExp(` ${key}=(\\d+)`).exec(stderr)?.[1]));
  if (asksServer && !(served > 0 && opens === 0)) throw new Error(`${name} did not ask the server alone: ${stderr}`);
  const [seconds, cpu, kibibytes] = fs.readFileSync(report, 'utf8').split(' ').map(Number);
  return { seconds, cpu, megabytes: (kibibytes * 1024) / 1e6, served };
}
