import { isUtf8 } from 'node:buffer';
import { endianness } from 'node:os';
import { gzipSync } from 'node:zlib';
import type { ColumnSource } from 'hyparquet-writer';
import { type Column, FIELD_OFFSETS } from '../../shared/protocol/columns.js';
import { TYPE_BITS, TYPE_NAMES } from '../../shared/protocol/kinds.js';
import { fromBytes, toBytes } from '../../shared/names/paths.js';
import { type Order, sortBy } from '../../shared/names/order.js';
import * as statx from '../../shared/protocol/statx.js';
import type { PackedEntries } from '../../shared/protocol/task.js';
import { namesOf } from '../../shared/system/accounts.js';
import { load } from '../../shared/system/load.js';

const { ByteWriter, ParquetWriter } = load<typeof import('hyparquet-writer')>('hyparquet-writer');

type SchemaElement = ConstructorParameters<typeof ParquetWriter>[0]['schema'][number];
type Meaning = Omit<SchemaElement, 'name'>;

/** A row group is written when it has this many rows, or bytes of paths. V8 maps fresh pages for each longer array. */
const GROUP_ROWS = 16_000;
const GROUP_BYTES = 16 * 1024 * 1024;
/** The times that 64 bits of microseconds hold. */
const MAX_SECONDS = 9e12;
const WORD = 2 ** 32;
const IS_LITTLE_ENDIAN = endianness() === 'LE';
const LOW_AT = IS_LITTLE_ENDIAN ? 0 : 4;

const TEXT: Meaning = { type: 'BYTE_ARRAY', converted_type: 'UTF8', logical_type: { type: 'STRING' } };
/** No logical type: the writer would give its width in a form that other readers refuse. */
const unsigned = (bits: 32 | 64): Meaning => ({ type: `INT${bits}`, converted_type: `UINT_${bits}` });
const TIME: Meaning = {
  type: 'INT64',
  converted_type: 'TIMESTAMP_MICROS',
  logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: true, unit: 'MICROS' },
};
const MEANINGS: Record<Column, Meaning> = {
  path: TEXT,
  name: TEXT,
  type: TEXT,
  owner: TEXT,
  group: TEXT,
  path_bytes: { type: 'BYTE_ARRAY', repetition_type: 'OPTIONAL' },
  depth: { type: 'INT32' },
  mode: { type: 'INT32' },
  size: { type: 'INT64' },
  blocks: { type: 'INT64' },
  uid: unsigned(32),
  gid: unsigned(32),
  nlink: unsigned(32),
  ino: unsigned(64),
  dev: unsigned(64),
  atime: TIME,
  mtime: TIME,
  ctime: TIME,
};
const FEW_VALUES = new Set<Column>(['type', 'owner', 'group', 'depth', 'mode', 'uid', 'gid', 'nlink', 'dev']);

interface Row {
  /** Valid UTF-8, and the exact bytes if those are not. */
  path: Uint8Array;
  exact: Uint8Array | null;
  type: number;
  depth: number;
  view: DataView;
  stat: number;
}

/** Written as pairs of words, since a bigint for each would live long enough to burden the collector. */
function wideValuesOf(rows: Row[], offset: number, isTime: boolean): BigInt64Array {
  const values = new BigInt64Array(rows.length);
  const to = new DataView(values.buffer);
  for (let row = 0; row < rows.length; row++) {
    const { view, stat } = rows[row];
    let low = view.getUint32(stat + offset, true);
    let high = view.getInt32(stat + offset + 4, true);
    if (isTime) {
      const seconds = Math.max(-MAX_SECONDS, Math.min(low + high * WORD, MAX_SECONDS));
      high = Math.floor(seconds / WORD);
      low = (seconds - high * WORD) * 1e6 + Math.floor(view.getUint32(stat + offset + 8, true) / 1000);
      high = high * 1e6 + Math.floor(low / WORD);
    }
    to.setUint32(row * 8 + LOW_AT, low, IS_LITTLE_ENDIAN);
    to.setInt32(row * 8 + 4 - LOW_AT, high, IS_LITTLE_ENDIAN);
  }
  return values;
}

/** Nearly all are the same, and then they are one object. */
function devicesOf(rows: Row[]): bigint[] {
  let [last, signed] = [0n, 0n];
  return rows.map(({ view, stat }) => {
    const device = statx.deviceAt(view, stat);
    return device === last ? signed : (signed = BigInt.asIntN(64, (last = device)));
  });
}

