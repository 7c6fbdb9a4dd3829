// A floor for queries: one pass over the blocks of an index, with no checks, no paths and no care for hard links.
//   index-loop.cjs FILE name TEXT     prints how many names hold TEXT
//   index-loop.cjs FILE size BYTES    prints how many regular files have at least that length
//   index-loop.cjs FILE sum           prints the bytes on disk below the root
const { readFileSync } = require('node:fs');
const { inflateRawSync } = require('node:zlib');

const [path, question, operand] = process.argv.slice(2);
const file = readFileSync(path);
const [HEADER_BYTES, FRAME_BYTES, ROW_BYTES] = [20, 32, 36];
const [ENTRIES, SUMMARY] = [1, 3];
const [STAMPED, HAS_OWN, HAS_TARGET, TYPE_BITS, REGULAR] = [1, 0x20, 0x80, 0x0f, 8];
const [SIZE_WORD, BLOCKS_WORD] = [17, 19];
const minSize = Number(operand);
const isSum = question === 'sum';

function countNames(rows, section) {
  let entries = 0;
  for (let row = 0; row < rows.length; row += ROW_BYTES) entries += rows.readUInt32LE(row + 12);
  let count = 0;
  let [entry, end] = [0, 3 * entries];
  for (let at = section.indexOf(operand, end); at >= 0;) {
    // The names lie end to end, so a hit may span two.
    for (; end <= at; entry++) end += section[entries + entry] | (section[2 * entries + entry] << 8);
    const isInName = at + operand.length <= end;
    if (isInName) count++;
    at = section.indexOf(operand, isInName ? end : at + 1);
  }
  return count;
}

function addRecords(rows, flags, records) {
  const words = new Uint32Array(24);
  let at = 0;
  function readVarint() {
    let value = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = records[at++];
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
  }
  function readRecord() {
    if (readVarint() !== 0) return;
    let changed = records[at] | (records[at + 1] << 8) | (records[at + 2] << 16);
    for (at += 3; changed !== 0; changed &= changed - 1) {
      const zigzag = readVarint();
      words[31 - Math.clz32(changed & -changed)] += (zigzag >>> 1) ^ -(zigzag & 1);
    }
  }
  let total = 0;
  for (let row = 0, entry = 0; row < rows.length; row += ROW_BYTES) {
    if (rows[row + 16] & STAMPED) readRecord();
    for (let left = rows.readUInt32LE(row + 12); left > 0; left--) {
      const flag = flags[entry++];
      if (flag & HAS_OWN) readRecord();
      if (isSum) total += words[BLOCKS_WORD] * 512;
      else if ((flag & TYPE_BITS) === REGULAR && words[SIZE_WORD] >= minSize) total++;
      if (flag & HAS_TARGET) readRecord();
    }
  }
  return total;
}

let answer = 0;
for (let frame = HEADER_BYTES, end; file.readUInt32LE(frame) !== SUMMARY; frame = end) {
  end = frame + FRAME_BYTES;
  const [rows, names, records] = [0, 1, 2].map((section) => {
    const stored = file.subarray(end, (end += file.readUInt32LE(frame + 4 + 8 * section)));
    const chunkSize = Math.max(64, file.readUInt32LE(frame + 8 + 8 * section));
    return () => (stored.length > 0 ? inflateRawSync(stored, { chunkSize }) : stored);
  });
  if (file.readUInt32LE(frame) !== ENTRIES) continue;
  answer += question === 'name' ? countNames(rows(), names()) : addRecords(rows(), names(), records());
}
console.log(answer);
