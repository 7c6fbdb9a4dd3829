import type { Rules } from '../rules/rules.js';
import type { Batch } from '../../sources/batch.js';
import { Threshold } from '../../shared/sums/threshold.js';
import { Groups } from '../../shared/sums/groups.js';
import { DIRECTORY, FOREIGN, TYPE_BITS } from '../../shared/protocol/kinds.js';
import { Largest } from '../../shared/sums/largest.js';
import { joinPath } from '../../shared/names/paths.js';
import type { UsageForm } from '../../shared/protocol/plan.js';
import { Shares } from '../../shared/sums/shares.js';
import { deviceOf, identityOf, isLinkedFile, nanosecondsAt, NLINK, STATX_BYTES } from '../../shared/protocol/statx.js';
import { addAmounts, allocatedBytes, type Amount, apparentBytes, later, NEVER } from '../../shared/sums/amounts.js';
import type { Location, Output, PackedUsage } from '../../shared/protocol/task.js';
import { EntriesCollector } from './entries.js';

/** A thread keeps one for all its tasks of a walk, so that it soon stops sending small files. */
const tileThresholds = new WeakMap<Rules, Threshold>();

/**
 * Sums plain files on the spot. An entry that must be seen by itself is sent as it is, and summed by the receiver:
 * a directory, a file that has or may have another name, and a candidate for the largest.
 */
export class UsageCollector {
  readonly #singles = new EntriesCollector(true);
  readonly #sums: PackedUsage = { files: [], bytes: [], apparentBytes: [], groups: [] };
  readonly #groups?: Groups;
  readonly #largest: Largest<{ path: string; bytes: Amount }>;
  readonly #sendsAll: boolean;
  readonly #sendsLinks: boolean;
  readonly #watched?: Map<string, number>;
  readonly #rules: Rules;
  readonly #timeField?: number;
  readonly #tileThreshold?: Threshold;

  constructor(form: UsageForm, rules: Rules) {
    if (form.groupBy.length > 0) this.#groups = new Groups(form.groupBy, form.now);
    this.#largest = new Largest(form.top);
    this.#sendsLinks = !form.countLinks;
    this.#sendsAll = form.everyEntry || (rules.plan.followSymlinks && this.#sendsLinks);
    this.#watched = rules.watched;
    this.#rules = rules;
    this.#timeField = form.timeField;
    if (form.timeField) this.#sums.latest = [];
    if (!form.tiles) return;
    this.#sums.shares = [];
    tileThresholds.set(rules, (this.#tileThreshold = tileThresholds.get(rules) ?? new Threshold(form.tiles)));
  }

  add(batch: Batch, job: Location): number {
    const { count, marks, kinds, statView } = batch;
    if (this.#rules.plan.oneFileSystem) {
      // A file can be a mount point too.
      for (let entry = 0; entry < count; entry++) {
        if (marks[entry] && deviceOf(statView, entry * STATX_BYTES) !== job.device) kinds[entry] |= FOREIGN;
      }
    }
    let files = 0;
    let bytes: Amount = 0;
    let apparent: Amount = 0;
    let latest = NEVER;
    const shares = this.#tileThreshold && new Shares();
    for (let entry = 0; entry < count && !this.#sendsAll; entry++) {
      if (marks[entry] === 0 || kinds[entry] & FOREIGN || (kinds[entry] & TYPE_BITS) === DIRECTORY) continue;
      const stat = entry * STATX_BYTES;
      if (this.#sendsLinks && statView.getUint32(stat + NLINK, true) > 1) continue;
      if (this.#watched?.has(identityOf(statView, stat))) continue;
      const allocated = allocatedBytes(statView, stat);
      if (this.#tileThreshold?.offer(Number(allocated))) continue;
      if (this.#largest.mayTake(allocated)) {
        if (this.#largest.offer({ path: joinPath(job.path, batch.name(entry)), bytes: allocated })) continue;
      }
      const length = apparentBytes(statView, stat);
      if (this.#timeField) latest = later(latest, nanosecondsAt(statView, stat + this.#timeField));
      files++;
      bytes = addAmounts(bytes, allocated);
      apparent = addAmounts(apparent, length);
      this.#groups?.addEntry(batch.transientName(entry), statView, stat, shares);
      marks[entry] = 0;
    }
    if (files < count && this.#sendsLinks) this.#placeLinkedFiles(batch);
    this.#sums.latest?.push(latest);
    this.#sums.shares?.push(shares!.packed);
    this.#sums.files.push(files);
    this.#sums.bytes.push(bytes);
    this.#sums.apparentBytes.push(apparent);
    return files + this.#singles.add(batch, job);
  }

  #placeLinkedFiles({ count, marks, statView }: Batch): void {
    for (let entry = 0, stat = 0; entry < count; entry++, stat += STATX_BYTES) {
      if (marks[entry] && isLinkedFile(statView, stat)) this.#rules.mounts.setPlaceOfLinkedFile(statView, stat);
    }
  }

  finish(): Output {
    return { ...this.#singles.finish(), usage: { ...this.#sums, groups: this.#groups?.rows() ?? [] } };
  }
}
