import type { Grouping } from '../../workers/protocol/task.js';
import { DU_CHECKS, summarize } from '../api/du.js';
import { checkOptions } from '../plan/checks.js';
import { toRoot } from '../plan/roots.js';
import { Measurement } from '../usage/measure.js';
import { NcduExport } from '../usage/ncdu.js';
import { version } from '../version.js';
import { createFile } from './destination.js';
import { FILTER_FLAGS, filtersOf, typesOf } from './filter-flags.js';
import { checked, type Command, type Flag, type Given, UsageError } from './flags.js';
import { complain, print, stdoutIsTerminal } from './output.js';
import { createReport, toJson } from './report-data.js';
import { toText } from './report-text.js';
import { interruptibly } from './signals.js';
import { Status } from './status.js';
import { wholeNumber } from './values.js';
import { ENGINE_FLAGS, SCOPE_FLAGS, walkOptions } from './walk-flags.js';

const GROUPINGS: Grouping[] = ['owner', 'age', 'extension'];
/** More directories are gathered than shown, since those that only lead to another get no row. */
const CANDIDATES_PER_ROW = 10;
const MIN_WIDTH = 40;
const MAX_WIDTH = 160;

function pageWidth(): number {
  const columns = (stdoutIsTerminal && process.stdout.columns) || Number(process.env.COLUMNS) || 80;
  return Math.max(MIN_WIDTH, Math.min(columns, MAX_WIDTH));
}

/** Those of some flags that were given, as they were typed; nothing if there are none. */
function typedFlags(given: Given, among: Flag[]): string[] | undefined {
  const found = given.flags.filter(({ key }) => among.some(({ name }) => name === key));
  return found.length > 0 ? found.map(({ key, value }) => `--${key} ${value}`.trim()) : undefined;
}

async function run(given: Given): Promise<void> {
  if (given.operands.length > 1) throw new UsageError("report takes one directory; 'widewalk du' takes several");
  given.refuseTogether('ncdu', 'follow-symlinks');
  given.refuseTogether('ncdu', 'count-links');
  const status = new Status();
  const common = await walkOptions(given, status, given.operands);
  const options = { ...common, ...(await filtersOf(given, common)), types: typesOf(given) };
  const top = given.last('top', wholeNumber) ?? 10;
  const root = checked(() => {
    checkOptions({ ...options, top }, DU_CHECKS, 'report');
    return toRoot(given.operands[0] ?? '.');
  });
  const exportFile = given.last('ncdu', (path) => createFile('--ncdu', path));
  const witness = exportFile && new NcduExport(exportFile, root.path, version());
  const exclude = options.exclude.concat(exportFile?.temporaryName ?? []);
  const candidates = top * CANDIDATES_PER_ROW;
  const request = {
    depth: 0,
    files: false,
    top: candidates,
    groupBy: GROUPINGS,
    countLinks: given.has('count-links'),
    followRoots: true,
    partialOnAbort: true,
    witness,
  };
  const report = await interruptibly(async (signal) => {
    const measurement = checked(() => new Measurement([root], { ...options, exclude, signal }, request));
    const summary = summarize(await measurement.run(), candidates, GROUPINGS, measurement.vanished);
    if (!signal.aborted) witness?.commit();
    else if (witness) complain(`interrupted, so '${given.last('ncdu')}' was not written`);
    return createReport(summary, top, {
      errors: status.errors,
      interrupted: signal.aborted,
      maxDepth: options.maxDepth,
      filters: typedFlags(given, FILTER_FLAGS),
      excluded: typedFlags(
        given,
        SCOPE_FLAGS.filter(({ name }) => /^(exclude|ignore)/.test(name)),
      ),
    });
  }).finally(() => {
    exportFile?.close();
    status.endWalk();
  });
  if (!report.complete) process.exitCode = 1;
  const hasColour = stdoutIsTerminal && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  await print(given.has('json') ? `${toJson(report)}\n` : toText(report, pageWidth(), hasColour));
}

export const command: Command = {
  usage: 'report [FLAG...] [DIR]',
  about:
    'Shows the largest directories and files, and the shares by owner, age and\nextension. Ctrl-C shows what has been found so far.',
  flags: [
    { name: 'top', value: 'N', help: 'Show N files and twice as many directories (10)' },
    { name: 'json', help: 'Print the report as data' },
    { name: 'ncdu', value: 'FILE', help: "Also write an export for 'ncdu -f FILE'" },
    { name: 'count-links', help: 'Count a file for each of its hard links' },
    ...FILTER_FLAGS,
    ...SCOPE_FLAGS,
    ...ENGINE_FLAGS,
  ],
  examples: ['report /data --exclude .snapshot', 'report /data --json > usage.json', 'report /data --ncdu data.ncdu'],
  run,
};
