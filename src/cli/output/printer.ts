import { type Column, COLUMNS, losesBytes, needsStat, STAT_COLUMNS } from '../../../workers/shared/protocol/columns.js';
import { discard } from '../../../workers/shared/system/discard.js';
import { fromBytes, toBytes } from '../../../workers/shared/names/paths.js';
import { type Order, sortBy, sortNames } from '../../../workers/shared/names/order.js';
import type { Form } from '../../../workers/shared/protocol/plan.js';
import { bulkOf, type TaskResult } from '../../../workers/shared/protocol/task.js';
import { pathsIn, type Search } from '../../api/search.js';
import { inBatches } from '../../coordinator/entry.js';
import { streamResults } from '../../coordinator/results.js';
import { type OrderOptions, plainSortOf, type Printing, SORTS } from '../../plan/ordering.js';
import { withAccountNames } from './account-names.js';
import type { Destination } from './destination.js';
import { type Given, inGroup, UsageError } from '../flags/parse-flags.js';
import { complain, escapeControls, printAll, stdoutIsTerminal } from './standard-streams.js';
import { IF_COMPLETE_FLAG, openOutput } from './open-output.js';
import type { ParquetOutput } from './parquet-output.js';
import type { Printf } from './printf.js';
import { counted, type Status } from './status.js';
import { choice, wholeNumber } from '../flags/values.js';

const FORMATS = ['csv', 'parquet', 'json', 'text'] as const;

/** Those of `list` and `glob`. */
export const OUTPUT_FLAGS = [
  ...inGroup('Order', [
    {
      name: 'sort',
      value: 'ORDER',
      choices: [...SORTS, 'none'],
      help: 'name, natural, size, mtime, atime, ctime or none',
    },
    { name: 'reverse', help: 'Last name, smallest or oldest first' },
    { name: 'limit', value: 'N', help: 'Print only the first N' },
  ]),
  ...inGroup('Output', [
    { name: 'null', short: '0', aliases: ['print0'], help: 'End each line with NUL, for xargs -0' },
    { name: 'count', help: 'Print only the number of entries' },
    { name: 'json', help: 'Print a line of JSON for each entry' },
    { name: 'stat', help: 'Add size and time; in a format, all attributes' },
    { name: 'printf', value: 'FORMAT', help: "Print as find does, such as '%s %u %TF %p\\n'" },
    { name: 'format', value: 'FORMAT', choices: FORMATS, help: 'text (the default), json, csv or parquet' },
    { name: 'columns', value: 'NAMES', choices: COLUMNS, help: 'For csv and parquet, such as path,size,owner' },
    { name: 'output', short: 'o', value: 'FILE', help: 'Write to FILE, which is replaced only at the end' },
    IF_COMPLETE_FLAG,
  ]),
];

type Format = (typeof FORMATS)[number];

/** Endings that promise a format, or a compression, which the name alone does not select. */
const MISLEADING_ENDING = /\.(json|jsonl|ndjson|tsv|pq|parq|arrow|feather|xlsx|gz|bz2|xz|zst|lz4|zip)$/i;

