/** Measurements that are no race. Each gives the rows of a table, the first being its head. */
import fs from 'node:fs';
import { CLI, here } from './contenders.js';
import { indexScaling } from './index-scaling.js';
import { execute, median, onSlowfs, time } from './measure.js';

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

/** The hashed tree, and ten bind mounts of it, which need no more inodes. */
function growth({ plant, all, timed }) {
  const tree = plant('hashed');
  const copies = `${tree}-copies`;
  const mounting = `for n in 0 1 2 3 4 5 6 7 8 9; do mkdir -p ${copies}/$n && mount --bind ${tree} ${copies}/$n || exit; done; exec "$@"`;
  const entrants = [
    all.walk,
    all.listTimed,
    all.du,
    all.parquet,
    all.html,
    all.index,
    all.duFrom,
    all.globFrom,
    all.diff,
  ];
  const [small, large] = [
    [tree, []],
    [copies, ['unshare', '-m', 'sh', '-c', mounting, 'sh']],
  ].map(([root, prefix]) =>
    entrants.map((entrant) => {
      if (entrant === all.diff) fs.copyFileSync(all.files.index, `${all.files.index}.2`);
      return time({ ...entrant, command: () => [...prefix, ...entrant.command(root)] }, root, timed);
    }),
  );
  const rows = entrants.map(({ name }, at) => [
    name,
    ...[small[at], large[at]].flatMap(({ seconds, megabytes }) => [seconds.toFixed(1), megabytes.toFixed(0)]),
  ]);
  return [['', '1 million: seconds', 'MB', '10 million: seconds', 'MB'], ...rows];
}

/** The size of the hashed tree's page, and how soon it is drawn. */
async function reportPage({ plant, all, runs }) {
  execute(all.html.command(plant('hashed')));
  const size = `${(fs.statSync(all.files.page).size / 1e6).toFixed(1)} MB`;
  const { chromium } = await import('playwright-core');
  const browser = await chromium.launch({ executablePath: execute(['which', 'chromium']).trim() });
  const times = [];
  while (times.length < runs) {
    const page = await browser.newPage();
    await page.goto(`file://${all.files.page}`);
    times.push(await page.evaluate(() => performance.getEntriesByName('drawn')[0].startTime));
  }
  await browser.close();
  return [
    ['The page for 1,000,000 files', ''],
    ['Size', size],
    ['Drawn after', `${median(times).toFixed(0)} ms`],
  ];
}

function threads({ plant }) {
  const rows = ['list', 'du'].map((name) => {
    const command = [process.execPath, here('programs/threads.js'), ...CLI, name, '--workers', '4', '.'];
    return [`widewalk ${name} --workers 4`, execute(onSlowfs(plant('hashed'), 0.3, command)).trim()];
  });
  return [['At 0.3 ms', "The busiest threads' shares of processor time"], ...rows];
}

function nfs({ plant, all }) {
  const quoted = (command) => command.map((word) => `'${word}'`).join(' ');
  const trusting = { name: 'list --trust-cache', command: (root) => [...CLI, 'list', '--trust-cache', root] };
  const find = { name: 'find -type f', command: (root) => ['find', root, '-type', 'f'] };
  const trees = {
    small: '273 small directories',
    medium: '6 of 20 to 1,200 files',
    two: '2 of 5,000',
    large: '1 of 50,000',
  };
  // Under emulation, a request for each of 50,000 files would take minutes.
  const runs = [
    ...[all.walk, all.statScan, trusting, all.du].map((entrant) => [entrant, Object.keys(trees)]),
    ...[all.fdir, find, all.gnuDu].map((entrant) => [entrant, ['small', 'medium', 'two']]),
  ];
  const script = runs.flatMap(([{ command }, names]) =>
    names.map((tree) => `nfs-cold; ${quoted(command(`/run/mount/${tree}`))} >/dev/null || exit; nfs-rpcs`),
  );
  // The rig's mkfs takes quadratic time for one directory, so the largest is made on the server.
  script.unshift('(cd $NFS_EXPORT && mkdir large && seq -f large/file-%g.dat 0 49999 | xargs touch) || exit');
  const count = (kernel, version) => {
    const args = ['-k', kernel, '-o', `vers=${version}`, plant('nfs'), script.join('\n')];
    const output = execute([here('../test/rigs/realnfs'), ...args], { REALNFS_SECONDS: '3600' });
    return [...output.matchAll(/rpcs=(\d+)/g)].map(([, rpcs]) => Number(rpcs).toLocaleString('en-US'));
  };
  const rows = ['6.12', '6.1'].flatMap((kernel) => {
    const counts = ['3', '4.1'].map((version) => count(kernel, version));
    const cell = () => counts.map((each) => each.shift()).join(' / ');
    return runs.map(([{ name }, names]) => [
      name,
      kernel,
      ...Object.keys(trees).map((tree) => (names.includes(tree) ? cell() : '')),
    ]);
  });
  return [['NFSv3 / NFSv4.1', 'Linux', ...Object.values(trees)], ...rows];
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

/** What each directory costs the host that asks, when the servers are on a network mount. */
function asking({ plant, timed }) {
  return JSON.parse(
    execute(onSlowfs(plant('hashed'), 0.3, [process.execPath, here('cluster.js'), 'asking', '.', timed])),
  );
}

function traffic({ plant }) {
  return JSON.parse(execute([process.execPath, here('cluster.js'), 'traffic', plant('hashed')]));
}

export const STUDIES = {
  memory,
  page: reportPage,
  threads,
  growth,
  nfs,
  scaling,
  asking,
  traffic,
  'index-scaling': indexScaling,
};
