import { closeSync, openSync, readSync } from 'node:fs';
import { fromBytes, toBytes } from '../../../workers/shared/names/paths.js';
import { MIB } from '../../../workers/shared/system/thread-budget.js';
import { FULL_PIPE_MS } from '../output/standard-streams.js';

const MAX_PATTERN_FILE_MIB = 64;

function readSome(fd: number, into: Buffer): number {
  for (;;) {
    try {
      return readSync(fd, into);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_MS);
    }
  }
}

/** A file named on the command line; `-` is standard input. */
export function readInput(path: string, maxMebibytes: number): Buffer {
  const parts: Buffer[] = [];
  const chunk = Buffer.allocUnsafe(MIB);
  let total = 0;
  let fd = 0;
  try {
    if (path !== '-') fd = openSync(toBytes(path), 'r');
    for (let count; total <= maxMebibytes * MIB && (count = readSome(fd, chunk)) > 0; total += count) {
      parts.push(Buffer.from(chunk.subarray(0, count)));
    }
  } catch (error) {
    throw new RangeError(`cannot read it (${(error as Error).message.split(',')[0]})`);
  } finally {
    if (fd !== 0) closeSync(fd);
  }
  if (total > maxMebibytes * MIB) throw new RangeError(`it is larger than the limit of ${maxMebibytes} MiB`);
  return Buffer.concat(parts);
}

/** UTF-16 is known by its byte-order mark, or by the NULs that no pattern holds. */
function decode(bytes: Buffer): string {
  const mark = bytes.length >= 2 ? bytes.readUInt16BE() : 0;
  if (mark !== 0xfffe && mark !== 0xfeff && !bytes.includes(0)) return fromBytes(bytes);
  const nulsAt = (parity: number): number => bytes.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const isBigEndian = mark === 0xfeff || (mark !== 0xfffe && nulsAt(0) > nulsAt(1));
  const text = bytes.length % 2 ? '\0' : (isBigEndian ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
  // Without a mark, ASCII makes up most of any list of patterns.
  const isUnmarkedBinary = mark !== 0xfffe && mark !== 0xfeff && Math.max(nulsAt(0), nulsAt(1)) * 4 < bytes.length;
  if (text.includes('\0') || isUnmarkedBinary) throw new RangeError('it is not text in UTF-8 or UTF-16');
  return text;
}

/** The lines of a file of patterns, however it was saved. A lone CR ends a line only in a file with no LF. */
export function readLines(path: string): string[] {
  const text = decode(readInput(path, MAX_PATTERN_FILE_MIB));
  return text.split(text.includes('\n') ? /\r?\n|\r$/ : '\r');
}
