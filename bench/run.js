import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { drawChart } from './chart.js';
import { contenders } from './contenders.js';
import { DIRECT_STUDIES, withDirect } from './direct.js';
import { INDEX_STUDIES, withIndex } from './indexes.js';
import { checkPassesForNfs, compile, execute, onSlowfs, race } from './measure.js';
import { RACES } from './races.js';
import { STUDIES as OTHER_STUDIES } from './studies.js';
import { plant } from './trees.js';

const STUDIES = { ...OTHER_STUDIES, ...DIRECT_STUDIES, ...INDEX_STUDIES };
const BY_DEFAULT = [...Object.keys(RACES), 'index-sizes', 'index-tenfold', 'page'];
const NAMES = [...new Set([...BY_DEFAULT, ...Object.keys(STUDIES)])];
const CHARTED = [
  'near-walk',
  'near-du',
  'far-walk',
  'walk-hashed',
  'walk-real',
  'list-flat',
  'du-hashed',
  'index-du',
  'index-name',
];
const USAGE = `Usage: npm run bench -- [--runs 5] [--trees DIR] [--real /usr] [--chart FILE.svg] [NAME...]
Names: ${NAMES.join(' ')}
Without names, all up to page run.`;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '5' },
    trees: { type: 'string', default: '/var/tmp/widewalk-bench' },
    real: { type: 'string', default: '/usr' },
    chart: { type: 'string' },
    help: { type: 'boolean' },
  },
});
const runs = Number(values.runs);
if (values.help || !(runs >= 1) || !positionals.every((name) => NAMES.includes(name))) {
  console.error(USAGE);
  process.exit(values.help ? 0 : 2);
}

fs.mkdirSync(values.trees, { recursive: true });
const base = fs.realpathSync(values.trees);
const all = withIndex(withDirect(contenders(compile('floor', base), base)), base);
const context = { all, runs, timed: compile('timed', base), plant: (shape) => plant(base, shape) };

function printTable([head, ...rows]) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  console.log([line(head), line(head.map((_, at) => (at ? '--:' : '---'))), ...rows.map(line), ''].join('\n'));
}

function canMount() {
  const [program, ...args] = onSlowfs(context.plant('small'), 0, ['true']);
  return spawnSync(program, args).status === 0;
}

function runRace({ title, tree, below = '', entrants, latency, version, after = [], maxRuns = {}, runsTimes = 1 }) {
  const real = join(values.real, below);
  console.log(`### ${title}${tree ? '' : ` (${real})`}\n`);
  if (latency !== undefined && !canMount()) return console.log('Skipped: slowfs needs root and /dev/fuse.\n');
  if (latency !== undefined) checkPassesForNfs(context.plant('small'), context.timed);
  for (const key of entrants)
    if (!all[key].isInstalled) console.log(`Skipped ${all[key].name}: it is not installed.\n`);
  const present = entrants.filter((key) => all[key].isInstalled).map((key) => ({ ...all[key], maxRuns: maxRuns[key] }));
  const root = tree ? context.plant(tree) : fs.realpathSync(real);
  for (const key of after) if (all[key].isInstalled) execute(all[key].command(root));
  const rows = race(present, root, { ...context, runs: Math.ceil(runs * runsTimes), latency, version });
  printTable([
    ['', 'Seconds', 'Relative time', 'Processor seconds', 'Peak MB', ...(version ? ['Direct requests'] : [])],
    ...rows.map(({ name, seconds, ratio, cpu, megabytes, served }) => [
      name,
      seconds.toFixed(3),
      ratio.toFixed(2),
      cpu.toFixed(2),
      megabytes.toFixed(0),
      ...(version ? [served.toLocaleString('en-US')] : []),
    ]),
  ]);
  return { title, rows: rows.filter((_, at) => !present[at].isBaseline) };
}

console.log(
  `${os.availableParallelism()} cores of ${os.cpus()[0].model}, Linux ${os.release()}, Node ${process.version}\n`,
);
const results = new Map();
for (const name of positionals.length > 0 ? positionals : BY_DEFAULT) {
  if (name in RACES) {
    results.set(name, runRace(RACES[name]));
  } else {
    console.log(`### ${name}\n`);
    printTable(await STUDIES[name](context));
  }
}
if (values.chart) fs.writeFileSync(values.chart, drawChart(CHARTED.flatMap((name) => results.get(name) ?? [])));
