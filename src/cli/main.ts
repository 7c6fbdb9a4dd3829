#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { fromBytes } from '../../workers/shared/names/paths.js';
import { version } from '../version.js';
import type { Commands } from './commands/completion.js';
import { helpFor, parseFlags, UsageError } from './flags/parse-flags.js';
import { ClosedPipe, complain, print } from './output/standard-streams.js';
import { didYouMean, nearNames } from '../plan/suggest.js';

const COMMANDS: Commands = {
  list: ['Print every path below some directories', () => import('./commands/list.js')],
  glob: ['Print the paths that match patterns', () => import('./commands/glob.js')],
  du: ['Print disk usage, as GNU du does', () => import('./commands/du.js')],
  report: ['Show where the space went', () => import('./commands/report.js')],
  index: ['Save a tree in a file, to query it without walking', () => import('./commands/write-index.js')],
  diff: ['Compare two indexes', () => import('./commands/diff.js')],
  serve: ['List directories for the walks of other hosts', () => import('./commands/serve.js')],
  completion: [
    'Print a completion script for bash, zsh or fish',
    async () => ({ command: (await import('./commands/completion.js')).completionOf(COMMANDS) }),
  ],
};

const HELP = `Usage: widewalk COMMAND [FLAG...] [OPERAND...]

Walks directory trees in parallel, and says so when it could not read something.

Commands:
${Object.entries(COMMANDS)
  .map(([name, [summary]]) => `  ${name.padEnd(12)}${summary}`)
  .join('\n')}

Examples:
  widewalk list /data --type f --count
  widewalk glob 'train/**/*.tar' --cwd /data
  widewalk du -sh /data/*
  widewalk report /data

'widewalk COMMAND --help' shows a command's flags, and --version the version.
Exit status: 0 if the result is complete, 1 if it is not, 2 for wrong usage.
`;

/** Node replaces the bytes of an argument that are not UTF-8; the kernel still has them. */
function losslessArguments(): string[] {
  const given = process.argv.slice(2);
  if (process.platform !== 'linux' || !given.some((argument) => argument.includes('\ufffd'))) return given;
  return fromBytes(readFileSync('/proc/self/cmdline'))
    .split('\0')
    .slice(-given.length - 1, -1);
}

async function run([name, ...rest]: string[]): Promise<void> {
  if (name === 'help' && rest.length > 0 && !rest[0].startsWith('-') && rest[0] !== 'help')
    return run([rest[0], '--help']);
  if (name === '--help' || name === '-h' || name === 'help') return print(HELP);
  if (name === '--version' || name === '-V') return print(`${version()}\n`);
  if (name === undefined) throw new UsageError(`a command is needed: ${Object.keys(COMMANDS).join(', ')}`);
  if (!Object.hasOwn(COMMANDS, name)) {
    const [shown] = name.split('=');
    throw new UsageError(
      `unknown ${name.startsWith('-') ? 'flag' : 'command'} '${shown}'${didYouMean(nearNames(shown, Object.keys(COMMANDS))) || `; the commands are ${Object.keys(COMMANDS).join(', ')}`}`,
    );
  }
  const { command } = await COMMANDS[name][1]();
  const parsed = parseFlags(rest, command);
  if (parsed.has('help')) return print(helpFor(command));
  if (parsed.has('version')) return print(`${version()}\n`);
  await command.run(parsed);
}

/** widewalk's own warnings are printed as the command's other messages are. Node has no printer under --no-warnings. */
function takeOverWarnings(): void {
  const printers = process.listeners('warning');
  process.removeAllListeners('warning');
  process.on('warning', (warning: NodeJS.ErrnoException) => {
    const { code, message } = warning;
    if (code === 'WIDEWALK_INDEX_ROOT') complain(message);
    else if (code?.startsWith('WIDEWALK_') && printers.length > 0) complain(`[${code}] Warning: ${message}`);
    else for (const printer of printers) printer(warning);
  });
}

takeOverWarnings();
const given = losslessArguments();
run(given).catch((error: unknown) => {
  if (error instanceof ClosedPipe) return;
  complain(error instanceof Error ? error.message : String(error));
  process.exitCode = error instanceof UsageError ? 2 : 1;
  if (error instanceof UsageError)
    complain(`see 'widewalk ${Object.hasOwn(COMMANDS, given[0]) ? `${given[0]} ` : ''}--help'`);
});
