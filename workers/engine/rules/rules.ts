import { posix } from 'node:path';
import { isWithin, joinPath, pathBelow } from '../../shared/names/paths.js';
import { typeOf } from '../../shared/protocol/statx.js';
import { compileDuExclusions } from '../patterns/du-exclusions.js';
import { Exclusions } from '../patterns/exclusions.js';
import { Filter } from '../patterns/filter.js';
import { Glob } from '../patterns/compiled-glob.js';
import { IgnoreRules } from '../patterns/ignore-rules.js';
import type { Plan } from '../../shared/protocol/plan.js';
import type { Location } from '../../shared/protocol/task.js';
import { type Policy, policyOf } from './policy.js';
import { WalkMounts } from './walk-mounts.js';

/** A plan, with its patterns compiled and its policy worked out. Each thread makes its own. */
export class Rules {
  readonly policy: Policy;
  readonly glob?: Glob;
  exclusions?: Exclusions;
  readonly duExcludes?: (path: string) => boolean;
  readonly ignoreRules?: IgnoreRules;
  readonly filter?: Filter;
  /** The number of each root, by its identity, where one root may lie inside another. */
  readonly watched?: Map<string, number>;
  #mounts?: WalkMounts;

  /** Throws for a pattern that is past the limits. */
  constructor(readonly plan: Plan) {
    const { form, glob, duExclude } = plan;
    if (glob) this.glob = new Glob(glob);
    this.compileExclusions();
    if (duExclude?.length) this.duExcludes = compileDuExclusions(duExclude);
    if (form.kind === 'usage' && form.watched.length > 0) this.watched = new Map(form.watched);
    if (plan.ignoreRules) this.ignoreRules = new IgnoreRules(plan.ignoreRules);
    if (plan.filter) this.filter = new Filter(plan.filter);
    this.policy = policyOf(plan, this.filter?.needsStats === true);
  }

  /** The plan's exclusions may grow until its first task is dispatched. */
  compileExclusions(): void {
    const { glob, exclude } = this.plan;
    if (exclude.length > 0 || glob?.ignore.length)
      this.exclusions = new Exclusions(exclude, glob?.ignore, glob?.cwd, glob?.ignoreCase);
  }

  get mounts(): WalkMounts {
    return (this.#mounts ??= new WalkMounts(this.plan));
  }

  /** Whether a directory may be met by two ways, so that a repeated inode number must be told from a repeated directory. */
  needsPlaces(root: number): boolean {
    const { tracksAncestors, placesAlways } = this.policy;
    // An index has the places, and no mount table. It joins the plan only after the policy has been worked out.
    const hasPlaces = placesAlways || this.plan.index !== undefined;
    return tracksAncestors && (hasPlaces || this.watched !== undefined || this.mounts.hasMountsBelow(root));
  }

  /** Whether the job was not made from its parent's listing, and so lacks what its subdirectories are compared with. */
  needsIdentity({ ancestors, device }: Location): boolean {
    return (
      (this.policy.tracksAncestors && ancestors === undefined) || (this.plan.oneFileSystem && device === undefined)
    );
  }

  /** Whether a root itself passes the filters, as it would in find. Whether a directory is empty is not told here. */
  admitsRoot(root: number, stat: DataView): boolean {
    const { filter, plan } = this;
    if (!((plan.typeMask ?? -1) & (1 << typeOf(stat, 0)))) return false;
    if (!filter) return true;
    const name = posix.basename(plan.roots[root].shown) || '/';
    return filter.admitsDepth(0) && filter.admitsName(name) && filter.admitsStat(stat, 0);
  }

  fullPath({ root, path }: Location): string {
    return joinPath(this.plan.roots[root].path, path);
  }

  /** The path that ignore rules see: from the root, or from a glob's `cwd`. Undefined for a directory outside `cwd`. */
  ignoredPath(location: Location): string | undefined {
    const { glob } = this.plan;
    if (!glob) return location.path;
    const below = (root: string, cwd: string): string | undefined => {
      const path = posix.normalize(joinPath(root, location.path));
      return isWithin(path, cwd) ? pathBelow(path, cwd) : undefined;
    };
    const asSpelt = below(this.plan.roots[location.root].path, glob.cwd);
    return asSpelt ?? (glob.real && below(glob.real.roots[location.root], glob.real.cwd));
  }

  shownPath({ root, path }: Location): string {
    return joinPath(this.plan.roots[root].shown, path);
  }
}
