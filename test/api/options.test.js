import { expect, test } from 'vitest';
import * as widewalk from '../../dist/index.js';

const { du, glob, globStream, scan, walk } = widewalk;
const MISSING = '/no/such/directory';

test.each([
  [{ maxdepth: 1 }, TypeError],
  [{ maxDepth: -1 }, RangeError],
  [{ maxDepth: 1.5 }, RangeError],
  [{ maxDepth: '2' }, TypeError],
  [{ concurrency: 0 }, RangeError],
  [{ workers: NaN }, RangeError],
  [{ bufferSize: 100 }, RangeError],
  [{ timeout: 0 }, RangeError],
  [{ maxDirectoriesPerSecond: -1 }, RangeError],
  [{ backend: 'uring' }, RangeError],
  [{ exclude: [/x/] }, TypeError],
  [{ exclude: '' }, TypeError],
  [{ exclude: '!keep' }, RangeError],
  [{ followSymlinks: 1 }, TypeError],
  [{ strict: 'yes' }, TypeError],
  [{ direct: 'yes' }, TypeError],
  [{ onError: true }, TypeError],
  [{ signal: {} }, TypeError],
])('%o is refused by name, before any I/O', async (options, Kind) => {
  const named = (error) => error instanceof Kind && error.message.includes(Object.keys(options)[0]);
  for (const call of [walk, scan, globStream]) expect(() => call(MISSING, options)).toThrow(Kind);
  for (const call of [glob, du]) await expect(call(MISSING, options)).rejects.toSatisfy(named);
});

test.each([
  [walk, { stat: true }],
  [walk, { sort: 'name', ordered: false }],
  [walk, { readAhead: -1 }],
  [scan, { types: ['folder'] }],
  [scan, { sort: true }],
  [scan, { minSize: '10M' }],
  [scan, { minSize: 2, maxSize: 1 }],
  [scan, { modifiedAfter: new Date('never') }],
  [globStream, { cwd: 3 }],
])('the options of one call are checked too: %#', (call, options) => {
  expect(() => call(MISSING, options)).toThrow(Object.keys(options)[0]);
});

test.each([[''], ['a\0b'], [42], [undefined], [new URL('https://example.invalid/')]])(
  'the root %o is refused',
  (root) => {
    expect(() => scan(root)).toThrow(/^root must/);
  },
);

test('the public names', () => {
  expect(Object.keys(widewalk).sort().join(' ')).toBe(
    'IncompleteWalkError WalkError diff du escape fromBytes glob globStream readIndexInfo scan shardPath toBytes walk writeIndex',
  );
});
