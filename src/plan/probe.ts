import { fromBytes } from '../../workers/protocol/names.js';
import { STAT_BYTES, viewOf } from '../../workers/protocol/statx.js';
import type { Root } from '../../workers/protocol/task.js';
import { WalkError } from '../coordinator/errors.js';
import { Results } from '../coordinator/results.js';
import { type CommonOptions, prepare } from './options.js';
import { rootJob } from './roots.js';

/** As to the kernel, `name/` and `name/.` mean a directory, through a link if need be. */
function nameOf({ path, shown }: Root): string {
  return /(^|\/)\.?$/.test(shown) && !path.endsWith('/') ? `${path}/` : path;
}

/** The struct statx of each path, or why there is none. It is a walk of this host, so a dead mount cannot hang us. */
export async function probe(
  paths: Root[],
  options: CommonOptions,
  followSymlinks: boolean,
): Promise<(DataView | WalkError)[]> {
  if (paths.length === 0) return [];
  const { timeout, signal, backend, concurrency, onProgress } = options;
  const found = new Map<string, DataView | WalkError>();
  const onError = (error: WalkError): void => void found.set(error.path, error);
  const { rules, controls } = prepare(
    { timeout, signal, backend, concurrency, onProgress, onError, followSymlinks, maxDepth: 1, workers: 0 },
    { roots: [{ path: '', shown: '' }], form: { kind: 'entries', stat: true } },
  );
  const names = paths.map(nameOf);
  const results = new Results(
    rules,
    [{ ...rootJob(), names }],
    controls,
    paths.map(({ path }) => path),
  );
  try {
    for (let group; (group = await results.take());) {
      for (const { entries } of group) {
        const answered = fromBytes(entries!.names).split('\0');
        for (let at = 0; at < entries!.kinds.length; at++) {
          if (!found.has(answered[at])) found.set(answered[at], viewOf(entries!.stats!.subarray(at * STAT_BYTES)));
        }
      }
    }
  } finally {
    await results.traversal.close();
  }
  return names.map((name, at) => {
    const answer = found.get(name)!;
    return answer instanceof WalkError ? new WalkError({ ...answer, path: paths[at].shown }) : answer;
  });
}
