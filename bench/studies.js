/** Measurements that are no race. Each gives the rows of a table, the first being its head. */
import { CLI, here } from './contenders.js';
import { execute, median, onSlowfs, time } from './measure.js';

const ENTRIES = { hashed: 1_065_792, 'hashed-x10': 10_657_930 };

function medians(entrant, tree, { timed, runs }) {
  const samples = Array.from({ length: runs }, () => time(entrant, tree, timed));
  return {
    seconds: median(samples.map((each) => each.seconds)),
    megabytes: median(samples.map((each) => each.megabytes)),
  };
}

function memory({ plant, all, timed, runs }) {
  const trees = ['flat', 'hashed'].map(plant);
  const peaks = [all.stalledScan, all.stalledStatScan, all.globStream].map((entrant) => [
    `${entrant.name}: peak memory`,
    ...trees.map((tree) => `${medians(entrant, tree, { timed, runs: 3 }).megabytes.toFixed(0)} MB`),
  ]);
  const stalls = ['', 'stat'].map((stat) => [
    `scan(${stat && '{ stat: true }'}): longest stall of the event loop`,
    ...trees.map((tree) => {
      const longest = Array.from({ length: runs }, () =>
        Number(execute([process.execPath, here('programs/stalls.js'), tree, stat])),
      );
      return `${median(longest).toFixed(0)} ms (worst ${Math.max(...longest).toFixed(0)})`;
    }),
  ]);
  return [['', 'One directory', 'Hash prefixes'], ...peaks, ...stalls];
}

function growth({ plant, all, timed }) {
  const rows = [all.walk, all.scan, all.list, all.du].map((entrant) => {
    const [small, large] = Object.entries(ENTRIES).map(([shape, entries]) => {
      time(entrant, plant(shape), timed);
      const { seconds, megabytes } = medians(entrant, plant(shape), { timed, runs: 3 });
      return { each: (seconds / entries) * 1e9, megabytes };
    });
    const cells = [small, large].flatMap(({ each, megabytes }) => [each.toFixed(0), megabytes.toFixed(0)]);
    return [entrant.name, ...cells, (large.each / small.each).toFixed(2)];
  });
  return [['', '1 million: ns an entry', 'MB', '10 million: ns an entry', 'MB', 'Ratio of times'], ...rows];
}

function nfs({ plant, all }) {
  const quoted = (command) => command.map((word) => `'${word}'`).join(' ');
  const entrants = [
    all.walk,
    all.statScan,
    all.list,
    { name: 'widewalk list --trust-cache', command: (root) => [...CLI, 'list', '--trust-cache', root] },
  ]
    .concat(
      all.osWalk,
      all.fdir,
      { name: 'find -type f', command: (root) => ['find', root, '-type', 'f'] },
      all.du,
      all.gnuDu,
    )
    .filter((entrant) => entrant.isInstalled ?? true);
  const trees = { two: '2 x 5,000 files', one: '50,000 files', small: '273 small directories' };
  const steps = entrants.flatMap(({ command }) =>
    Object.keys(trees).map((tree) => `nfs-cold; ${quoted(command(`/run/mount/${tree}`))} >/dev/null || exit; nfs-rpcs`),
  );
  const [v3, v4] = ['vers=3', 'vers=4.1'].map((version) => {
    const output = execute([here('../test/rigs/realnfs'), '-o', version, plant('nfs'), steps.join('\n')], {
      REALNFS_SECONDS: '3600',
    });
    return [...output.matchAll(/rpcs=(\d+)/g)].map(([, rpcs]) => Number(rpcs).toLocaleString('en-US'));
  });
  const rows = entrants.map(({ name }, row) => [
    name,
    ...[0, 1, 2].map((column) => `${v3[row * 3 + column]} / ${v4[row * 3 + column]}`),
  ]);
  return [['RPCs on NFSv3 / NFSv4.1', ...Object.values(trees)], ...rows];
}

function scaling({ plant }) {
  const rows = Object.entries({ 'grid-x4': '16,513 directories', grid: '4,161 directories' }).map(([shape, name]) => {
    const seconds = JSON.parse(execute(onSlowfs(plant(shape), 10, [process.execPath, here('cluster.js'), 'scaling'])));
    return [
      name,
      ...seconds.map((each, at) => `${each.toFixed(1)} s${at ? ` (${(seconds[0] / each).toFixed(2)} times)` : ''}`),
    ];
  });
  return [['', 'One server', 'Two', 'Three'], ...rows];
}

function traffic({ plant }) {
  return JSON.parse(execute([process.execPath, here('cluster.js'), 'traffic', plant('hashed')]));
}

export const STUDIES = { memory, growth, nfs, scaling, traffic };
