/** Writes index files by docs/index-format.md alone, sound or not. */
import fs from 'node:fs';
import { crc32, deflateRawSync } from 'node:zlib';
import { emptyDirectory, range } from './trees.js';

const MAGIC = Buffer.from('\x89WWINDX\n', 'latin1');
const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
/** A record that says only "directory". */
const DIRECTORY_RECORD = '00010000808002';

/**
 * One directory of regular files. `names` may replace the section of their names, and `stated` its length. With `levels`,
 * it is a chain of so many directories instead. `rows` may replace the rows, each with its first four words. `extra` has
 * further fields for the summary.
 */
export function forge(files, { version = 1, flags = 8, firstChild = 1, names, stated, levels = 0, rows, extra } = {}) {
  if (levels > 0) [files, flags] = [Array(levels).fill('d'), 0x14];
  let file = Buffer.concat([MAGIC, words(version), Buffer.alloc(8, 7)]);
  const addBlock = (kind, sections, lengths = []) => {
    const stored = sections.map((section) => deflateRawSync(section));
    const sizes = [0, 1, 2].flatMap((at) => [stored[at]?.length ?? 0, lengths[at] ?? sections[at]?.length ?? 0]);
    const [frame, body, offset] = [words(kind, ...sizes), Buffer.concat(stored), file.length];
    file = Buffer.concat([file, frame, words(crc32(Buffer.concat([frame, body]), offset)), body]);
    return offset;
  };
  const columns = [() => flags, ({ length }) => length & 255, ({ length }) => length >> 8];
  names ??= Buffer.concat([...columns.map((byteOf) => Buffer.from(files.map(byteOf))), Buffer.from(files.join(''))]);
  const rowOf = (number) => [number, Math.max(0, number - 1), number + 1, Number(number < levels)];
  rows ??= levels > 0 ? range(levels + 1, rowOf) : [[0, 0, firstChild, files.length]];
  const rowBytes = Buffer.concat(rows.map((row) => words(...row, 0, 0, 0, 0, 0)));
  const entries = addBlock(1, [rowBytes, names], [undefined, stated]);
  const page = Buffer.concat(range(Math.min(rows.length, 8192), () => words(entries, 0)));
  const summary = {
    root: '/forged',
    realRoot: '/forged',
    startedAt: 0,
    finishedAt: 0,
    options: { stat: false, followSymlinks: false, oneFileSystem: false, exclude: [] },
    complete: true,
    entries: files.length,
    directories: rows.length,
    reused: 0,
    errors: 0,
    vanished: 0,
    rootAttributes: DIRECTORY_RECORD,
    numbered: rows.length,
    pages: range(Math.ceil(rows.length / 8192), () => addBlock(2, [page])),
    ...extra,
  };
  const summaryAt = addBlock(3, [Buffer.from(JSON.stringify(summary))]);
  const path = `${emptyDirectory()}/forged`;
  fs.writeFileSync(path, Buffer.concat([file, words(summaryAt, 0), MAGIC]));
  return path;
}
