import { discard } from '../../workers/protocol/discard.js';
import type { Order } from '../../workers/protocol/order.js';
import type { Form } from '../../workers/protocol/task.js';
import type { Entry, EntryType } from '../api/entry.js';
import { type Search, streamEntries, streamPaths } from '../api/search.js';
import { streamResults } from '../coordinator/results.js';
import type { FilterOptions } from '../plan/options.js';
import type { Flag, Given } from './flags.js';
import { escapeControls, print, printAll, showPath, stdoutIsTerminal } from './output.js';
import { choice, moment, size } from './values.js';

/** Those of `list` and `glob`. */
export const OUTPUT_FLAGS: Flag[] = [
  { name: 'null', short: '0', aliases: ['print0'], help: 'End each line with NUL' },
  { name: 'type', aliases: ['types'], value: 'TYPES', help: 'Only these of f,d,l,p,s,b,c, as in find' },
  { name: 'sort', value: 'ORDER', help: 'name (by bytes), natural (2 before 10) or none' },
  { name: 'count', help: 'Print only how many there are' },
  { name: 'json', help: 'Print a line of JSON for each entry' },
  { name: 'stat', help: 'Add attributes: all in JSON, else size and time' },
  { name: 'min-size', value: 'SIZE', help: 'At least so large: 4096, 10M, 1.5GiB, 20MB' },
  { name: 'max-size', value: 'SIZE', help: 'At most so large' },
  { name: 'modified-after', value: 'TIME', help: 'Since 2026-01-31, 2026-01-31T12:00Z or 7d ago' },
  { name: 'modified-before', value: 'TIME', help: 'Before that time' },
];

const TYPE_LETTERS: Record<string, EntryType> = {
  f: 'file',
  d: 'directory',
  l: 'symlink',
  p: 'fifo',
  s: 'socket',
  b: 'block',
  c: 'character',
};

function parseTypes(text: string): EntryType[] {
  return text.split(',').map((each) => {
    const type = Object.entries(TYPE_LETTERS).find((names) => names.includes(each.trim()));
    if (!type) throw new RangeError(`expected some of ${Object.keys(TYPE_LETTERS).join(',')}`);
    return type[1];
  });
}

export function typesOf(given: Given): EntryType[] | undefined {
  return given.has('type') ? given.all('type', parseTypes).flat() : undefined;
}

export function filtersOf(given: Given): FilterOptions {
  return {
    minSize: given.last('min-size', size),
    maxSize: given.last('max-size', size),
    modifiedAfter: given.last('modified-after', moment),
    modifiedBefore: given.last('modified-before', moment),
  };
}

/** Inode and device numbers are strings, since most readers of JSON would round them. */
function toJson(entry: Entry): string {
  const { stat } = entry;
  const json = JSON.stringify(stat ? { ...entry, stat: { ...stat, ino: `${stat.ino}`, dev: `${stat.dev}` } } : entry);
  return stdoutIsTerminal ? escapeControls(json) : json;
}

function toColumns({ path, stat }: Entry): string {
  const modified = new Date(stat!.mtimeMs);
  return `${stat!.size}\t${modified.toJSON() ?? `@${stat!.mtimeMs / 1000}`}\t${showPath(path)}`;
}

/** Prints searches in the way that the flags ask for. */
export class Printer {
  /** What to ask of the workers. For a pipe they write the very bytes that go out. */
  readonly form: Form;
  readonly #sort: Order | false;
  readonly #end: string;
  readonly #format: (entry: Entry) => string;
  readonly #isRaw: boolean;
  #count = 0;

  constructor(given: Given, defaultSort: Order | 'none') {
    given.refuseTogether('count', 'json');
    given.refuseTogether('count', 'stat');
    const sort = given.last('sort', choice('name', 'natural', 'none')) ?? defaultSort;
    this.#sort = sort !== 'none' && sort;
    this.#end = given.has('null') ? '\0' : '\n';
    this.#format = given.has('json') ? toJson : toColumns;
    this.#isRaw = !this.#sort && !stdoutIsTerminal;
    if (given.has('count')) this.form = { kind: 'count' };
    else if (given.has('json') || given.has('stat')) this.form = { kind: 'entries', stat: given.has('stat') };
    else this.form = { kind: 'lines', terminator: this.#isRaw ? this.#end.charCodeAt(0) : 0 };
  }

  async print(search: Search): Promise<void> {
    const end = this.#end;
    if (this.form.kind === 'entries') {
      for await (const batch of streamEntries(search, this.#sort)) await print(batch.map(this.#format).join(end) + end);
    } else if (this.form.kind === 'lines' && !this.#isRaw) {
      for await (const batch of streamPaths(search, this.#sort)) await print(batch.map(showPath).join(end) + end);
    } else {
      for await (const results of streamResults(search.rules, search.jobs, search.controls)) {
        for (const { reported } of results) this.#count += reported;
        if (this.form.kind === 'count') continue;
        const parts = results.map(({ lines }) => lines!);
        await printAll(parts);
        parts.forEach(discard);
      }
    }
  }

  async finish(): Promise<void> {
    if (this.form.kind === 'count') await print(`${this.#count}\n`);
  }
}
