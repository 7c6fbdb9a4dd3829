/**
 * The lister that asks NFS servers directly. It finds a directory by the handle in its job. A job without a handle of
 * its own is located: by lookups from its nearest ancestor that has one, or else from an anchor (see reference.ts).
 *
 * Invariants:
 * - A handle comes only from an anchor that the server and the mount agree on, by way of listings and lookups that stay on
 *   the anchor's volume. So the server is never asked about a directory that the mount would not show.
 * - A directory that is declined is done by path. `LEFT_TO_MOUNT` passes that on to the directories below it, and
 *   `Export.giveUp` to the whole mount. Only giving up causes a warning.
 */
import { posix } from 'node:path';
import { inodeAbove } from '../../engine/descent/inodes.js';
import { joinPath, pathBelow } from '../../shared/names/paths.js';
import type { DirectReport, Location } from '../../shared/protocol/task.js';
import type { Rules } from '../../engine/rules/rules.js';
import { stat as statOf } from '../calls.js';
import { DECLINED, type Lister, type ListRequest, type LocateRequest } from '../lister.js';
import { CACHED, FRESH } from '../source.js';
import { namesIn } from './client.js';
import { Exports } from './exports.js';
import { kernelHandleOf } from './kernel-handle.js';
import { PageFetch } from './page-fetch.js';
import { LEFT_TO_MOUNT } from './page.js';
import { type Anchor, isFresh, type NfsReference, realPathOf } from './reference.js';

export { closeClients } from './clients.js';

const MAX_ANCHORS = 4096;
/** A path up to its last `.` or `..`. */
const UP_TO_DOTS = /^(?:.*\/)?\.\.?(?=\/|$)/s;

type AnchorReference = Omit<NfsReference, 'depth'>;

/** How many characters of a job's path only the kernel can follow. */
function kernelPathLength({ path, followLinksUpTo }: Location): number {
  return Math.max(followLinksUpTo, UP_TO_DOTS.exec(path)?.[0].length ?? 0);
}

export class NfsLister implements Lister {
  readonly #rules: Rules;
  readonly #exports: Exports;
  /** The directories that hold a mount point, of which the server knows nothing. */
  readonly #aboveMounts: Set<string>;
  /** By root and path. Undefined for a directory that the mount could not open. */
  readonly #anchors = new Map<string, Promise<AnchorReference | undefined>>();

  constructor(rules: Rules) {
    const { plan, mounts } = rules;
    this.#rules = rules;
    this.#exports = new Exports(rules);
    this.#aboveMounts = new Set(mounts.all.flatMap(({ point }) => (point === '/' ? [] : posix.dirname(point))));
    // The server is reached while the kernel opens the root.
    const mount = plan.roots[0]?.isRemote && plan.form.kind !== 'roots' && mounts.holding(mounts.realPath(0));
    if (mount) this.#exports.prepare(mount);
  }

  get maxInFlight(): number {
    return this.#exports.maxInFlight;
  }

  mayList(job: Location): boolean {
    const reference = job.reference as NfsReference | undefined;
    if (!reference || reference.anchor.hasMountsBelow || job.followLinksUpTo > reference.anchor.pathLength) return true;
    return reference.handle !== LEFT_TO_MOUNT && this.#exports.withId(reference.anchor.mountId)?.state !== 'givenUp';
  }

