import { STAT_BYTES, viewOf } from '../../workers/protocol/statx.js';
import { type Root, rootJob } from '../../workers/protocol/task.js';
import { renamed, WalkError } from '../coordinator/errors.js';
import { streamResults } from '../coordinator/results.js';
import type { Progress } from '../coordinator/traversal.js';
import { Hold } from './hold.js';
import { type CommonOptions, holdRoots, prepare } from './options.js';

/**
 * The struct statx of each root, or why there is none. It is a walk of this host, so a dead mount cannot hang us.
 * `hold` is what holds the roots, if anything does yet.
 */
export async function probe(
  roots: Root[],
  options: CommonOptions,
  follow: boolean,
  hold?: Hold,
): Promise<(DataView | WalkError)[]> {
  if (roots.length === 0) return [];
  const { timeout, signal, backend, concurrency, onProgress, followSymlinks } = options;
  // Each is known by its number.
  const numbered = roots.map((root, at) => ({ ...root, shown: `${at}` }));
  const found: (DataView | WalkError)[] = [];
  const tell =
    onProgress &&
    ((progress: Progress): void =>
      onProgress({ ...progress, errors: 0, stuck: progress.stuck.map((at) => roots[Number(at)].shown) }));
  const onError = (error: WalkError): void => {
    const at = Number(error.path);
    found[at] = renamed(error, roots[at].shown);
  };
  const search = prepare(
    { timeout, signal, backend, concurrency, onProgress: tell, onError, followSymlinks, workers: 0 },
    { roots: numbered, form: { kind: 'roots', follow, placed: roots.length > 1 || followSymlinks === true } },
  );
  holdRoots(search, hold ?? new Hold(numbered, follow));
  const jobs = roots.map((_, at) => rootJob(at));
  for await (const results of streamResults(search.rules, jobs, search.controls)) {
    for (const { entries } of results) {
      entries!.paths.forEach(
        (number, at) => (found[Number(number)] = viewOf(entries!.stats!.subarray(at * STAT_BYTES))),
      );
    }
  }
  return found;
}
