import { sortBy } from '../../../workers/shared/names/order.js';
import { GROUPINGS } from '../../../workers/shared/sums/shares.js';
import { DU_CHECKS, summarize } from '../../api/du.js';
import type { WalkError } from '../../coordinator/errors.js';
import { infoOf } from '../../saved-index/info.js';
import { checkOptions } from '../../plan/checks.js';
import { toRoot } from '../../plan/roots.js';
import { readSummary } from '../../plan/open-index.js';
import { FullestDirectories } from '../../usage/fullest.js';
import { Measurement } from '../../usage/measure.js';
import { NcduExport } from '../../usage/ncdu.js';
import { UsageNode } from '../../usage/node.js';
import { Sketch } from '../../usage/sketch.js';
import { version } from '../../version.js';
import type { Destination } from '../output/destination.js';
import { FILTER_FLAGS, filtersOf, typesOf } from '../flags/filter-flags.js';
import { checked, type Command, type Flag, type Given, inGroup, UsageError } from '../flags/parse-flags.js';
import { hintAtIndex } from '../flags/operand-hints.js';
import { complain, print, STDOUT, stdoutIsTerminal } from '../output/standard-streams.js';
import { IF_COMPLETE_FLAG, openOutput } from '../output/open-output.js';
import { createReport, type Failed, nameAccounts, type Report, toJson } from '../report/report-data.js';
import { toText } from '../report/text-report.js';
import { interruptibly } from '../signals.js';
import { Status } from '../output/status.js';
import { choice, wholeNumber } from '../flags/values.js';
import { ENGINE_FLAGS, FROM_FLAGS, rootsOf, SCOPE_FLAGS, walkOptions } from '../flags/walk-flags.js';
import { CANDIDATES_PER_ROW } from '../../usage/growth.js';

const EXCLUDING_FLAGS = SCOPE_FLAGS.filter(({ name }) => /^(exclude|gitignore|ignore|one-file)/.test(name));
const RANKINGS = ['bytes', 'files'] as const;
const MAX_NAMED_FAILURES = 1000;

/** The width that the text must fit, if there is a terminal or the user has asked for one. */
function columns(): number | undefined {
  const asked = Number(process.env.COLUMNS) || undefined;
  return stdoutIsTerminal ? process.stdout.columns || asked || 80 : asked;
}

/** Those of some flags that were given, as they were typed; nothing if there are none. */
function typedFlags(given: Given, among: Flag[]): string[] | undefined {
  const found = given.flags.filter(({ key }) => among.some(({ name }) => name === key));
  return found.length > 0 ? found.map(({ key, value }) => `--${key} ${value}`.trim()) : undefined;
}

function isComplete({ complete, growth }: Report): boolean {
  return complete && growth?.complete !== false;
}

function checkOutputs(given: Given, exportFile?: Destination, pageFile?: Destination): void {
  if (given.has('if-complete') && !exportFile && !pageFile)
    throw new UsageError('--if-complete needs --html FILE or --ncdu FILE');
  if (exportFile && pageFile?.replacesSameFileAs(exportFile))
    throw new UsageError('--html and --ncdu name the same file');
  const toStdout = {
    '--html': pageFile?.fd === STDOUT,
    '--ncdu': exportFile?.fd === STDOUT,
    '--json': given.has('json'),
  };
  const [first, second] = Object.entries(toStdout).flatMap(([flag, isThere]) => (isThere ? flag : []));
  if (second) throw new UsageError(`${first} and ${second} cannot both go to standard output`);
}

