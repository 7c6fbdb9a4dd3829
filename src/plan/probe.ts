import { describeErrno, ENOTDIR } from '../../workers/shared/protocol/errno.js';
import { DIRECTORY } from '../../workers/shared/protocol/kinds.js';
import { fromBytes } from '../../workers/shared/names/paths.js';
import type { Root } from '../../workers/shared/protocol/plan.js';
import { STAT_BYTES, typeOf, viewOf } from '../../workers/shared/protocol/statx.js';
import { type Job, rootJob } from '../../workers/shared/protocol/task.js';
import { renamed, WalkError } from '../coordinator/errors.js';
import { streamResults } from '../coordinator/results.js';
import type { Progress } from '../coordinator/traversal.js';
import { PinnedRoots } from './pinned-roots.js';
import { type CommonOptions, pinRoots, prepare } from './options.js';

interface Probed {
  stat: DataView;
  realPath: string;
}

/**
 * The struct statx of each root, or why there is none. It is a walk of this host, so a dead mount cannot hang us.
 * `pinned` is what holds the roots, if anything does yet.
 */
export async function probe(
  roots: Root[],
  options: CommonOptions,
  follow: boolean,
  pinned?: PinnedRoots,
): Promise<(DataView | WalkError)[]> {
  const placed = roots.length > 1 || options.followSymlinks === true;
  return (await examine(roots, options, { follow, placed }, pinned)).map((each) =>
    each instanceof WalkError ? each : each.stat,
  );
}

/** Throws unless the root is a directory. */
export async function probeDirectory(root: Root, options: CommonOptions, pinned: PinnedRoots): Promise<Probed> {
  const [found] = await examine([root], options, { follow: true, placed: true }, pinned);
  if (found instanceof WalkError) throw found;
  if (typeOf(found.stat, 0) !== DIRECTORY)
    throw new WalkError({ ...describeErrno(ENOTDIR), syscall: 'open', path: root.shown });
  return found;
}

/** The path without links of each root that can be reached. */
export async function realPathsOf(roots: Root[], options: CommonOptions): Promise<(string | WalkError)[]> {
  const found = await examine(roots, options, { follow: true, placed: false });
  return found.map((each) => (each instanceof WalkError ? each : each.realPath));
}

async function examine(
  roots: Root[],
  options: CommonOptions,
  { follow, placed }: { follow: boolean; placed: boolean },
  pinned?: PinnedRoots,
): Promise<(Probed | WalkError)[]> {
  if (roots.length === 0) return [];
  const { timeout, signal, backend, concurrency, onProgress, followSymlinks, from } = options;
  // Each is known by its number.
  const numbered = roots.map((root, at) => ({ ...root, shown: `${at}` }));
  const found: (Probed | WalkError)[] = [];
  const tell =
    onProgress &&
    ((progress: Progress): void =>
      onProgress({ ...progress, errors: 0, stuck: progress.stuck.map((at) => roots[Number(at)].shown) }));
  const onError = (error: WalkError): void => {
    const at = Number(error.path);
    found[at] = renamed(error, roots[at].shown);
  };
  const search = prepare(
    { timeout, signal, backend, concurrency, onProgress: tell, onError, followSymlinks, from, workers: 0 },
    { roots: numbered, form: { kind: 'roots' } },
  );
  pinRoots(search, pinned ?? new PinnedRoots(numbered, follow, options));
  const jobs = roots.map((_, at): Job => ({ ...rootJob(at), kind: 'probe', follow, placed }));
  for await (const results of streamResults(search.rules, jobs, search.controls)) {
    for (const { entries } of results) {
      const realPaths = fromBytes(entries!.names).split('\0');
      entries!.paths.map(Number).forEach((number, at) => {
        found[number] = {
          stat: viewOf(entries!.stats!.subarray(at * STAT_BYTES)),
          realPath: realPaths[at] || roots[number].path,
        };
      });
    }
  }
  return found;
}
