// A baseline to time against, not code to build on: os.walk's tuples from one blocking loop. It has no error handling,
// decodes names as Latin-1, and is for x64. It prints the number of entries:  node blocking-loop.cjs DIR
const koffi = require('koffi');
const syscall = koffi.load(null).func('syscall', 'int', Array(6).fill('long'));
const [CLOSE, GETDENTS, OPENAT, STATX, DIRECTORY, LINK] = [3, 217, 257, 332, 4, 10];
const [records, stat, name] = [1 << 20, 256, 4096].map((size) => Buffer.allocUnsafeSlow(size));
const [recordsAt, statAt, nameAt] = [records, stat, name].map((buffer) => Number(koffi.address(buffer)));

function list(parent, path) {
  name[name.write(path, 'latin1')] = 0;
  const fd = syscall(OPENAT, parent, nameAt, 0x90000, 0, 0);
  const listing = { fd, dirnames: [], filenames: [], entered: [] };
  for (let size; (size = syscall(GETDENTS, fd, recordsAt, records.length, 0, 0)) > 0;) {
    const text = records.latin1Slice(0, size);
    let last = 0;
    for (let at = 0; at < size; at += records[at + 16] | (records[at + 17] << 8)) {
      const type = records[(last = at) + 18];
      const entry = text.slice(at + 19, text.indexOf('\0', at + 19));
      if (type === DIRECTORY) {
        if (entry === '.' || entry === '..') continue;
        listing.dirnames.push(entry);
        listing.entered.push(entry);
      } else if (
        type === LINK &&
        syscall(STATX, fd, recordsAt + at + 19, 0, 1, statAt) === 0 &&
        stat[29] >> 4 === DIRECTORY
      ) {
        listing.dirnames.push(entry);
      } else listing.filenames.push(entry);
    }
    if (records.readUInt32LE(last + 12) === 0x7fffffff) break; // ext4's last cookie
  }
  return listing;
}

async function* walk(root) {
  const stack = [[-100, root, root]];
  for (let next; (next = stack.pop());) {
    if (typeof next === 'number') {
      syscall(CLOSE, next, 0, 0, 0, 0);
      continue;
    }
    const { fd, dirnames, filenames, entered } = list(next[0], next[1]);
    yield [next[2], dirnames, filenames];
    stack.push(fd);
    for (let at = entered.length; at--;) stack.push([fd, entered[at], `${next[2]}/${entered[at]}`]);
  }
}

(async () => {
  let entries = 0;
  for await (const [, dirnames, filenames] of walk(process.argv[2])) entries += dirnames.length + filenames.length;
  console.log(entries);
})();
