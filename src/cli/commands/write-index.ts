import { INDEX_CHECKS, readIndexInfo } from '../../api/write-index.js';
import type { IndexInfo } from '../../saved-index/info.js';
import { IndexWriter } from '../../saved-index/write.js';
import { checkOptions } from '../../plan/checks.js';
import { PinnedRoots } from '../../plan/pinned-roots.js';
import { toPath, toRoot } from '../../plan/roots.js';
import { checked, type Command, type Given, inGroup, UsageError } from '../flags/parse-flags.js';
import { omissionsOf, timeOf } from '../output/index-info.js';
import { complain, escapeControls, isTerminal, print, showPath } from '../output/standard-streams.js';
import { IF_COMPLETE_FLAG, outputName } from '../output/open-output.js';
import { interruptibly } from '../signals.js';
import { counted, notWritten, Status, withCommas } from '../output/status.js';
import { ENGINE_FLAGS, SCOPE_FLAGS, walkOptions } from '../flags/walk-flags.js';

function printInfo(info: IndexInfo): Promise<void> {
  const { options } = info;
  const rows = {
    Root: info.root,
    Started: timeOf(info.startedAt),
    Finished: timeOf(info.finishedAt),
    Entries: withCommas(info.entries),
    Directories: `${withCommas(info.directories)}, of which ${withCommas(info.reused)} reused`,
    Attributes: options.stat ? 'yes' : 'no',
    Links: options.followSymlinks ? 'followed' : 'not followed',
    Excluded: omissionsOf(options).join(', ') || 'nothing',
    Complete: info.complete ? 'yes' : `no: ${counted(info.errors, 'path', 'paths')} could not be read`,
    Vanished: withCommas(info.vanished),
    Format: `version ${info.version}`,
  };
  return print(
    Object.entries(rows)
      .map(([name, value]) => `${name.padEnd(13)}${escapeControls(value)}\n`)
      .join(''),
  );
}

async function write(given: Given, file: string): Promise<void> {
  const status = new Status();
  const shown = given.operands[0] ?? '.';
  const options = {
    ...(await walkOptions(given, status, [shown])),
    stat: !given.has('no-stat'),
    resume: given.has('resume'),
    full: given.has('full'),
    ifComplete: given.has('if-complete'),
    previous: await outputName(given, 'previous'),
  };
  const root = checked(() => {
    checkOptions(options, INDEX_CHECKS, 'index');
    return toRoot(shown);
  });
  const warn = (code: string, message: string): void => {
    // These are no news on a good night of an unattended job, and cron would send them as mail.
    const isRoutine = code === 'WIDEWALK_NOTHING_TO_RESUME' || (code === 'WIDEWALK_RESUMABLE' && options.ifComplete);
    if (!isRoutine || isTerminal(2)) complain(message);
  };
  const info = await interruptibly(async (signal) => {
    const writer = checked(() => new IndexWriter(root, new PinnedRoots([root]), file, { ...options, signal }, warn));
    return writer.run().catch((error: Error) => {
      throw writer.isResumable
        ? new Error(`${error.message}; '${file}' is as it was, and --resume goes on from here`)
        : error;
    });
  }).finally(() => status.endWalk());
  if (!info.complete) process.exitCode = 1;
  if (!info.complete && options.ifComplete) return complain(notWritten(file));
  const reused = options.stat ? '' : `, of which ${withCommas(info.reused)} reused`;
  if (info.reused > 0 || !options.stat || isTerminal(2)) {
    complain(
      `indexed ${counted(info.entries, 'entry', 'entries')} in ${counted(info.directories, 'directory', 'directories')}${reused}`,
    );
  }
}

async function run(given: Given): Promise<void> {
  const inspected = given.last('info');
  if (inspected !== undefined) {
    if (given.operands.length > 0 || given.flags.some(({ key }) => key !== 'info' && key !== 'json'))
      throw new UsageError('--info takes no operand, and no flag but --json');
    const info = await readIndexInfo(checked(() => toPath(inspected, 'info')));
    return given.has('json') ? print(`${showPath(JSON.stringify(info))}\n`) : printInfo(info);
  }
  if (!given.last('output') || given.last('output') === '-')
    throw new UsageError('index needs -o FILE, or --info FILE');
  if (given.has('json')) throw new UsageError('--json goes with --info');
  if (given.operands.length > 1) throw new UsageError('index takes one directory');
  return write(given, (await outputName(given, 'output'))!);
}

export const command: Command = {
  usage: 'index [FLAG...] [DIR] -o FILE',
  about:
    'Walks DIR and saves the result in FILE. With --from FILE, list, glob, du and\nreport then query that index, and do not touch the tree.',
  flags: [
    { name: 'output', short: 'o', value: 'FILE', help: 'The index, which is replaced only at the end' },
    IF_COMPLETE_FLAG,
    { name: 'previous', value: 'FILE', help: 'Keep the index that is replaced, as FILE' },
    { name: 'resume', help: 'Continue a write that was interrupted' },
    ...inGroup('Refreshing', [
      { name: 'no-stat', help: 'Names and types only, which refresh quickly' },
      { name: 'full', help: 'List all again, and accept a root that is empty' },
    ]),
    ...inGroup('Describing an index', [
      { name: 'info', value: 'FILE', help: 'Describe this index, and write none' },
      { name: 'json', help: 'With --info: print JSON' },
    ]),
    ...SCOPE_FLAGS,
    ...ENGINE_FLAGS,
  ],
  common: ['exclude'],
  examples: [
    'index /data -o data.index --exclude .snapshot',
    'index /data -o today.index --previous yesterday.index --if-complete',
    'index --info data.index',
  ],
  run,
};
