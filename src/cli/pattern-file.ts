import { readFileSync } from 'node:fs';
import { fromBytes, toBytes } from '../../workers/protocol/names.js';
import { complain } from './output.js';

/** A file named on the command line; `-` is standard input. */
export function readInput(path: string): Buffer {
  try {
    return readFileSync(path === '-' ? 0 : toBytes(path));
  } catch (error) {
    throw new RangeError(`cannot read it (${(error as Error).message.split(',')[0]})`);
  }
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

/** A pattern a line. Space around it is dropped unless escaped, and so are blank lines and those that begin `# `. */
export function readPatterns(path: string): string[] {
  const lines = decode(readInput(path)).split(/\r\n|\r|\n/);
  return lines.flatMap((line, at) => {
    // trim() takes byte-order marks too, which also stand within files that were joined.
    const trimmed = line.trim();
    const pattern = /(?<!\\)(\\\\)*\\$/.test(trimmed) ? line.trimStart().slice(0, trimmed.length + 1) : trimmed;
    if (pattern === '' || /^#(\s|$)/.test(pattern)) return [];
    if (!pattern.isWellFormed()) {
      complain(
        `${path}, line ${at + 1}: '${pattern}' is not UTF-8, and matches only names with these very bytes; if it is text, save the file as UTF-8`,
      );
    }
    return pattern;
  });
}
