/** What keeps an index true when its writer is misled, and a query safe when the file is. */
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { diff, du, readIndexInfo, writeIndex } from '../../dist/index.js';
import { newFile, writer } from '../support/index-writes.js';
import { gather, scanned } from '../support/oracles.js';
import { blocksOf, editSummary, ENTRIES, rewriteIndex, SUMMARY, TABLE, TOTALS } from '../support/rewrite-index.js';
import { needs, slowfs } from '../support/rigs.js';
import { checkout, cli, lines, node, run } from '../support/run.js';
import { emptyDirectory, plant, property, range } from '../support/trees.js';

needs('slowfs')('a refresh whose sample disagrees lists everything afresh, once', async () => {
  const [tree, file] = [plant(range(6, (at) => `${at}/true`)), newFile()];
  const misled = `import fs from 'node:fs';
    import { writeIndex } from '${checkout}/dist/index.js';
    import { rewriteIndex } from '${checkout}/test/support/rewrite-index.js';
    const root = process.env.SLOWFS_MOUNT;
    await writeIndex(root, '${file}', { stat: false });
    // Each directory now has other names than the index says, and the same times.
    rewriteIndex('${file}', '${file}', ({ sections }) => {
      sections[1] = Buffer.from(sections[1].toString('latin1').replaceAll('true', 'lies'), 'latin1');
    });
    const before = fs.readFileSync('${file}');
    process.on('warning', ({ code }) => console.log(code, fs.readFileSync('${file}').equals(before)));
    await writeIndex(root, '${file}', { stat: false });`;
  const { stdout } = await slowfs(tree, [node, '--input-type=module', '-e', misled], ['-n', '-d', '0']);
  // The old index is still in place when the write starts over.
  expect(stdout).toBe('WIDEWALK_FULL_REFRESH true\n');
  expect(await readIndexInfo(file)).toMatchObject({ entries: 12, directories: 7, reused: 0 });
  const names = lines((await cli(['list', '--type', 'f', '--from', file])).stdout).map((path) => path.slice(-4));
  expect(names).toEqual(Array(6).fill('true'));
  // No row of the pass that was given up is left in the file.
  const rows = blocksOf(fs.readFileSync(file)).filter(({ kind }) => kind === ENTRIES);
  expect(rows.filter(({ sections }) => sections[1].includes('lies'))).toEqual([]);
});

test('a query in a worker thread reads the index and not the tree, whatever its options', async () => {
  const [root, from] = [plant(['saved']), newFile()];
  await run(writer(root, from));
  fs.renameSync(`${root}/saved`, `${root}/live`);
  const program = `${emptyDirectory()}/thread.mjs`;
  fs.writeFileSync(
    program,
    `import { isMainThread, Worker } from 'node:worker_threads';
    import { scan } from '${checkout}/dist/index.js';
    if (isMainThread) new Worker(new URL(import.meta.url));
    else for (const options of [{ workers: 1 }, { workers: 1, backend: 'getdents' }, { timeout: 60_000 }])
      for await (const [{ path }] of scan('${root}', { ...options, from: '${from}' })) console.log(path);`,
  );
  expect(await run([node, program])).toMatchObject({ stdout: `${root}/saved\n`.repeat(3), stderr: '' });
});

const root = plant(['a/b/f = 1', 'a/g', 'c/h', 'link -> a', ...range(300, (at) => `a/many/${at}`)]);
const sound = newFile();
await writeIndex(root, sound);

const QUESTIONS = [
  (from) => scanned(root, { from, stat: true, onError() {} }),
  (from) => du(root, { from, top: 0, reportDepth: 2, onError() {} }),
  (from) => gather(diff(sound, from)),
];
const errorsOf = async (from) =>
  (await Promise.allSettled(QUESTIONS.map(async (ask) => ask(from)))).flatMap(({ reason }) => reason ?? []);

