import type { Rules } from '../rules/rules.js';
import type { Batch } from '../../sources/batch.js';
import { STAT_BYTES, STATX_BYTES } from '../../shared/protocol/statx.js';
import type { LinkTarget, Location, Output } from '../../shared/protocol/task.js';
import { ByteSink, copyWords } from './bytes.js';
import { forEachSpelling } from './spellings.js';

/** Packs names, kinds and attributes in columns. */
export class EntriesCollector {
  readonly #names = new ByteSink();
  readonly #kinds = new ByteSink();
  readonly #stats?: ByteSink;
  readonly #counts: number[] = [];
  readonly #nameStarts: number[] = [];
  readonly #paths: string[] = [];
  readonly #depths: number[] = [];
  readonly #rules?: Rules;
  #linkTargets?: Record<number, LinkTarget>;

  /** Without `rules` or a job's own spelling, no paths are sent, and the pieces are those of the ledger, which tells their directories. */
  constructor(withStats: boolean, rules?: Rules) {
    if (withStats) this.#stats = new ByteSink();
    this.#rules = rules;
  }

  add(batch: Batch, job: Location): number {
    if (!this.#rules && job.shown === undefined) return this.#pack(batch);
    return forEachSpelling(batch, job, this.#rules, (shown) => {
      this.#paths.push(shown);
      this.#depths.push(job.depth);
      return this.#pack(batch);
    });
  }

  #pack(batch: Batch): number {
    const { count, marks, offsets, lengths, kinds, view } = batch;
    this.#names.reserve(batch.byteCount);
    this.#kinds.reserve(count);
    const names = this.#names.view;
    const kindsOut = this.#kinds.view;
    const first = this.#kinds.length;
    let at = this.#names.length;
    let packed = first;
    this.#nameStarts.push(at);
    for (let entry = 0; entry < count; entry++) {
      if (marks[entry] === 0) continue;
      // With its NUL.
      at = copyWords(view, offsets[entry], lengths[entry] + 1, names, at);
      kindsOut.setUint8(packed++, kinds[entry]);
    }
    this.#names.length = at | 0;
    this.#kinds.length = packed |= 0;
    if (this.#stats) this.#packStats(batch, this.#stats, packed - first);
    if (batch.notes) this.#packLinkTargets(batch, first);
    this.#counts.push(packed - first);
    return packed - first;
  }

  #packStats({ count, marks, statView }: Batch, sink: ByteSink, reported: number): void {
    sink.reserve(reported * STAT_BYTES);
    for (let entry = 0; entry < count; entry++) {
      if (marks[entry]) sink.length = copyWords(statView, entry * STATX_BYTES, STAT_BYTES, sink.view, sink.length);
    }
  }

  #packLinkTargets({ count, marks, notes }: Batch, first: number): void {
    for (let entry = 0, packed = first; entry < count; entry++) {
      const target = marks[entry] && notes!.get(entry)?.linkTarget;
      if (target) (this.#linkTargets ??= {})[packed] = target;
      if (marks[entry]) packed++;
    }
  }

  finish(): Output {
    return {
      entries: {
        names: this.#names.finish(),
        kinds: this.#kinds.finish(),
        stats: this.#stats?.finish(),
        linkTargets: this.#linkTargets,
        counts: this.#counts,
        nameStarts: this.#nameStarts,
        paths: this.#paths,
        depths: this.#depths,
      },
    };
  }
}
