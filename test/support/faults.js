import fs from 'node:fs';
import { EXECUTOR } from '../../build/src/plan/options.js';
import { BlockingWalk } from '../../build/workers/compose.js';
import { SystemCalls } from '../../build/workers/sources/kernel/system-calls.js';
import { KernelSource } from '../../build/workers/sources/kernel/kernel-source.js';
import { writeRecord } from '../../build/workers/sources/dirent.js';
import { scannedPaths } from './oracles.js';

/** Options that run a walk on this source. */
export function withSource(source) {
  return {
    [EXECUTOR]({ rules }) {
      const walk = new BlockingWalk(rules, source);
      return { slots: 1, remote: false, run: (task) => walk.run(task, 5), cancel() {}, stuck: () => [], close() {} };
    },
  };
}

/** Options that run a walk on the real kernel with some calls replaced. Each replacement gets the real one first. */
export function withKernel(replacements) {
  const real = new SystemCalls();
  const calls = {
    open: real.open.bind(real),
    read: (fd, into, size) => real.read(fd, into, 0, size),
    stat: real.stat.bind(real),
    close: real.close.bind(real),
  };
  for (const [name, original] of Object.entries(calls)) {
    if (replacements[name]) calls[name] = (...args) => replacements[name](original, ...args);
  }
  const { checksWholePaths = real.checksWholePaths } = replacements;
  const read = (fd, into, at, size) => calls.read(fd, into.subarray(at), size);
  return withSource(new KernelSource({ ...calls, checksWholePaths, read }));
}

/** The offset of each linux_dirent64 in what a read gave. */
export function* recordsIn(buffer, byteCount) {
  for (let at = 0; at < byteCount; at += buffer.readUInt16LE(at + 16)) yield at;
}

const writer = (type) => (into, names) =>
  names.reduce((at, name) => at + writeRecord(into, at, Buffer.from(name), type), 0);

/** Each writes a record for each name, and gives their length. */
export const writeFiles = writer(8);
export const writeDirectories = writer(4);

export const nameAt = (names, at) => names.toString('utf8', at, names.indexOf(0, at));

/** Calls `edit` with a view of each struct statx that the kernel gives, and the name that it is for. */
export function editingStats(edit) {
  return withKernel({
    stat(real, fd, names, at, how, into, intoAt) {
      const answer = real(fd, names, at, how, into, intoAt);
      if (answer === 0) edit(into.subarray(intoAt), nameAt(names, at));
      return answer;
    },
  });
}

const isSub = (fd) => fs.readlinkSync(`/proc/self/fd/${fd}`).endsWith('/sub');

/** Replaces reads of `sub` for which `fault(number of the read)` gives an answer. */
export function failingReads(fault) {
  let reads = 0;
  return {
    bufferSize: 8192,
    ...withKernel({ read: (real, fd, ...rest) => (isSub(fd) && fault(++reads)) || real(fd, ...rest) }),
  };
}

export async function withErrors(root, options) {
  const errors = [];
  const paths = await scannedPaths(root, { ...options, onError: (error) => errors.push(error) });
  return { paths, errors };
}