/** The first row of the first block is the root's. These are the words of a row. */
const [NUMBER, PARENT, COUNT, FLAGS, PREVIOUS] = [0, 1, 3, 4, 7];
const FIRST_BLOCK_AT = 20;
const setWord = (word, value) => (sections) => sections[0].writeUInt32LE(value, word * 4);
const lengthen = (section) => (sections) => (sections[section] = Buffer.concat([sections[section], Buffer.from('x')]));
const setFields = (fields) => (sections) => editSummary({ kind: SUMMARY, sections }, (old) => ({ ...old, ...fields }));

test.each([
  ['a block has a wrong number of rows', ENTRIES, lengthen(0)],
  ['a block has more entries than names', ENTRIES, setWord(COUNT, 60_000)],
  ['the names of a block do not fill it', ENTRIES, lengthen(1)],
  ['an entry has a wrong type', ENTRIES, (sections) => (sections[1][0] |= 0x0f)],
  ['the attributes of a block do not fit its entries', ENTRIES, lengthen(2)],
  ['a directory is not where its table says', ENTRIES, setWord(NUMBER, 99)],
  ['a directory is not where its table says', ENTRIES, setWord(PREVIOUS, FIRST_BLOCK_AT)],
  ['a directory is not where its table says', TABLE, (sections) => sections[0].fill(0)],
  ['its directories do not form a tree', ENTRIES, setWord(PARENT, 1)],
  ['a failure has no reason', ENTRIES, setWord(FLAGS, 8)],
  ['its summary lacks something', SUMMARY, setFields({ pages: [] })],
  ['its summary lacks something', SUMMARY, setFields({ totals: ['x'] })],
  ['its root has no attributes', SUMMARY, setFields({ rootAttributes: '' })],
  ["a directory's total is missing or unsound", TOTALS, (sections) => (sections[0] = sections[0].subarray(0, 8))],
  ["a directory's total is missing or unsound", TOTALS, (sections) => sections[0].writeDoubleLE(0.5, 40)],
  ["a directory's total is missing or unsound", TOTALS, (sections) => sections[0].writeDoubleLE(1, 8)],
])('behind a good checksum, it is noticed that %s', async (problem, kind, damage) => {
  const first = blocksOf(fs.readFileSync(sound)).findIndex((block) => block.kind === kind);
  const from = rewriteIndex(sound, newFile(), ({ sections }, number) => number === first && damage(sections));
  const errors = await errorsOf(from);
  expect(new Set(errors.map(({ code, message }) => `${code} ${message}`))).toEqual(
    new Set([`WIDEWALK_BAD_INDEX cannot use the index '${from}': it is damaged: ${problem}`]),
  );
});

test('random damage behind a good checksum gives an answer or a clear error, and never a crash', async () => {
  const from = newFile();
  expect(await errorsOf(rewriteIndex(sound, from, () => {}))).toEqual([]);
  const damages = {
    set: (bytes, at, value) => bytes.fill(value, at, at + 1),
    flip: (bytes, at, value) => bytes.fill(bytes[at] ^ (1 << (value % 8)), at, at + 1),
    cut: (bytes, at) => bytes.subarray(0, at),
    double: (bytes, at, value) => Buffer.concat([bytes.subarray(0, at + value), bytes.subarray(at)]),
  };
  const [place, byte] = [fc.noBias(fc.nat(2 ** 20)), fc.nat(255)];
  let refusals = 0;
  await property(
    100,
    fc.constantFrom(...Object.values(damages)),
    place,
    place,
    byte,
    async (damage, pick, at, value) => {
      const filled = blocksOf(fs.readFileSync(sound)).flatMap(({ sections }, number) =>
        [0, 1, 2].filter((section) => sections[section].length > 0).map((section) => [number, section]),
      );
      const [chosen, section] = filled[pick % filled.length];
      rewriteIndex(sound, from, ({ sections }, number) => {
        if (number === chosen) sections[section] = damage(sections[section], at % sections[section].length, value);
      });
      for (const error of await errorsOf(from)) {
        refusals++;
        // The damage may have given the index another root, or made a file of the root.
        expect(`${error.code} ${error.message}`).toMatch(/^(WIDEWALK_BAD_INDEX|ENODATA|ENOTDIR) |different roots/);
      }
    },
  );
  expect(refusals).toBeGreaterThan(0);
});
