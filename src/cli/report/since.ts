import { DIRECTORY } from '../../../workers/shared/protocol/kinds.js';
import { sortBy } from '../../../workers/shared/names/order.js';
import { joinPath, pathBelow } from '../../../workers/shared/names/paths.js';
import type { Root } from '../../../workers/shared/protocol/plan.js';
import { typeOf } from '../../../workers/shared/protocol/statx.js';
import { allocatedBytes } from '../../../workers/shared/sums/amounts.js';
import { type DuResult, summarize, type UsageTree } from '../../api/du.js';
import { WalkError } from '../../coordinator/errors.js';
import { type IndexInfo, infoOf } from '../../saved-index/info.js';
import { differingOption } from '../../saved-index/subject.js';
import { probe } from '../../plan/probe.js';
import { toRoot } from '../../plan/roots.js';
import { readSummary } from '../../plan/open-index.js';
import { growthOf, GrowthRanking } from '../../usage/growth.js';
import { Measurement, type MeasureOptions, type Request } from '../../usage/measure.js';
import type { Sketched } from '../../usage/sketch.js';
import { compareFiles } from './files.js';
import { UsageError } from '../flags/parse-flags.js';
import { complain } from '../output/standard-streams.js';
import type { ReportGrowth } from './report-data.js';

function isAbsent(found: DataView | WalkError): boolean {
  return found instanceof WalkError && (found.code === 'ENOENT' || found.code === 'ENOTDIR');
}

/** The older side of `report --since`. */
export class Baseline {
  readonly ranking: GrowthRanking;
  readonly #root: Root;
  readonly #options: MeasureOptions;
  readonly #newerOptions: MeasureOptions;
  readonly #top: number;
  readonly #index: IndexInfo;
  /** By path from the root: the files that the older side counted under another of their names. */
  #moved = new Map<string, number>();
  /** Undefined if the root is newer than the older index. */
  #older?: DuResult<UsageTree[]>;

  /** `options` are those of the newer side. */
  constructor(file: string, root: Root, options: MeasureOptions, top: number) {
    this.#root = toRoot(root.shown);
    this.#options = { ...options, from: file };
    this.#newerOptions = options;
    this.#top = top;
    this.#index = infoOf(readSummary(file, 'since'));
    this.ranking = new GrowthRanking(root.shown, top);
    const newer = infoOf(readSummary(options.from));
    const [before, after] = [this.#index, newer].map((info) => ({
      ...info.options,
      exclude: info.options.exclude.toSorted(),
    }));
    const option = differingOption(before, after);
    if (options.fromRoot !== undefined && newer.root !== this.#index.root)
      throw new UsageError(
        `--from-root needs two indexes of the same root, not of '${this.#index.root}' and '${newer.root}'`,
      );
    if (option) {
      throw new UsageError(
        `--since needs two indexes that were written with the same options, or it would show those as growth; these differ in ${option}`,
      );
    }
    const age = Number(newer.startedAt) - Number(this.#index.startedAt);
    if (age === 0) complain('warning: --since and --from name the same index, so nothing has grown');
    if (age < 0) complain('warning: the --since index is newer than the --from index, so growth is shown backwards');
  }

  async measure(request: Request, signal: AbortSignal): Promise<void> {
    const [found] = await probe([this.#root], this.#options, true);
    if (isAbsent(found)) return;
    const measurement = new Measurement(
      [this.#root],
      { ...this.#options, signal },
      { ...request, top: 0, groupBy: ['owner'], partialOnAbort: false, onDirectory: this.ranking.addOlder },
    );
    this.#older = summarize(await measurement.run(), 0, ['owner'], 0);
    if (found instanceof WalkError || typeOf(found, 0) !== DIRECTORY) return;
    const sides = { older: { ...this.#options, signal }, newer: { ...this.#newerOptions, signal } };
    this.#moved = await compareFiles(
      this.#root,
      sides,
      { top: this.#top, countLinks: request.countLinks },
      this.ranking,
    );
  }

  /** Notes the older size of each file among the items. */
  async lookUpFiles(items: Sketched[]): Promise<void> {
    // With the files of each directory together, the index reads each directory once.
    const files = sortBy(
      items.filter(({ name }) => name !== undefined),
      'name',
      ({ node }) => `${node.path}/`,
    );
    const roots = files.map(({ node, name }) => toRoot(joinPath(node.path, name!)));
    (await probe(roots, this.#options, this.#options.followSymlinks === true)).forEach((stat, at) => {
      if (!(stat instanceof WalkError)) files[at].before = typeOf(stat, 0) === DIRECTORY ? 0 : allocatedBytes(stat, 0);
      else if (isAbsent(stat)) files[at].before = this.#moved.get(pathBelow(roots[at].shown, this.#root.shown)) ?? 0;
    });
  }

  compare(newer: DuResult<UsageTree[]>, isWhole: boolean): ReportGrowth {
    const older = this.#older;
    const [before, after] = [older, newer].map(
      (side) => new Map(side?.groups.owner!.map(({ key, bytes }) => [key, bytes])),
    );
    const owners = [...new Set([...before.keys(), ...after.keys()])]
      .map((key) => ({ key, ...growthOf(before.get(key) ?? 0, after.get(key) ?? 0) }))
      .filter(({ growth }) => growth !== 0n)
      .sort((a, b) => Math.abs(Number(b.growth)) - Math.abs(Number(a.growth)) || Number(a.key) - Number(b.key));
    return {
      since: this.#index,
      complete: older?.complete !== false && newer.complete && isWhole,
      total: growthOf(older?.total.bytes ?? 0, newer.total.bytes),
      ...this.ranking.finish(isWhole),
      owners,
    };
  }
}
