import type { Rules } from '../rules/rules.js';
import type { Batch } from '../kernel/batch.js';
import type { Job, Output } from '../protocol/task.js';
import { indexCode } from '../system/index-code.js';
import { EntriesCollector } from './entries.js';
import { LinesCollector } from './lines.js';
import { RecordsCollector } from './records.js';
import { UsageCollector } from './usage.js';

/** Turns examined batches into the output of one task. */
export interface Collector {
  /** Takes the entries whose mark is not zero, and gives their number. */
  add(batch: Batch, job: Job, id: number): number;
  /** Hears of each directory that is opened for listing. */
  begin?(id: number, stamp?: DataView, hasExcluded?: boolean): void;
  finish(): Output;
}

const counter: Collector = {
  add({ marks, count }) {
    let reported = 0;
    for (let entry = 0; entry < count; entry++) if (marks[entry]) reported++;
    return reported;
  },
  finish: () => ({}),
};

export function createCollector(rules: Rules): Collector {
  const { form } = rules.plan;
  switch (form.kind) {
    case 'listings':
      return new EntriesCollector(false);
    case 'roots':
      return new EntriesCollector(true, rules);
    case 'entries':
      return new EntriesCollector(form.stat, rules);
    case 'lines':
      return new LinesCollector(form.terminator, rules);
    case 'records':
      return new RecordsCollector(form, rules);
    case 'index':
      return new (indexCode().IndexCollector)(form, rules);
    case 'count':
      return counter;
    case 'usage':
      return new UsageCollector(form, rules);
  }
}
