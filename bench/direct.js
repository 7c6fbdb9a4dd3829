/** `--direct` beside walks through the mount: its contenders, and studies as those of studies.js. */
import fs from 'node:fs';
import { pathToFileURL } from 'node:url';
import { here } from './contenders.js';
import { execute } from './measure.js';

const VERSIONS = ['3', '4.1'];
const STALL_MS = 5000;
const quoted = (words) => words.map((word) => `'${word}'`).join(' ');
const directly = ({ name, command, ...rest }) => ({
  ...rest,
  name: `${name} --direct`,
  command: (root) => [...command(root), '--direct'],
});

/** Adds the contenders that ask slowfs's server. */
export function withDirect(all) {
  const loop = (version) => ({
    name: 'direct-loop.cjs',
    isInstalled: true,
    isBaseline: true,
    asksServer: true,
    command: () => [process.execPath, here('programs/direct-loop.cjs'), version, 'stat'],
    checkArgs: [],
    // The loop leaves the root's own blocks out.
    answer: (output, root) => ({ count: Number(output.split(' ')[1]) + fs.statSync(root).blocks * 512 }),
  });
  return {
    ...all,
    walkDirect: { ...all.walk, name: 'walk(), direct', env: { WIDEWALK_DIRECT: '1' }, asksServer: true },
    walkDirect8: {
      ...all.walk,
      name: 'walk(), direct, 8 threads',
      env: { WIDEWALK_DIRECT: '1', WIDEWALK_MAX_THREADS: '8' },
      asksServer: true,
    },
    duDirect: { ...directly(all.du), asksServer: true },
    loop3: loop('3'),
    loop4: loop('4.1'),
  };
}

/**
 * Runs each entrant in one rig, only once since that takes seconds, and throws unless those of each group agree and none
 * warns. `before` and `after` are shell commands around each run, and `after` may print a count of requests.
 */
function measureIn(rig, groups, { timed, tree, before = ':', after = ':' }) {
  const steps = groups.flat().map(({ command, checkArgs, env = {}, wrapper = [], root = '/run/mount' }) => {
    const variables = Object.entries(env).flatMap(([name, value]) => (value ? `${name}=${value}` : []));
    const timing = quoted(['env', ...variables, timed, '/run/report', ...wrapper, ...command(root), ...checkArgs]);
    return `${before}; ${timing} >/run/output 2>/run/errors; ! grep . /run/errors >&2 || exit 1
      echo $(</run/report) $(${after}); sed 's,^${root}/,,' /run/output; echo ====`;
  });
  const outputs = execute([...rig, tree, `set -e; cd /; ${steps.join('\n')}`]).split('====\n');
  return groups.map((group) => {
    const results = group.map(({ name, answer }) => {
      const [, figures, output] = /^(.*)\n([^]*)$/.exec(outputs.shift());
      const [seconds, cpu, kibibytes] = figures.split(' ').map(Number);
      const requests = Number(/served=(\d+)/.exec(figures)?.[1]);
      return { name, seconds, cpu, megabytes: (kibibytes * 1024) / 1e6, requests, answer: answer(output, tree) };
    });
    if (new Set(results.map(({ answer }) => JSON.stringify(answer))).size > 1) {
      throw new Error(`${group.map(({ name }) => name).join(', ')} disagree on ${tree}`);
    }
    return results;
  });
}

/** Linux's server and client at 3 ms, on a cold mount. The emulator's processor is many times slower than a real one. */
function emulated(version, { all, plant, timed }) {
  // gdu counts a directory as 4,096 bytes, which each has on the rig's disk.
  const gdu = { ...all.gdu, answer: all.du.answer };
  const groups = [
    [directly(all.list), all.fd64, all.fdir128],
    [directly(all.du), gdu],
  ].map((group) => group.filter(({ isInstalled }) => isInstalled));
  // The first start of Node reads its files from the host, which is no part of a walk.
  const before = `[[ -e /run/output ]] || ${quoted(directly(all.du).command('/run/mount/00/00'))} >/run/output; nfs-cold`;
  const rig = [here('../test/rigs/realnfs'), '-d', '3', '-o', `vers=${version}`];
  const rows = measureIn(rig, groups, { timed, tree: plant('grid'), before, after: 'nfs-rpcs' }).flatMap((group) =>
    group.map(({ name, requests, seconds }) => [
      name,
      requests.toLocaleString('en-US'),
      seconds.toFixed(1),
      (seconds / group[0].seconds).toFixed(2),
    ]),
  );
  return [[`4,161 directories, NFSv${version}`, 'Requests served', 'Seconds, emulated', 'Relative time'], ...rows];
}

/** Runs an entrant on the server's disk and then with `--direct`, for each version. */
function besideTheDisk(onDisk, direct, { tree, timed, versions = VERSIONS }) {
  return versions.map((version) => {
    const rig = [here('../test/rigs/usernfs'), '-o', `vers=${version},sec=sys`];
    const group = [
      { ...onDisk, root: tree },
      { ...direct, wrapper: ['as-nfs'] },
    ];
    return [version, ...measureIn(rig, [group], { timed, tree })[0]];
  });
}

/** A scan with attributes, whose consumer stops for a while after its first batch. */
function stallingScan(direct, stallMs) {
  const body = `import { scan } from "${pathToFileURL(here('../dist/index.js'))}";
    let count = 0;
    for await (const batch of scan(process.argv[1], { direct: ${direct}, stat: true })) {
      if (count === 0) await new Promise((resolve) => setTimeout(resolve, ${stallMs}));
      count += batch.length;
    }
    console.log(count);`;
  const command = (root) => [process.execPath, '--input-type=module', '-e', body, root];
  return { name: `scan({ direct: ${direct} })`, command, checkArgs: [], answer: Number };
}

function memory({ plant, timed }) {
  const rowsFor = (shape, versions) =>
    besideTheDisk(stallingScan(false, 0), stallingScan(true, STALL_MS), { tree: plant(shape), timed, versions }).map(
      ([version, , { megabytes }]) => [`The ${shape} tree, NFSv${version}`, megabytes.toFixed(0)],
    );
  return [['A stalled scan of 1,000,000 files', 'Peak MB'], ...rowsFor('flat', ['3']), ...rowsFor('hashed', ['4.1'])];
}

export const DIRECT_STUDIES = {
  'direct-v3': (context) => emulated('3', context),
  'direct-v4': (context) => emulated('4.1', context),
  'direct-memory': memory,
};
