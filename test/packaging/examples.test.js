/** The examples in the README and the docs compile and run as they stand, with a planted tree for /data. */
import fs from 'node:fs';
import { dirname, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../support/cluster.js';
import { needs } from '../support/rigs.js';
import { checkout, lines, node, run, shell } from '../support/run.js';
import { plant, range } from '../support/trees.js';

const PAGES = ['README.md', ...fs.readdirSync(`${checkout}/docs`).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);
const textOf = (page) => fs.readFileSync(`${checkout}/${page}`, 'utf8');
const blocksOf = (page) =>
  [...textOf(page).matchAll(/^```(\w*)\n(.*?)^```/gms)].map(([, language, code]) => ({ language, code }));

const data = plant([
  ...['README', 'speech/clips.csv', 'speech/notes.txt', 'vision/cat.jpg'].map((path) => `projects/${path} = 9`),
  ...range(1000, (at) => `train/shard-${`${at}`.padStart(4, '0')}.tar`),
  'Backups (old)/big ~ 2G',
]);

/** A directory in which `widewalk` is installed. */
function project() {
  return plant([`node_modules/widewalk -> ${checkout}`, `node_modules/@types -> ${checkout}/node_modules/@types`]);
}

/** Runs a page's examples in order, and returns what each printed. The tests of recipes and of installing run the rest. */
async function runExamples(page, env) {
  const cwd = project();
  const outputs = [];
  for (const { language, code } of blocksOf(page)) {
    const text = code.replace(/(?<![\w.])\/data\b/g, data);
    const command = {
      js: [node, '--input-type=module', '-e', text],
      sh: shell(`set -eo pipefail\n${text}`),
      python: ['python3', '-c', text],
    }[language];
    if (!command || code.startsWith('npm ')) continue;
    const { status, stdout, stderr } = await run(command, { cwd, env });
    expect(status, `${code}\n${stderr}`).toBe(0);
    outputs.push(stdout.replaceAll(data, '/data'));
  }
  return outputs;
}

const hasExamples = (page) => blocksOf(page).some(({ language }) => language === 'js' || language === 'sh');

test.each(PAGES.filter((page) => hasExamples(page) && !/README|recipes|cluster/.test(page)))(
  'the examples of %s run',
  async (page) => {
    expect(await runExamples(page)).not.toEqual([]);
  },
);

test("the README's examples run, and the walk prints what the README shows", async () => {
  const [walked] = await runExamples('README.md');
  expect(walked).toBe(blocksOf('README.md').find(({ language }) => language === 'text').code);
});

needs('redis')('the example of a cluster runs', async () => {
  const { url } = await startRedis();
  expect(await runExamples('docs/cluster.md', { WIDEWALK_REDIS_URL: url })).toEqual([
    expect.stringMatching(/^\d+n\n$/),
  ]);
});

const TYPES = `
import { du, type Entry, glob, type GlobOptions, globStream, scan, type ScanOptions } from 'widewalk';
import * as cluster from 'widewalk/cluster';

const inferred = { stat: true };
const constant = { stat: true } as const;
const plain: GlobOptions = { dot: true };
const withStats: GlobOptions<true> = { stat: true };
export interface Extended extends GlobOptions { verbose: boolean }
const either: GlobOptions<boolean> = inferred;
const scanning: ScanOptions = inferred;

export const paths: string[][] = [await glob('*'), await glob('*', { stat: false }), await glob('*', plain)];
export const entries: Required<Entry>[][] = [await glob('*', { stat: true }), await glob('*', constant), await glob('*', withStats)];
export const mixed: (string[] | Entry[])[] = [await glob('*', inferred), await glob('*', either)];
export const { total } = await du(Math.random() > 0.5 ? 'a' : ['a', 'b']);
// @ts-expect-error
export const wrong: string[] = await glob('*', inferred);
// @ts-expect-error
export const wrongOnCluster: string[] = await cluster.glob('*', { ...inferred, redis: '' });
// @ts-expect-error
export const wrongStream: AsyncIterable<string> = globStream('*', inferred);
// @ts-expect-error
for await (const batch of scan('.', scanning)) for (const { stat } of batch) console.log(stat.size);
`;

test("every example compiles under strict settings, and a result's type follows its options", async () => {
  const cwd = project();
  const examples = PAGES.flatMap(blocksOf).filter(({ language }) => language === 'js');
  [TYPES, ...examples.map(({ code }) => code)].forEach((code, at) => fs.writeFileSync(`${cwd}/${at}.mts`, code));
  const strictness = { strict: true, noUncheckedIndexedAccess: true, exactOptionalPropertyTypes: true };
  const compilerOptions = { ...strictness, noEmit: true, module: 'nodenext', target: 'es2022', types: ['node'] };
  fs.writeFileSync(`${cwd}/tsconfig.json`, JSON.stringify({ compilerOptions }));
  expect(examples.length).toBeGreaterThan(10);
  expect(await run([`${checkout}/node_modules/.bin/tsc`], { cwd })).toMatchObject({ status: 0, stdout: '' });
});

test('every link leads to a file and a heading', () => {
  const anchorsOf = (file) =>
    [...fs.readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = PAGES.flatMap((page) =>
    [...textOf(page).matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)]
      .filter(([, path, anchor]) => {
        const file = path ? resolve(checkout, dirname(page), path) : `${checkout}/${page}`;
        return !fs.existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
      })
      .map(([link]) => `${page} ${link}`),
  );
  expect(broken).toEqual([]);
});

needs('root')('the examples for those who know find give their answers', async () => {
  const projects = `${data}/projects`;
  fs.chmodSync(`${projects}/speech/notes.txt`, 0o666);
  fs.utimesSync(`${projects}/vision/cat.jpg`, 4e9, 4e9);
  expect(await run(['chgrp', '-R', 'staff', `${data}/train`, projects])).toMatchObject({ status: 0 });
  fs.writeFileSync(`${projects}/.gitignore`, '.*\nspeech/\n');
  onTestFinished(() => fs.rmSync(`${projects}/.gitignore`));
  const [largest, newest, writable, others, fullest, unignored] = await runExamples('docs/find.md');
  expect(lines(largest)).toHaveLength(20);
  expect(largest).toMatch(/^  2147483648 root +\d{4}-\d\d-\d\d \/data\/Backups \(old\)\/big\n/);
  expect(lines(newest)[0]).toMatch(/\t2096-.*cat\.jpg$/);
  expect(writable).toBe('/data/projects/speech/notes.txt\n');
  expect(lines(others).sort()).toEqual(['/data/Backups (old)/big', '/data/projects/.gitignore']);
  expect(fullest).toMatch(/1,000 .*train/);
  expect(lines(unignored).sort()).toEqual(['/data/projects/README', '/data/projects/vision/cat.jpg']);
});