function valuesOf(column: Column, rows: Row[]): ColumnSource['data'] {
  const offset = FIELD_OFFSETS[column]!;
  switch (column) {
    case 'path':
      return rows.map(({ path }) => path);
    case 'name':
      return rows.map(({ path }) => path.subarray(path.length > 1 ? path.lastIndexOf(0x2f, -2) + 1 : 0));
    case 'path_bytes':
      return rows.map(({ exact }) => exact);
    case 'type':
      return rows.map(({ type }) => TYPE_NAMES[type] ?? 'unknown');
    case 'depth':
      return rows.map(({ depth }) => depth);
    case 'owner':
    case 'group': {
      const ids = rows.map(({ view, stat }) => view.getUint32(stat + offset, true));
      const names = namesOf(column === 'owner' ? 'passwd' : 'group', ids);
      return ids.map((id) => names.get(id) ?? `${id}`);
    }
    case 'mode':
      return rows.map(({ view, stat }) => view.getUint16(stat + offset, true));
    case 'dev':
      return devicesOf(rows);
    default:
      if (MEANINGS[column].type === 'INT32') return rows.map(({ view, stat }) => view.getInt32(stat + offset, true));
      return wideValuesOf(rows, offset, MEANINGS[column] === TIME);
  }
}

/** Streams rows into row groups. */
export class ParquetTable {
  notUtf8 = 0;
  readonly #columns: Column[];
  readonly #order: Order | false;
  readonly #bytes = new ByteWriter();
  readonly #writer: InstanceType<typeof ParquetWriter>;
  #rows: Row[] = [];
  #unsorted: Row[] = [];
  #pathBytes = 0;

  constructor(columns: Column[], order: Order | false) {
    this.#columns = columns;
    this.#order = order;
    // The values are in their stored form already. Told what they mean, the writer would copy and convert each.
    const schema = this.#schema(({ type, repetition_type = 'REQUIRED' }) => ({ type, repetition_type }));
    // zlib is native, and so three times as fast as the writer's own Snappy.
    const compressors = { GZIP: (page: Uint8Array) => gzipSync(page, { level: 1, chunkSize: 65_536 }) };
    this.#writer = new ParquetWriter({ writer: this.#bytes, schema, statistics: false, codec: 'GZIP', compressors });
  }

  #schema(choose: (meaning: Meaning) => Meaning): SchemaElement[] {
    const columns = this.#columns.map((name): SchemaElement => ({
      name,
      repetition_type: 'REQUIRED',
      ...choose(MEANINGS[name]),
    }));
    return [{ name: 'entries', num_children: columns.length }, ...columns];
  }

  add({ names, kinds, stats, counts, paths, depths }: PackedEntries): void {
    const prefixes = paths.map((path) => toBytes(path === '' || path.endsWith('/') ? path : `${path}/`));
    const all = new Uint8Array(
      prefixes.reduce((sum, prefix, piece) => sum + prefix.length * counts[piece], names.length),
    );
    const areNamesValid = isUtf8(names);
    const view = statx.viewOf(stats ?? names);
    for (let piece = 0, index = 0, from = 0, to = 0; piece < counts.length; piece++) {
      const isValid = areNamesValid && paths[piece].isWellFormed();
      for (const end = index + counts[piece]; index < end; index++, from++) {
        const start = to;
        all.set(prefixes[piece], to);
        for (to += prefixes[piece].length; names[from] !== 0;) all[to++] = names[from++];
        const bytes = all.subarray(start, to);
        const exact = isValid || isUtf8(bytes) ? null : bytes;
        if (exact) this.notUtf8++;
        const path = exact ? Buffer.from(fromBytes(exact).toWellFormed()) : bytes;
        const row = {
          path,
          exact,
          type: kinds[index] & TYPE_BITS,
          depth: depths[piece] + 1,
          view,
          stat: index * statx.STAT_BYTES,
        };
        if (this.#order) this.#unsorted.push(row);
        else this.#append(row);
      }
    }
  }

  sort(): void {
    if (!this.#order) return;
    for (const row of sortBy(this.#unsorted.splice(0), this.#order, ({ path, exact }) => fromBytes(exact ?? path)))
      this.#append(row);
  }

  #append(row: Row): void {
    this.#pathBytes += row.path.length;
    if (this.#rows.push(row) >= GROUP_ROWS || this.#pathBytes >= GROUP_BYTES) this.#writeGroup();
  }

  #writeGroup(): void {
    const rows = this.#rows;
    this.#rows = [];
    this.#pathBytes = 0;
    const columnData = this.#columns.map((name): ColumnSource => ({
      name,
      data: valuesOf(name, rows),
      encoding: FEW_VALUES.has(name) ? 'RLE_DICTIONARY' : 'PLAIN',
      offsetIndex: false,
    }));
    void this.#writer.write({ columnData, rowGroupSize: GROUP_ROWS, pageSize: 0 });
    // Without a count of nulls, fastparquet reads the bytes of integers as floats. The writer's own statistics would
    // cost a pass over every value, and would order unsigned numbers as signed ones.
    this.#writer.row_groups.at(-1)!.columns.forEach(({ meta_data }, at) => {
      const nulls = this.#columns[at] === 'path_bytes' ? rows.filter(({ exact }) => !exact).length : 0;
      meta_data!.statistics = { null_count: BigInt(nulls) };
    });
  }

  end(): void {
    if (this.#rows.length > 0) this.#writeGroup();
    this.#writer.schema = this.#schema((meaning) => meaning);
    void this.#writer.finish();
  }

  takeBytes(): Uint8Array {
    const bytes = this.#bytes.getBytes().slice();
    this.#bytes.index = 0;
    return bytes;
  }
}
