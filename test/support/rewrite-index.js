/** Changes what the blocks of an index hold, by docs/index-format.md alone, and mends every offset and checksum. */
import fs from 'node:fs';
import { crc32, deflateRawSync, inflateRawSync } from 'node:zlib';

export const [ENTRIES, TABLE, SUMMARY, TOTALS] = [1, 2, 3, 4];
const [HEADER_BYTES, FRAME_BYTES, TRAILER_BYTES, ROW_BYTES, PREVIOUS_AT] = [20, 32, 16, 36, 28];
const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);

/** Each block's kind, offset and inflated sections. */
export function blocksOf(file) {
  const blocks = [];
  for (let at = HEADER_BYTES; at < file.length - TRAILER_BYTES;) {
    const offset = at;
    at += FRAME_BYTES;
    const sections = [0, 1, 2].map((section) => {
      const stored = file.subarray(at, (at += file.readUInt32LE(offset + 4 + 8 * section)));
      return stored.length > 0 ? inflateRawSync(stored) : Buffer.alloc(0);
    });
    blocks.push({ kind: file.readUInt32LE(offset), offset, sections });
  }
  return blocks;
}

export function editSummary({ kind, sections }, change) {
  if (kind === SUMMARY) sections[0] = Buffer.from(JSON.stringify(change(JSON.parse(sections[0]))));
}

/** `edit` is given each block, and its number, and may change or replace its sections. */
export function rewriteIndex(from, to, edit) {
  const file = fs.readFileSync(from);
  const moved = new Map([[0, 0]]);
  const move = (offset) => moved.get(offset);
  const parts = [file.subarray(0, HEADER_BYTES)];
  let [start, end] = [0, HEADER_BYTES];
  for (const [number, block] of blocksOf(file).entries()) {
    const [first] = block.sections;
    const [firstLink, step] = { [ENTRIES]: [PREVIOUS_AT, ROW_BYTES], [TABLE]: [0, 8] }[block.kind] ?? [Infinity];
    moved.set(block.offset, (start = end));
    for (let at = firstLink; at < first.length; at += step) first.writeUInt32LE(move(first.readUInt32LE(at)), at);
    editSummary(block, (old) => ({ ...old, pages: old.pages.map(move), totals: old.totals?.map(move) }));
    edit(block, number);
    const stored = block.sections.map((section) => (section.length > 0 ? deflateRawSync(section) : section));
    const frame = words(block.kind, ...stored.flatMap(({ length }, at) => [length, block.sections[at].length]));
    const body = Buffer.concat(stored);
    parts.push(frame, words(crc32(Buffer.concat([frame, body]), start)), body);
    end += FRAME_BYTES + body.length;
  }
  fs.writeFileSync(to, Buffer.concat([...parts, words(start, 0), file.subarray(-8)]));
  return to;
}
