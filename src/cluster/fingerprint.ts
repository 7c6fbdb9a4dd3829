/** How a server knows that it sees the same tree as the host that asks. */
import { DIRECTORY } from '../../workers/shared/protocol/kinds.js';
import { isWithin, joinPath } from '../../workers/shared/names/paths.js';
import type { Confinement, Root } from '../../workers/shared/protocol/plan.js';
import { amountAt, deviceOf, INO, typeOf } from '../../workers/shared/protocol/statx.js';
import { Mounts } from '../../workers/shared/system/mounts.js';
import { scan } from '../api/scan.js';
import { WalkError } from '../coordinator/errors.js';
import { type CommonOptions, MIN_BUFFER_SIZE } from '../plan/options.js';
import { probe } from '../plan/probe.js';
import { toRoot } from '../plan/roots.js';

const WITNESSES = 8;
/** Beyond this many, a root is known by its inode number alone. */
const ROOTS_WITH_WITNESSES = 16;

export interface RootPrint {
  device: string;
  inode: string;
  /** Some of its entries with their inode numbers, since the roots of many file systems have the same number. */
  witnesses: [name: string, inode: string][];
}

export interface Fingerprint {
  /** Null for one that servers have nothing to do in. */
  roots: (RootPrint | null)[];
  mounts: { point: string; device: string; isInTree: boolean }[];
}

function inodeOf(stat: DataView): string {
  return String(amountAt(stat, INO, 1));
}

export function statDirectories(paths: string[], options: CommonOptions): Promise<(DataView | WalkError)[]> {
  return probe(
    paths.map((path) => toRoot(joinPath(path, '.'))),
    options,
    true,
  );
}

function statEntries(directory: string, names: string[], options: CommonOptions): Promise<(DataView | WalkError)[]> {
  return probe(
    names.map((name) => toRoot(joinPath(directory, name))),
    options,
    false,
  );
}

async function witnessesOf(path: string, options: CommonOptions): Promise<RootPrint['witnesses']> {
  const { timeout, signal, backend } = options;
  let names: string[] = [];
  try {
    for await (const batch of scan(path, {
      timeout,
      signal,
      backend,
      maxDepth: 1,
      bufferSize: MIN_BUFFER_SIZE,
      onError() {},
    })) {
      names = batch.slice(0, WITNESSES).map(({ name }) => name);
      break;
    }
  } catch (error) {
    // The walk will report it.
    if (!(error instanceof WalkError)) throw error;
  }
  const stats = await statEntries(path, names, options);
  return stats.flatMap((stat, at): RootPrint['witnesses'] =>
    stat instanceof WalkError ? [] : [[names[at], inodeOf(stat)]],
  );
}

export async function takeFingerprint(roots: Root[], options: CommonOptions): Promise<Fingerprint> {
  const stats = await statDirectories(
    roots.map(({ path }) => path),
    options,
  );
  const prints = stats.map(async (stat, at) => {
    if (roots[at].checkOnly || stat instanceof WalkError || typeOf(stat, 0) !== DIRECTORY) return null;
    const witnesses = at < ROOTS_WITH_WITNESSES ? await witnessesOf(roots[at].path, options) : [];
    return { device: deviceOf(stat, 0), inode: inodeOf(stat), witnesses };
  });
  const mounts = new Mounts();
  const trees = roots.filter((root) => !root.checkOnly).map(({ path }) => mounts.resolve(path));
  return {
    roots: await Promise.all(prints),
    mounts: mounts.all.map(({ point, device }) => ({
      point,
      device,
      isInTree: trees.some((tree) => point !== tree && isWithin(point, tree)) && mounts.holding(point)?.point === point,
    })),
  };
}

/** Gives this host's device numbers for those in the fingerprint. Throws, saying why, if the tree is another. */
export async function recognize(
  roots: Root[],
  fingerprint: Fingerprint,
  options: CommonOptions,
): Promise<Confinement['devices']> {
  const checked = roots.flatMap(({ path }, at) => (fingerprint.roots[at] ? { path, ...fingerprint.roots[at] } : []));
  const stats = await statDirectories(
    checked.map(({ path }) => path),
    options,
  );
  const devices = new Map<string, string>();
  for (const [at, { path, device, inode, witnesses }] of checked.entries()) {
    const stat = stats[at];
    if (stat instanceof WalkError) throw new Error(`'${path}' is missing there (${stat.code}); is the export mounted?`);
    const seen = await statEntries(
      path,
      witnesses.map(([name]) => name),
      options,
    );
    // One is enough, since the others may have been deleted meanwhile.
    const agrees = seen.some((each, index) => each instanceof DataView && inodeOf(each) === witnesses[index][1]);
    if (inodeOf(stat) !== inode || (witnesses.length > 0 && !agrees)) {
      throw new Error(`'${path}' is not the same tree there; is the export mounted?`);
    }
    devices.set(deviceOf(stat, 0), device);
  }
  const mounts = new Mounts();
  for (const { point, isInTree } of fingerprint.mounts) {
    const mount = mounts.holding(point);
    // Below an automounter or an NFS export, it is mounted on the way in.
    const mayFollow = mount !== undefined && /^(autofs|nfs)/.test(mount.type);
    if (isInTree && mount?.point !== point && !mayFollow) throw new Error(`'${point}' is not mounted there`);
  }
  return [...devices];
}
