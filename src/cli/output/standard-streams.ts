import { fstatSync, writeSync, writev } from 'node:fs';
import { toBytes } from '../../../workers/shared/names/paths.js';
import { describeFileError } from '../../../workers/shared/system/file-errors.js';
import { beforeDying } from '../signals.js';

export const STDOUT = 1;
const STDERR = 2;
const CLEAR_LINE = '\r\x1b[K';
export const FULL_PIPE_MS = 2;

/** The reader has gone, which ends the run quietly. */
export class ClosedPipe extends Error {}

/** node:tty takes milliseconds to load, so it is asked only about what may be a terminal. */
export function isTerminal(fd: number): boolean {
  return fstatSync(fd).isCharacterDevice() && process.getBuiltinModule('node:tty').isatty(fd);
}

export const stdoutIsTerminal = isTerminal(STDOUT);

const NAMED_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Makes a name safe to show: control characters, those that turn text around, and bytes that are not UTF-8. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Cs}\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const bytes = [...toBytes(character)].map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`);
    return NAMED_ESCAPES[character] ?? bytes.join('');
  });
}

/** A path for standard output: raw for a pipe, and escaped for a terminal. */
export function showPath(path: string): string {
  return stdoutIsTerminal ? escapeControls(path) : path;
}

let hasStatusLine = false;

function tell(text: string): void {
  const bytes = Buffer.from(text);
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(STDERR, bytes, done);
    } catch (error) {
      // With standard error gone, the exit status still tells.
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return;
    }
  }
}

function clearStatusLine(): void {
  setStatusLine('');
}

/** Replaces the line at the foot of the terminal; empty takes it away. */
export function setStatusLine(text: string): void {
  if (text !== '') beforeDying(clearStatusLine);
  if (hasStatusLine || text !== '') tell(CLEAR_LINE + text);
  hasStatusLine = text !== '';
}

export function complain(message: string): void {
  setStatusLine('');
  tell(`widewalk: ${escapeControls(message)}\n`);
}

function writeSome(parts: Uint8Array[], fd: number, name: string): Promise<number> {
  return new Promise((resolve, reject) => {
    writev(fd, parts, (error, written) => {
      if (!error) resolve(written);
      else if (error.code === 'EAGAIN') setTimeout(resolve, FULL_PIPE_MS, 0);
      else if (error.code === 'EPIPE' || error.code === 'ECONNRESET') reject(new ClosedPipe());
      else reject(new Error(`cannot write ${name}: ${describeFileError(error)}`));
    });
  });
}

/** Writes, by default to standard output. It waits for a slow reader without blocking the thread, so timers go on. */
export async function printAll(parts: Uint8Array[], fd = STDOUT, name = 'the output'): Promise<void> {
  if (stdoutIsTerminal) setStatusLine('');
  const left = parts.filter((part) => part.length > 0);
  while (left.length > 0) {
    let written = await writeSome(left, fd, name);
    while (left.length > 0 && written >= left[0].length) written -= left.shift()!.length;
    if (written > 0) left[0] = left[0].subarray(written);
  }
}

export function print(text: string): Promise<void> {
  return printAll([toBytes(text)]);
}