async function run(given: Given): Promise<void> {
  if (given.operands.length > 1) throw new UsageError("report takes one directory; 'widewalk du' takes several");
  given.refuseTogether('ncdu', 'follow-symlinks');
  given.refuseTogether('ncdu', 'count-links');
  if (given.has('since') && !given.has('from'))
    throw new UsageError('--since compares two indexes, so it needs --from');
  const status = new Status();
  const [shown] = rootsOf(given);
  const common = await walkOptions(given, status, [shown]);
  const options = { ...common, ...(await filtersOf(given, common)), types: typesOf(given) };
  const top = given.last('top', wholeNumber) ?? 10;
  const by = given.last('by', choice(...RANKINGS)) ?? 'bytes';
  const root = checked(() => {
    checkOptions({ ...options, top }, DU_CHECKS, 'report');
    return toRoot(shown);
  });
  const since = given.last('since');
  const baseline =
    since === undefined
      ? undefined
      : await import('../report/since.js').then(({ Baseline }) =>
          checked(() => new Baseline(since, root, options, top)),
        );
  let exportFile: Destination | undefined;
  let pageFile: Destination | undefined;
  const measure = async (signal: AbortSignal): Promise<Report> => {
    const startedAt = new Date();
    const observer = exportFile && new NcduExport(exportFile, root.path, version());
    const sketch = pageFile && new Sketch();
    const exclude = options.exclude.concat(exportFile?.hidden ?? [], pageFile?.hidden ?? []);
    const candidates = top * CANDIDATES_PER_ROW;
    const request = {
      depth: 0,
      files: false,
      top: candidates,
      groupBy: GROUPINGS,
      countLinks: given.has('count-links'),
      followRoots: true,
      partialOnAbort: true,
    };
    await baseline?.measure(request, signal);
    const olderErrors = status.errors;
    const fullest = by === 'files' ? new FullestDirectories(candidates) : undefined;
    const onDirectory = (node: UsageNode): void => {
      // After Ctrl-C, an incomplete directory may just not have been walked to its end.
      const before = signal.aborted && !node.complete ? undefined : baseline?.ranking.addNewer(node);
      fullest?.add(node);
      sketch?.addDirectory(node, before);
    };
    const failures: Failed[] = [];
    const onError = (error: WalkError): void => {
      const known = status.errors;
      status.onError(error);
      if (status.errors > known && failures.length < MAX_NAMED_FAILURES)
        failures.push({ path: error.path, code: error.code });
    };
    const measurement = checked(
      () =>
        new Measurement(
          [root],
          { ...options, exclude, signal, onError },
          { ...request, observer, sketch, onDirectory },
        ),
    );
    const summary = summarize(await measurement.run(), candidates, GROUPINGS, measurement.vanished);
    const made = createReport({ ...summary, largestDirectories: fullest?.items() ?? summary.largestDirectories }, top, {
      by,
      errors: status.errors - olderErrors,
      failures: sortBy(failures, 'name', ({ path }) => path),
      interrupted: signal.aborted,
      maxDepth: options.maxDepth,
      filters: typedFlags(given, FILTER_FLAGS),
      excluded: typedFlags(given, EXCLUDING_FLAGS),
      index: options.from === undefined ? undefined : infoOf(readSummary(options.from)),
      growth: baseline?.compare(summary, !signal.aborted),
    });
    nameAccounts(made, given.has('json') ? Infinity : top);
    if (made.interrupted) {
      for (const flag of ['ncdu', 'html'])
        if (given.has(flag)) complain(`interrupted, so '${given.last(flag)}' was not written`);
      return made;
    }
    await observer?.finish();
    await exportFile?.commit(isComplete(made));
    if (pageFile && sketch) {
      await baseline?.lookUpFiles(sketch.items());
      const { toHtml } = await import('../report/html-report.js');
      await pageFile.write([Buffer.from(toHtml(made, top, sketch, startedAt, root.path))]);
      await pageFile.commit(isComplete(made));
    }
    return made;
  };
  const close = async (): Promise<void> => {
    status.endWalk();
    await Promise.all([exportFile?.close(), pageFile?.close()]);
  };
  try {
    exportFile = await openOutput(given, 'ncdu', true);
    pageFile = await openOutput(given, 'html');
    checkOutputs(given, exportFile, pageFile);
  } catch (error) {
    await close();
    throw error;
  }
  const report = await interruptibly((signal) => measure(signal).finally(close));
  if (report.total.directories === 0 && report.largestFiles[0]?.path === shown && !options.from)
    await hintAtIndex(shown);
  if (!isComplete(report)) process.exitCode = 1;
  // Text after a page or an export would become part of it.
  if (pageFile?.fd === STDOUT || exportFile?.fd === STDOUT) return;
  const hasColour = stdoutIsTerminal && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  await print(given.has('json') ? `${toJson(report)}\n` : toText(report, top, columns(), hasColour));
}

export const command: Command = {
  usage: 'report [FLAG...] [DIR]',
  about:
    'Shows where the space went: the largest directories and files, and the totals by\nowner, group, age and extension. Ctrl-C shows what has been found so far.',
  flags: [
    { name: 'top', value: 'N', help: 'Rows in each ranking (default 10)' },
    { name: 'by', value: 'WHAT', choices: RANKINGS, help: 'Rank by bytes (the default) or by files' },
    { name: 'html', value: 'FILE', help: 'Also write a page with a treemap' },
    { name: 'since', value: 'FILE', help: 'With --from: show growth since this older index' },
    ...inGroup('Output', [
      { name: 'json', help: 'Print the report as JSON' },
      { name: 'ncdu', value: 'FILE', help: "Also write an export for 'ncdu -f FILE'" },
      IF_COMPLETE_FLAG,
      { name: 'count-links', help: 'Count a file once for each of its hard links' },
    ]),
    ...FILTER_FLAGS,
    ...SCOPE_FLAGS,
    ...FROM_FLAGS,
    ...ENGINE_FLAGS,
  ],
  common: ['from', 'owner', 'exclude'],
  examples: [
    'report /data --exclude .snapshot',
    'report /data --html usage.html',
    'report --from today.index --since monday.index',
  ],
  run,
};