  /** Another thread, or an earlier helper, may have made the reference. */
  #isUsable(reference: NfsReference | undefined): reference is NfsReference {
    if (!reference || !isFresh(reference)) return false;
    return reference.handle === LEFT_TO_MOUNT || this.#exports.withId(reference.anchor.mountId)?.isUsable === true;
  }

  isLocated(job: Location): boolean {
    return job.reference?.depth === job.depth && this.#isUsable(job.reference as NfsReference);
  }

  list(request: ListRequest): void {
    const { job } = request;
    const { handle, anchor } = job.reference as NfsReference;
    const served = this.#exports.withId(anchor.mountId);
    const holdsMount = anchor.hasMountsBelow && this.#aboveMounts.has(realPathOf(job, anchor));
    if (handle === LEFT_TO_MOUNT || holdsMount || !served?.isUsable) request.answer(DECLINED);
    else served.client.send(new PageFetch(served, request));
  }

  realPath(job: Location): string {
    return realPathOf(job, (job.reference as NfsReference).anchor);
  }

  async locate(request: LocateRequest): Promise<NfsReference | undefined> {
    const { job } = request;
    const length = kernelPathLength(job);
    // Verifying a link's target would cost more requests than the mount needs to list it.
    if (length > 0 && length === job.path.length) return undefined;
    const known = job.reference as NfsReference | undefined;
    // With `strict`, a job that has waited is followed from its root, as on the mount.
    const isTrusted = this.#isUsable(known) && (request.isFromParent || !this.#rules.plan.strict);
    let start = isTrusted && known.anchor.pathLength >= length ? known : await this.#anchorAt(request, length);
    // Opening an automount may add further mounts to the table, so the search is repeated from there.
    for (let next; start && (next = this.#mountPointAfter(start.anchor, job)) > start.anchor.pathLength;) {
      start = await this.#anchorAt(request, next);
    }
    return start && this.#lookUpFrom(start, job);
  }

  /** How many characters of the job's path lead to its last mount point. An automounter makes one of each name. */
  #mountPointAfter(anchor: Anchor, job: Location): number {
    const realPath = realPathOf(job, anchor);
    const mount = anchor.hasMountsBelow ? this.#rules.mounts.holding(realPath) : undefined;
    if (!mount) return 0;
    const isAutomatic = mount.type === 'autofs' && mount.id === anchor.mountId;
    const point = isAutomatic ? joinPath(mount.point, pathBelow(realPath, mount.point).split('/')[0]) : mount.point;
    return mount.id === anchor.mountId && !isAutomatic ? 0 : job.path.length - (realPath.length - point.length);
  }

  async #lookUpFrom(start: NfsReference, job: Location): Promise<NfsReference> {
    const { anchor } = start;
    const names = job.depth > start.depth ? namesIn(job.path).slice(start.depth - job.depth) : [];
    const served = this.#exports.withId(anchor.mountId);
    let { handle } = start;
    for (const [at, name] of names.entries()) {
      if (handle === LEFT_TO_MOUNT) break;
      handle = await served!.lookUp(handle, name, inodeAbove(job, names.length - 1 - at));
    }
    return { depth: job.depth, handle, learntAt: start.learntAt, anchor };
  }

  /** The reference of the directory that the first `length` characters of the job's path name. */
  async #anchorAt(request: LocateRequest, length: number): Promise<NfsReference | undefined> {
    const { root, path, depth } = request.job;
    const key = `${root} ${path.slice(0, length)}`;
    if (this.#anchors.size >= MAX_ANCHORS) this.#anchors.clear();
    if (!this.#anchors.has(key)) this.#anchors.set(key, this.#verifyAnchor(request, length));
    const verified = await this.#anchors.get(key);
    const reference = verified && { ...verified, depth: depth - namesIn(path.slice(length)).length };
    // The root is held open, wherever it is moved to. Any other anchor is a name, which may come to mean something else.
    if (length === 0 && reference) return { ...reference, learntAt: Date.now() };
    if (!reference || this.#rules.plan.strict || !isFresh(reference)) this.#anchors.delete(key);
    return reference && !isFresh(reference) ? this.#anchorAt(request, length) : reference;
  }

  async #verifyAnchor(
    { source, openAncestor }: LocateRequest,
    pathLength: number,
  ): Promise<AnchorReference | undefined> {
    const { mounts } = this.#rules;
    const fd = await openAncestor(pathLength);
    if (fd < 0) return undefined;
    const stat = await statOf(source, fd, '', CACHED | FRESH);
    const realPath = source.pathOf(fd);
    const kernelHandle = typeof stat === 'number' ? undefined : kernelHandleOf(fd, stat);
    source.close(fd);
    if (typeof stat === 'number' || realPath === undefined) return undefined;
    const expected = mounts.holding(realPath);
    // This adds an automount to the table. A local disk where a share was expected is left to `verify` to report.
    const found = mounts.ofStat(stat, 0);
    const mount =
      expected?.type === 'autofs' || (found && mounts.isNetwork(found)) ? mounts.holding(realPath) : expected;
    const hasMountsBelow = mount?.type === 'autofs' || mounts.below(realPath).length > 0;
    const handle = (await this.#exports.of(mount)?.verify(realPath, stat, kernelHandle)) ?? LEFT_TO_MOUNT;
    return { handle, learntAt: Date.now(), anchor: { mountId: mount?.id ?? '', realPath, pathLength, hasMountsBelow } };
  }

  takeReport(): DirectReport {
    return this.#exports.takeReport();
  }

  close(): void {
    this.#exports.close();
  }
}
