// A baseline to time against, not code to build on: one thread, 32 directories in flight, each a chain of async calls.
// It has no order and no error handling, and is for x64. It prints the number of entries:
//   UV_THREADPOOL_SIZE=32 node callback-chain.cjs DIR
const koffi = require('koffi');
koffi.config({ resident_async_pools: 32 });
const syscall = koffi.load(null).func('syscall', 'int', Array(6).fill('long'));
const [CLOSE, GETDENTS, OPENAT, DIRECTORY, READ_BYTES] = [3, 217, 257, 4, 32768];
const waiting = [process.argv[2]];
let entries = 0;

function createChain() {
  const bytes = Buffer.allocUnsafeSlow(READ_BYTES + 4096);
  const address = Number(koffi.address(bytes));
  const spare = address + READ_BYTES; // for the path
  let fd, path;
  const read = () => syscall.async(GETDENTS, fd, address, READ_BYTES, 0, 0, onRead);
  const onOpen = (_, result) => ((fd = result), read());
  function onRead(_, size) {
    if (size <= 0) return (syscall(CLOSE, fd, 0, 0, 0, 0), idle.push(start), deal());
    const text = bytes.latin1Slice(0, size);
    for (let at = 0; at < size; at += bytes[at + 16] | (bytes[at + 17] << 8)) {
      const name = text.slice(at + 19, text.indexOf('\0', at + 19));
      if (name === '.' || name === '..') continue;
      entries++;
      if (bytes[at + 18] === DIRECTORY) waiting.push(`${path}/${name}`);
    }
    read();
    deal();
  }
  function start(next) {
    bytes[READ_BYTES + bytes.write((path = next), READ_BYTES, 'latin1')] = 0;
    syscall.async(OPENAT, -100, spare, 0x90000, 0, 0, onOpen);
  }
  return start;
}

const idle = Array.from({ length: 32 }, createChain);
function deal() {
  while (idle.length > 0 && waiting.length > 0) idle.pop()(waiting.pop());
}
deal();
process.on('exit', () => console.log(entries));
