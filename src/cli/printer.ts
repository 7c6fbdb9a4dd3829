import { type Column, COLUMNS, losesBytes, needsStat, STAT_COLUMNS } from '../../workers/protocol/columns.js';
import { discard } from '../../workers/system/discard.js';
import { toBytes } from '../../workers/names/paths.js';
import { type Order, sortBy } from '../../workers/names/order.js';
import type { Form } from '../../workers/protocol/plan.js';
import type { TaskResult } from '../../workers/protocol/task.js';
import { pathsIn, type Search, streamBatches, streamPaths } from '../api/search.js';
import { inBatches } from '../coordinator/entry.js';
import { streamResults } from '../coordinator/results.js';
import { Destination } from './destination.js';
import { type Flag, Given, UsageError } from './flags.js';
import { complain, escapeControls } from './output.js';
import type { ParquetOutput } from './parquet.js';
import { counted } from './status.js';
import { choice } from './values.js';

/** Those of `list` and `glob`. */
export const OUTPUT_FLAGS: Flag[] = [
  { name: 'null', short: '0', aliases: ['print0'], help: 'End each line with NUL' },
  { name: 'sort', value: 'ORDER', help: 'name (by bytes), natural (2 before 10) or none' },
  { name: 'count', help: 'Print only how many there are' },
  { name: 'json', help: 'Print a line of JSON for each entry' },
  { name: 'stat', help: 'Add attributes: size and time, or all in a format' },
  { name: 'format', value: 'FORMAT', help: 'csv, parquet, json or text' },
  { name: 'columns', value: 'NAMES', help: 'For csv and parquet, such as path,size,owner' },
  { name: 'output', short: 'o', value: 'FILE', help: 'Write to FILE, which appears when it is whole' },
];

type Format = 'text' | 'json' | 'csv' | 'parquet';

function formatOf(given: Given): Format {
  for (const other of ['json', 'stat', 'format', 'columns']) given.refuseTogether('count', other);
  given.refuseTogether('json', 'format');
  const byName = given.has('count')
    ? undefined
    : /\.(csv|parquet)$/i.exec(given.last('output') ?? '')?.[1].toLowerCase();
  const format =
    given.last('format', choice('csv', 'parquet', 'json', 'text')) ?? (given.has('json') ? 'json' : byName);
  const isTable = format === 'csv' || format === 'parquet';
  if (given.has('columns') && !isTable) throw new UsageError('--columns needs --format csv or --format parquet');
  if (given.has('null') && isTable) throw new UsageError(`--null cannot be used with --format ${format}`);
  return (format ?? 'text') as Format;
}

function parseColumns(text: string): Column[] {
  return text.split(',').map((typed) => {
    const column = COLUMNS.find((each) => each === typed.trim().toLowerCase());
    if (!column) throw new RangeError(`'${typed}' is no column; they are ${COLUMNS.join(', ')}`);
    return column;
  });
}

function columnsOf(given: Given): Column[] {
  if (!given.has('columns')) return ['path', 'type', ...(given.has('stat') ? STAT_COLUMNS : []), 'path_bytes'];
  const columns = given.all('columns', parseColumns).flat();
  const twice = columns.find((column, at) => columns.indexOf(column) < at);
  if (twice) throw new UsageError(`--columns names ${twice} twice`);
  return columns;
}

/** Each record with the path that goes before it. */
function* keyedRecords(results: TaskResult[]): Generator<[path: string, record: string][], void> {
  for (const result of results) {
    const texts = pathsIn(result);
    yield* inBatches(
      Array.from({ length: texts.length / 2 }, (_, at): [string, string] => [texts[2 * at], texts[2 * at + 1]]),
    );
  }
}

/** Prints searches in the way that the flags ask for. */
export class Printer {
  /** What to ask of the workers. Unsorted, and for a pipe or a file, they write the very bytes that go out. */
  readonly form: Form;
  readonly destination: Destination;
  readonly #format: Format;
  readonly #columns: Column[];
  readonly #sort: Order | false;
  readonly #end: string;
  readonly #isRaw: boolean;
  #parquet?: ParquetOutput;
  #hasBegun = false;
  #count = 0;
  #notUtf8 = 0;