function formatOf(given: Given): Format {
  for (const other of ['json', 'stat', 'format', 'columns']) given.refuseTogether('count', other);
  given.refuseTogether('json', 'format');
  if (given.has('printf')) {
    for (const other of ['count', 'json', 'stat', 'format', 'columns']) given.refuseTogether('printf', other);
    if (given.has('null'))
      throw new UsageError("--printf adds no end to a line, so --null cannot apply; end the format with '\\0'");
    return 'text';
  }
  const byName = given.has('count')
    ? undefined
    : /\.(csv|parquet)$/i.exec(given.last('output') ?? '')?.[1].toLowerCase();
  const format = given.last('format', choice(...FORMATS)) ?? (given.has('json') ? 'json' : byName);
  const isTable = format === 'csv' || format === 'parquet';
  if (given.has('columns') && !isTable) throw new UsageError('--columns needs --format csv or --format parquet');
  if (given.has('null') && isTable) throw new UsageError(`--null cannot be used with --format ${format}`);
  const [ending] = MISLEADING_ENDING.exec(given.last('output') ?? '') ?? [];
  if (ending && !format && !given.has('count'))
    complain(`the ending ${ending} selects no format, so the file gets plain text, uncompressed; choose with --format`);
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

function orderOf(given: Given, defaultSort: Order | 'none'): OrderOptions {
  const sort = given.last('sort', choice(...SORTS, 'none')) ?? defaultSort;
  const [reverse, limit] = [given.has('reverse'), given.last('limit', wholeNumber)];
  if (reverse && sort === 'none') throw new UsageError('--reverse needs an order to turn around; add --sort');
  if (!given.has('count')) return { sort: sort !== 'none' && sort, reverse, limit };
  given.refuseTogether('count', 'reverse');
  if (!['name', 'natural', 'none'].includes(sort))
    throw new UsageError(`--count prints one number, which --sort ${sort} cannot order`);
  return { sort: false, limit };
}

async function printfOf(given: Given, roots: string[]): Promise<Printf | undefined> {
  if (!given.has('printf')) return undefined;
  const { Printf } = await import('./printf.js');
  if (given.all('printf').length > 1) throw new UsageError('--printf is given twice; join the formats into one');
  const printf = given.last('printf', (format) => new Printf(format, roots))!;
  if (printf.form.linkTargets?.text && given.has('from'))
    throw new UsageError('--printf: an index does not hold the targets of links, so %l cannot be used with --from');
  return printf;
}

/** Each record with the path that goes before it. */
function keyedRecords(result: TaskResult, hasAccountMarks: boolean): [path: string, record: string][] {
  const texts = pathsIn(result);
  let records = texts.filter((_, at) => at % 2 === 1);
  if (hasAccountMarks) records = fromBytes(withAccountNames([toBytes(records.join('\0'))])).split('\0');
  return Array.from({ length: texts.length / 2 }, (_, at) => [texts[2 * at], records[at]]);
}

/** Prints searches in the way that the flags ask for. */
export class Printer {
  /** What to ask of the search. Unsorted, and for a pipe or a file, its results are the very bytes that go out. */
  readonly printing: Printing;
  readonly order: OrderOptions;
  readonly #form: Form;
  readonly #printf?: Printf;
  /** Without one, the output is standard output. */
  readonly #destination?: Destination;
  readonly #isTerminal: boolean;
  readonly #hasAccountMarks: boolean;
  readonly #format: Format;
  readonly #columns: Column[];
  /** The sorting that is left to the printer. */
  readonly #sort: Order | false;
  readonly #end: string;
  readonly #isRaw: boolean;
  #parquet?: ParquetOutput;
  #count = 0;
  #notUtf8 = 0;

  /** Checks the flags and opens the output. The caller must go on to `run`. `roots` are those of `list`. */
  static async open(given: Given, defaultSort: Order | 'none', roots?: string[]): Promise<Printer> {
    const [format, columns] = [formatOf(given), columnsOf(given)];
    const [order, printf] = [orderOf(given, defaultSort), await printfOf(given, roots ?? [])];
    if (given.has('if-complete') && !given.has('output')) throw new UsageError('--if-complete needs -o FILE');
    return new Printer(given, format, columns, order, roots !== undefined, printf, await openOutput(given, 'output'));
  }

  private constructor(
    given: Given,
    format: Format,
    columns: Column[],
    order: OrderOptions,
    keepsRootOrder: boolean,
    printf?: Printf,
    destination?: Destination,
  ) {
    this.#format = format;
    this.#columns = columns;
    this.order = order;
    this.#printf = printf;
    this.#sort = plainSortOf(order, printf !== undefined);
    this.#end = format === 'csv' ? '\r\n' : given.has('null') ? '\0' : '\n';
    this.#destination = destination;
    this.#isTerminal = destination?.isTerminal ?? stdoutIsTerminal;
    this.#hasAccountMarks = format === 'csv' && (columns.includes('owner') || columns.includes('group'));
    if (format === 'parquet' && this.#isTerminal) throw new UsageError('Parquet is not for a terminal; use -o FILE');
    this.#isRaw = !this.#sort && !this.#isTerminal;
    const terminator = this.#isRaw ? this.#end : '\0';
    if (printf) printf.isTerminal = this.#isTerminal;
    if (printf) this.#form = printf.form;
    else if (given.has('count')) this.#form = { kind: 'count' };
    else if (format === 'parquet') this.#form = { kind: 'entries', stat: columns.some(needsStat) };
    else if (format === 'text' && !given.has('stat'))
      this.#form = { kind: 'lines', terminator: terminator.charCodeAt(0) };
    else this.#form = { kind: 'records', format, columns, terminator, isKeyed: !this.#isRaw };
    this.printing = { form: this.#form, keepsRootOrder, needsSelection: printf !== undefined };
  }

  /** The names that a walk must leave out, since they will not be there. */
  get hidden(): string[] {
    return this.#destination?.hidden ?? [];
  }

  /** Runs `work`, which prints and tells whether every walk ran to its end, and then completes the output. */
  async run(status: Status, work: () => Promise<boolean>): Promise<void> {
    const destination = this.#destination;
    let isWhole = false;
    try {
      const hasEnded = await work();
      await this.#parquet?.send({ kind: 'end' });
      if (this.#form.kind === 'count') await this.#writeLines([`${this.#count}`], '\n');
      isWhole = hasEnded;
      if (isWhole) await destination?.commit(status.errors === 0);
    } finally {
      if (!isWhole) destination?.abandon();
      await destination?.close();
    }
    const lost = this.#notUtf8 + (this.#parquet?.notUtf8 ?? 0);
    if (lost > 0 && (this.#format === 'csv' || this.#parquet) && losesBytes(this.#columns)) {
      complain(
        `${counted(lost, 'path is', 'paths are')} not UTF-8, and cannot be opened as written; add the column path_bytes`,
      );
    }
  }

  #write(parts: Uint8Array[]): Promise<void> {
    return this.#destination ? this.#destination.write(parts) : printAll(parts);
  }

  #writeLines(lines: string[], end = this.#end): Promise<void> {
    return this.#write([toBytes(lines.join(end) + end)]);
  }

  async #begin(): Promise<void> {
    // Readers guess the dialect from the first rows, and without a quote there they would split a later path at its comma.
    if (this.#format === 'csv') await this.#writeLines([this.#columns.map((column) => `"${column}"`).join(',')]);
    if (this.#format !== 'parquet') return;
    this.#parquet = new (await import('./parquet-output.js')).ParquetOutput((parts) => this.#write(parts));
    await this.#parquet.send({ kind: 'begin', columns: this.#columns, sort: this.#sort });
  }

  async print({ rules, jobs, controls }: Search): Promise<void> {
    await this.#begin();
    const held: TaskResult[][] = [];
    for await (const results of streamResults(rules, jobs, controls)) {
      if (!this.#sort) await this.#printResults(results);
      else for (const result of results) (held[this.printing.keepsRootOrder ? result.root! : 0] ??= []).push(result);
    }
    for (const results of held.filter(Boolean)) await this.#printResults(results);
  }

  async #printResults(results: TaskResult[]): Promise<void> {
    const sort = this.#sort;
    const show = (text: string): string => (this.#isTerminal ? escapeControls(text) : text);
    if (this.#printf) {
      for (const result of results) {
        await this.#write([this.#printf.format(result.entries!)]);
        bulkOf(result).forEach(discard);
      }
    } else if (this.#form.kind === 'lines' && !this.#isRaw) {
      const paths = results.flatMap(pathsIn);
      for (const batch of inBatches(sort ? sortNames(paths, sort) : paths)) await this.#writeLines(batch.map(show));
    } else if (this.#form.kind === 'records' && !this.#isRaw) {
      // In text, the path comes last, and the tabs before it are ours.
      const showRecord = ([path, record]: string[]): string =>
        this.#format === 'text' ? record.slice(0, -path.length) + show(path) : show(record);
      const records = results.flatMap((result) => keyedRecords(result, this.#hasAccountMarks));
      for (const batch of inBatches(sort ? sortBy(records, sort, ([path]) => path) : records)) {
        this.#notUtf8 += batch.filter(([path]) => !path.isWellFormed()).length;
        await this.#writeLines(batch.map(showRecord));
      }
    } else {
      await this.#passOn(results);
      if (sort) await this.#parquet?.send({ kind: 'sort' });
    }
  }

  async #passOn(results: TaskResult[]): Promise<void> {
    for (const { reported, notUtf8 = 0 } of results) {
      this.#count += reported;
      this.#notUtf8 += notUtf8;
    }
    if (this.#parquet) return this.#parquet.send({ kind: 'add', packs: results.map(({ entries }) => entries!) });
    if (this.#form.kind === 'count') return;
    const parts = results.map(({ lines }) => lines!);
    await this.#write(this.#hasAccountMarks ? [withAccountNames(parts)] : parts);
    parts.forEach(discard);
  }
}
