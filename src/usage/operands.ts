/** A long list of operands, as from `find -print0`, is mostly files, and many of them share a directory. */
import { fromBytes } from '../../workers/shared/names/paths.js';
import { DIRECTORY } from '../../workers/shared/protocol/kinds.js';
import type { Root } from '../../workers/shared/protocol/plan.js';
import { isLinkedFile, STAT_BYTES, typeOf } from '../../workers/shared/protocol/statx.js';
import { type Job, rootJob } from '../../workers/shared/protocol/task.js';
import { streamResults } from '../coordinator/results.js';
import { PinnedRoots } from '../plan/pinned-roots.js';
import { type CommonOptions, pinRoots, prepare } from '../plan/options.js';
import { toRoot } from '../plan/roots.js';

/** Fewer operands are opened one by one, which also keeps them open for the walk. */
const MANY_OPERANDS = 256;

/** By the directory as it was spelt: the number of the operand with each name. A repeated operand is left out. */
function byDirectory(roots: Root[]): [string, Map<string, number>][] {
  const directories = new Map<string, Map<string, number>>();
  roots.forEach(({ shown }, at) => {
    const start = shown.lastIndexOf('/') + 1;
    const [directory, name] = [shown.slice(0, start) || '.', shown.slice(start)];
    if (name === '' || name === '.' || name === '..') return;
    if (!directories.has(directory)) directories.set(directory, new Map());
    directories.get(directory)!.set(name, at);
  });
  return [...directories].filter(([, names]) => names.size > 1);
}

/**
 * The struct statx of those roots that are no directories and could be looked up in their parents, which costs one call
 * each. Links are not followed. Every other root is left undefined, for a probe of its own to examine or to report.
 */
export async function lookUpFiles(roots: Root[], options: CommonOptions): Promise<(DataView | undefined)[]> {
  const stats = roots.map((): DataView | undefined => undefined);
  const directories = roots.length < MANY_OPERANDS ? [] : byDirectory(roots);
  if (directories.length === 0) return stats;
  // Each is known by its number.
  const parents = directories.map(([path], at): Root => ({ ...toRoot(path), shown: `${at}`, optional: true }));
  const { timeout, signal, backend, concurrency, from } = options;
  const search = prepare(
    { timeout, signal, backend, concurrency, from, onError() {}, maxDepth: 1, workers: 0 },
    { roots: parents, form: { kind: 'entries', stat: true } },
  );
  pinRoots(search, new PinnedRoots(parents, true, options));
  const jobs = directories.map(([, names], at): Job => ({ ...rootJob(at), kind: 'lookUp', names: [...names.keys()] }));
  for await (const results of streamResults(search.rules, jobs, search.controls)) {
    for (const { entries } of results) {
      const { counts, paths } = entries!;
      const { buffer, byteOffset } = entries!.stats ?? new Uint8Array(0);
      const names = fromBytes(entries!.names).split('\0');
      for (let piece = 0, entry = 0; piece < counts.length; piece++) {
        const [, numbers] = directories[Number(paths[piece])];
        for (const end = entry + counts[piece]; entry < end; entry++) {
          const stat = new DataView(buffer, byteOffset + entry * STAT_BYTES, STAT_BYTES);
          if (isLinkedFile(stat, 0)) search.rules.mounts.setPlaceOfLinkedFile(stat, 0);
          if (typeOf(stat, 0) !== DIRECTORY) stats[numbers.get(names[entry])!] = stat;
        }
      }
    }
  }
  return stats;
}
