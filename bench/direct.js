/** `--direct` beside walks through the mount. Each study gives a table, as those of studies.js do. */
import fs from 'node:fs';
import { here } from './contenders.js';
import { execute, median } from './measure.js';

const VERSIONS = ['3', '4.1'];
/** A run under emulation takes up to a minute. */
const MAX_EMULATED_RUNS = 3;
const quoted = (words) => words.map((word) => `'${word}'`).join(' ');
const directly = ({ name, command, ...rest }) => ({
  ...rest,
  name: `${name} --direct`,
  command: (root) => [...command(root), '--direct'],
});

/**
 * Runs the entrants in turns in one rig, and throws unless those of each group agree and none warns. Gives the medians
 * for each. `before` and `after` are shell commands around each run, and `after` may print a count of requests.
 */
function measureIn(rig, groups, { timed, runs, tree, before = ':', after = ':' }) {
  const entrants = groups.flat();
  const steps = entrants.map(({ command, checkArgs, env = {}, wrapper = [], root = '/run/mount' }) => {
    const variables = Object.entries(env).flatMap(([name, value]) => (value ? `${name}=${value}` : []));
    const timing = quoted(['env', ...variables, timed, '/run/report', ...wrapper, ...command(root), ...checkArgs]);
    return `${before}; ${timing} >/run/output 2>/run/errors; ! grep . /run/errors >&2 || exit 1
      echo $(</run/report) $(${after}); sed 's,^${root}/,,' /run/output; echo ====`;
  });
  const script = `set -e; cd /; for _ in $(seq ${runs}); do ${steps.join('\n')}; done`;
  const outputs = execute([...rig, tree, script], { REALNFS_SECONDS: '7200' }).split('====\n');
  const results = entrants.map(({ answer }, at) =>
    Array.from({ length: runs }, (_, round) => {
      const [, figures, output] = /^(.*)\n([^]*)$/.exec(outputs[round * entrants.length + at]);
      const [seconds, cpu, kibibytes] = figures.split(' ').map(Number);
      const requests = Number(/served=(\d+)/.exec(figures)?.[1]);
      return { seconds, cpu, megabytes: (kibibytes * 1024) / 1e6, requests, answer: answer(output, tree) };
    }),
  );
  return groups.map((group) => {
    const samples = results.splice(0, group.length);
    if (new Set(samples.flat().map(({ answer }) => JSON.stringify(answer))).size > 1) {
      throw new Error(`${group.map(({ name }) => name).join(', ')} disagree on ${tree}`);
    }
    return group.map(({ name }, at) => {
      const keys = ['seconds', 'cpu', 'megabytes', 'requests'];
      return { name, ...Object.fromEntries(keys.map((key) => [key, median(samples[at].map((each) => each[key]))])) };
    });
  });
}

/** Linux's server and client at 3 ms, on a cold mount. The emulator's processor is many times slower than a real one. */
function direct({ all, plant, timed, runs }) {
  // gdu counts a directory as 4,096 bytes, which each has on the rig's disk.
  const gdu = { ...all.gdu, answer: all.du.answer };
  const groups = [
    [directly(all.list), all.list, all.fd64, all.fdir128],
    [directly(all.du), all.du, gdu],
  ].map((group) => group.filter(({ isInstalled }) => isInstalled));
  const settings = {
    timed,
    runs: Math.min(runs, MAX_EMULATED_RUNS),
    tree: plant('grid'),
    before: 'nfs-cold',
    after: 'nfs-rpcs',
  };
  const rows = VERSIONS.flatMap((version) =>
    measureIn([here('../test/rigs/realnfs'), '-d', '3', '-o', `vers=${version}`], groups, settings).flatMap((group) =>
      group.map(({ name, requests, seconds }) => [
        name,
        version,
        requests.toLocaleString('en-US'),
        seconds.toFixed(1),
        (seconds / group[0].seconds).toFixed(2),
      ]),
    ),
  );
  return [['4,161 directories', 'NFS', 'Requests served', 'Seconds, emulated', 'Relative time'], ...rows];
}

/** The client's own cost, at native speed, beside the same sum on the server's disk. The server bounds the time. */
function directCost({ all, plant, timed, runs }) {
  const rows = ['hashed', 'flat'].flatMap((shape) =>
    VERSIONS.flatMap((version) => {
      const tree = fs.realpathSync(plant(shape));
      const group = [
        { ...all.du, name: `${all.du.name}, on the disk`, root: tree },
        { ...directly(all.du), wrapper: ['as-nfs'] },
      ];
      const rig = [here('../test/rigs/usernfs'), '-o', `vers=${version},sec=sys`];
      const [results] = measureIn(rig, [group], { timed, runs, tree });
      return results.map(({ name, seconds, cpu, megabytes }) => [
        name,
        shape,
        version,
        seconds.toFixed(1),
        cpu.toFixed(2),
        (cpu / results[0].cpu).toFixed(2),
        megabytes.toFixed(0),
      ]);
    }),
  );
  return [
    ['A million files', 'Tree', 'NFS', 'Seconds', 'Processor seconds', 'Relative processor time', 'Peak MB'],
    ...rows,
  ];
}

export const DIRECT_STUDIES = { direct, 'direct-cost': directCost };
