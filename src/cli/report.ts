import type { Grouping } from '../../workers/protocol/task.js';
import { DU_CHECKS, summarize } from '../api/du.js';
import { checkOptions } from '../plan/checks.js';
import { toRoot } from '../plan/roots.js';
import { Measurement } from '../usage/measure.js';
import { NcduExport } from '../usage/ncdu.js';
import { version } from '../version.js';
import { checked, type Command, type Given, UsageError } from './flags.js';
import { complain, print, stdoutIsTerminal } from './output.js';
import { createReport, toJson } from './report-data.js';
import { toText } from './report-text.js';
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

function openExport(path: string, rootName: string): NcduExport {
  if (path === '-' || path === '') throw new UsageError('--ncdu needs the name of a file');
  try {
    return new NcduExport(path, rootName, version());
  } catch (error) {
    throw new Error(`--ncdu '${path}': ${(error as Error).message}`);
  }
}

async function run(given: Given): Promise<void> {
  if (given.operands.length > 1) throw new UsageError("report takes one directory; 'widewalk du' takes several");
  given.refuseTogether('ncdu', 'follow-symlinks');
  given.refuseTogether('ncdu', 'count-links');
  const status = new Status();
  const interrupt = new AbortController();
  const options = { ...(await walkOptions(given, status)), signal: interrupt.signal };
  const top = given.last('top', wholeNumber) ?? 10;
  const root = checked(() => {
    checkOptions({ ...options, top }, DU_CHECKS, 'report');
    return toRoot(given.operands[0] ?? '.');
  });
  const exportPath = given.last('ncdu');
  const witness = exportPath === undefined ? undefined : openExport(exportPath, root.path);
  const candidates = top * CANDIDATES_PER_ROW;
  // A second signal finds no handler, and ends the process.
  const stop = (): void => interrupt.abort(new Error('interrupted before anything was read'));
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, stop);
  let summary;
  try {
    const request = {
      depth: 0,
      files: false,
      top: candidates,
      groupBy: GROUPINGS,
      countLinks: given.has('count-links'),
    };
    const measurement = checked(
      () => new Measurement([root], options, { ...request, followRoots: true, partialOnAbort: true, witness }),
    );
    summary = summarize(await measurement.run(), candidates, GROUPINGS, measurement.vanished);
    if (!interrupt.signal.aborted) witness?.commit();
    else if (witness) complain(`interrupted, so '${exportPath}' was not written`);
  } finally {
    for (const signal of ['SIGINT', 'SIGTERM']) process.off(signal, stop);
    witness?.close();
    status.endWalk();
  }
  const report = createReport(summary, top, {
    errors: status.errors,
    interrupted: interrupt.signal.aborted,
    maxDepth: options.maxDepth,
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
    ...SCOPE_FLAGS,
    ...ENGINE_FLAGS,
  ],
  examples: ['report /data --exclude .snapshot', 'report /data --json > usage.json', 'report /data --ncdu data.ncdu'],
  run,
};