  constructor(given: Given, defaultSort: Order | 'none') {
    const format = (this.#format = formatOf(given));
    const columns = (this.#columns = columnsOf(given));
    const sort = given.last('sort', choice('name', 'natural', 'none')) ?? defaultSort;
    this.#sort = sort !== 'none' && sort;
    this.#end = format === 'csv' ? '\r\n' : given.has('null') ? '\0' : '\n';
    this.destination = new Destination(given.last('output'));
    if (format === 'parquet' && this.destination.isTerminal)
      throw new UsageError('Parquet is not for a terminal; use -o FILE');
    this.#isRaw = !this.#sort && !this.destination.isTerminal;
    const terminator = this.#isRaw ? this.#end : '\0';
    if (given.has('count')) this.form = { kind: 'count' };
    else if (format === 'parquet') this.form = { kind: 'entries', stat: columns.some(needsStat) };
    else if (format === 'text' && !given.has('stat'))
      this.form = { kind: 'lines', terminator: terminator.charCodeAt(0) };
    else this.form = { kind: 'records', format, columns, terminator, isKeyed: !this.#isRaw };
  }

  /** Runs `work`, which prints and tells whether every walk ran to its end, and then completes the output. */
  async run(work: () => Promise<boolean>): Promise<void> {
    let isWhole = false;
    try {
      const hasEnded = await work();
      await this.#parquet?.send({ kind: 'end' });
      if (this.form.kind === 'count') await this.#writeLines([`${this.#count}`], '\n');
      isWhole = hasEnded;
    } finally {
      this.destination.close(isWhole);
    }
    const lost = this.#notUtf8 + (this.#parquet?.notUtf8 ?? 0);
    if (lost > 0 && (this.#format === 'csv' || this.#parquet) && losesBytes(this.#columns)) {
      complain(
        `${counted(lost, 'path is', 'paths are')} not UTF-8, and cannot be opened as written; add the column path_bytes`,
      );
    }
  }

  #writeLines(lines: string[], end = this.#end): Promise<void> {
    return this.destination.write([toBytes(lines.join(end) + end)]);
  }

  async #begin(): Promise<void> {
    this.#hasBegun = true;
    if (this.#format === 'csv') await this.#writeLines([this.#columns.join(',')]);
    if (this.#format !== 'parquet') return;
    this.#parquet = new (await import('./parquet.js')).ParquetOutput(this.destination);
    await this.#parquet.send({ kind: 'begin', columns: this.#columns, sort: this.#sort });
  }

  async print(search: Search): Promise<void> {
    if (!this.#hasBegun) await this.#begin();
    const sort = this.#sort;
    const show = (text: string): string => (this.destination.isTerminal ? escapeControls(text) : text);
    if (this.form.kind === 'lines' && !this.#isRaw) {
      for await (const batch of streamPaths(search, sort)) await this.#writeLines(batch.map(show));
    } else if (this.form.kind === 'records' && !this.#isRaw) {
      // In text, the path comes last, and the tabs before it are ours.
      const showRecord = ([path, record]: string[]): string =>
        this.#format === 'text' ? record.slice(0, -path.length) + show(path) : show(record);
      for await (const batch of streamBatches(
        search,
        keyedRecords,
        sort && ((all) => sortBy(all, sort, ([path]) => path)),
      )) {
        this.#notUtf8 += batch.filter(([path]) => !path.isWellFormed()).length;
        await this.#writeLines(batch.map(showRecord));
      }
    } else {
      for await (const results of streamResults(search.rules, search.jobs, search.controls))
        await this.#passOn(results);
      await this.#parquet?.send({ kind: 'sort' });
    }
  }

  async #passOn(results: TaskResult[]): Promise<void> {
    for (const { reported, notUtf8 = 0 } of results) {
      this.#count += reported;
      this.#notUtf8 += notUtf8;
    }
    if (this.#parquet) return this.#parquet.send({ kind: 'add', packs: results.map(({ entries }) => entries!) });
    if (this.form.kind === 'count') return;
    const parts = results.map(({ lines }) => lines!);
    await this.destination.write(parts);
    parts.forEach(discard);
  }
}
