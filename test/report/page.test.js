import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { chromium } from 'playwright-core';
import { afterAll, afterEach, expect, test } from 'vitest';
import { formatSize } from '../../build/src/usage/wording.js';
import { du, writeIndex } from '../../dist/index.js';
import { needs, slow } from '../support/rigs.js';
import { cli, lines, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const browsing = needs('chromium');
let browser;
let complaints = [];

afterEach(() => {
  const heard = complaints;
  complaints = [];
  expect(heard).toEqual([]);
});
afterAll(() => browser?.close());

async function write(args, command = cli) {
  const folder = emptyDirectory();
  fs.chmodSync(folder, 0o777);
  return { file: `${folder}/page.html`, ...(await command(['report', ...args, '--html', `${folder}/page.html`])) };
}

async function open(args, { command, hash = '', ...options } = {}) {
  const { file } = await write(args, command);
  browser ??= await chromium.launch({ executablePath: execFileSync('which', ['chromium']).toString().trim() });
  const page = await browser.newPage({ offline: true, permissions: ['clipboard-read', 'clipboard-write'], ...options });
  page.on('console', (message) => complaints.push(message.text()));
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('dialog', (dialog) => complaints.push(dialog.message()));
  page.on('request', (request) => request.url() === `file://${file}` || complaints.push(request.url()));
  await page.goto(`file://${file}${hash}`);
  return page;
}

const dataOf = (file) => JSON.parse(/id="data">(.*?)<\/script>/s.exec(fs.readFileSync(file, 'utf8'))[1]);
const names = (page) => page.locator('#list .name').allTextContents();
const crumbs = (page) => page.locator('#crumbs a').allTextContents();
const picture = (page, layer = '#map') => page.locator(layer).evaluate((canvas) => canvas.toDataURL());
const figures = ({ bytes, files }) => `(${bytes.toLocaleString('en-US')} bytes), ${files.toLocaleString('en-US')} file`;

const root = plant([
  'films/old/a.mkv = 900000',
  'films/b.mkv = 500000',
  'films/again => films/b.mkv',
  'code/deep/er/main.ts = 200000',
  'notes.txt = 90000',
]);
fs.utimesSync(`${root}/films/old/a.mkv`, 1e9, 1e9);

browsing('zooms by click, by breadcrumb and by the back button, with the figures of du()', async () => {
  const { total, tree } = await du(root, { reportDepth: 1 });
  const page = await open([root]);
  expect(await names(page)).toEqual(['films/', 'code/', 'notes.txt', '(directory space)']);
  expect(await page.textContent('#details')).toContain(figures(total));
  expect(await page.textContent('#headline')).toMatch(/in 4 files and 6 directories\. Scanned \d{4}-/);
  expect(await page.textContent('#summary')).toMatch(/Largest files.*films\/old\/a\.mkv.*By extension\.mkv/);

  await page.hover('#marks', { position: { x: 100, y: 100 } });
  expect(await page.textContent('#tip')).toMatch(/films\/old\/a\.mkv.*1 file.*Owner: \w+\. Age: over a year/);
  await page.click('#marks', { position: { x: 100, y: 100 } });
  expect(await crumbs(page)).toEqual([root, 'films']);
  expect(await page.textContent('[aria-selected=true] .name')).toBe('old/');
  await page.goBack();
  expect(await crumbs(page)).toEqual([root]);
  await page.goForward();
  await page.click('#crumbs a:first-child');
  await expect.poll(() => crumbs(page)).toEqual([root]);

  await page.click('#list .name:text-is("notes.txt")');
  const outlines = new Set([await picture(page, '#marks')]);
  for (const child of tree.children) {
    await page.click(`#list .name:text-is("${child.name}/")`);
    expect(await page.textContent('#details')).toContain(figures(child));
    outlines.add(await picture(page, '#marks'));
  }
  expect(outlines.size).toBe(3);
});

browsing('is used by keyboard, searches and copies, in a narrow window', async () => {
  const page = await open([root], { viewport: { width: 380, height: 700 } });
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(380);
  await page.focus('#list');
  for (const key of ['ArrowDown', 'ArrowDown', 'Enter']) await page.keyboard.press(key);
  expect(await crumbs(page)).toEqual([root, 'code']);
  await page.keyboard.press('ArrowLeft');
  expect(await page.textContent('[aria-selected=true] .name')).toBe('code/');
  await page.keyboard.type('/MAIN');
  expect(await names(page)).toEqual(['code/deep/er/main.ts']);
  for (const key of ['Enter', 'Enter']) await page.keyboard.press(key);
  expect(await crumbs(page)).toEqual([root, 'code', 'deep', 'er']);
  await page.click('#copy');
  expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(`${root}/code/deep/er/main.ts`);
});

browsing('each colouring, measure and theme gives another picture', async () => {
  const page = await open([root]);
  const pictures = new Set();
  for (const [control, value, legend] of [
    ['#colour', 'extension', '.mkv'],
    ['#colour', 'age', '1 to 7 days'],
    ['#colour', 'owner', execFileSync('id', ['-un']).toString().trim()],
    ['#size', 'files', 'other'],
    ['#theme', 'dark', 'other'],
  ]) {
    await page.selectOption(control, value);
    expect(await page.locator('#legend li').allTextContents()).toContain(legend);
    pictures.add(await picture(page));
  }
  expect(pictures.size).toBe(5);
});

browsing('shows growth since an older index, for files and directories', async () => {
  const tree = plant(['a/same = 409600', 'a/grows = 40960', 'b/goes = 81920']);
  const [older, newer] = ['old', 'new'].map((name) => `${emptyDirectory()}/${name}`);
  await writeIndex(tree, older);
  fs.rmSync(`${tree}/b/goes`);
  plant(['a/grows = 143360', 'a/new = 20480'], tree);
  await writeIndex(tree, newer);
  const page = await open(['--from', newer, '--since', older]);
  const growths = () => page.locator('#list .figure:last-child').allTextContents();
  expect(await page.inputValue('#colour')).toBe('growth');
  expect(await growths()).toEqual(expect.arrayContaining(['+120 KiB', '-80.0 KiB']));
  await page.dblclick('#list .name:text-is("a/")');
  expect((await growths()).slice(0, 3)).toEqual(['0 B', '+100 KiB', '+20.0 KiB']);
  expect(await page.textContent('#summary')).toMatch(/Grown mosta\+120 KiBShrunk mostb-80\.0 KiB/);
});

const column = (page, name) => page.locator(`#list .by-${name}`).allTextContents();

slow('chromium', 'root')(
  'an entry of the legend shows where the files of that group are, as find sums them',
  async () => {
    // The many small files have no rows of their own.
    const small = range(40_000, (at) => `d${at % 4}/${at % 8 < 6 ? '' : 'sub/'}${at}.${at % 7 ? 'txt' : 'log'}`);
    const tree = plant([...small, 'd0/big.log = 90000', 'd1/sub/big.dat = 200000', 'other/c.dat = 50000']);
    for (const path of [...small.filter((_, at) => at % 11 === 0), 'd1/sub/big.dat'])
      fs.chownSync(`${tree}/${path}`, 4242, 0);
    for (const path of [...small.slice(0, 3), 'other/c.dat']) fs.utimesSync(`${tree}/${path}`, 1e9, 1e9);
    const page = await open([tree]);
    await page.click('#columns .by-name');
    const whole = await picture(page);
    for (const [colour, label, tests] of [
      ['owner', '4242', ['-uid', '4242']],
      ['extension', '.log', ['-name', '*.log']],
      ['age', 'over a year', ['-mtime', '+365']],
    ]) {
      await page.selectOption('#colour', colour);
      await page.click(`#legend a:text-is("${label}")`);
      const found = ['d0', 'd1', 'd2', 'd3', 'other']
        .map((name) => [
          name,
          lines(`${execFileSync('find', [`${tree}/${name}`, '-type', 'f', ...tests, '-printf', '%b\\n'])}`),
        ])
        .filter(([, blocks]) => blocks.length > 0);
      expect(await names(page)).toEqual(found.map(([name]) => `${name}/`));
      expect(await column(page, 'files')).toEqual(found.map(([, blocks]) => blocks.length.toLocaleString('en-US')));
      expect(await column(page, 'bytes')).toEqual(
        found.map(([, blocks]) => formatSize(blocks.reduce((sum, each) => sum + each * 512, 0))),
      );
      expect(await page.textContent('#caption')).toContain(`Only ${colour} ${label}: `);
    }
    await page.dblclick('#list .name:text-is("other/")');
    expect([new URL(page.url()).hash, await names(page)]).toEqual(['#/other?age=older&sort=name', ['c.dat']]);
    await page.goBack();
    await page.selectOption('#colour', 'extension');
    expect(await picture(page)).toBe(whole);
    await page.focus('#legend a');
    await page.keyboard.press('Enter');
    expect(await names(page)).toEqual(['d1/', 'other/']);
    await page.click('#caption a');
    expect(await names(page)).toHaveLength(6);
  },
);

browsing('an entry of the summary leads to its directory, file or group', async () => {
  const page = await open([root], { viewport: { width: 1000, height: 600 } });
  await page.click('#summary a:text-is("films")');
  expect([await crumbs(page), await page.evaluate(() => scrollY)]).toEqual([[root, 'films'], 0]);
  await page.click('#summary a:text-is("code/deep/er/main.ts")');
  expect(await crumbs(page)).toEqual([root, 'code', 'deep', 'er']);
  expect(await page.textContent('[aria-selected=true] .name')).toBe('main.ts');
  await page.click('#summary a:text-is(".txt")');
  expect(await names(page)).toEqual(['notes.txt']);
});

browsing('the list sorts by each column, both ways', async () => {
  const page = await open([plant(['a10/x = 500000', 'a9/x = 20000', 'a9/y', 'a9/z', 'b/x = 90000', 'b/y'])]);
  const sortedBy = async (name) => {
    await page.click(`#columns .by-${name}`);
    return (await names(page)).filter((each) => each.endsWith('/')).join('');
  };
  const orders = [];
  for (const name of ['name', 'name', 'files', 'files', 'bytes', 'bytes', 'share']) orders.push(await sortedBy(name));
  expect(orders).toEqual(['a9/a10/b/', 'b/a10/a9/', 'a9/b/a10/', 'a10/b/a9/', 'a10/b/a9/', 'a9/b/a10/', 'a10/b/a9/']);
});

browsing("an address still works on tomorrow's page, and says so when its path has gone", async () => {
  const odd = 'a #?%41+é\udcff';
  const tree = plant([`${odd}/in/f = 9000`, `${odd}/gone/f = 90000`]);
  const today = await open([tree]);
  const hashes = [];
  for (const name of ['in', 'gone']) {
    await today.click('#crumbs a:first-child');
    await today.dblclick('#list .directory');
    await today.dblclick(`#list .name:text-is("${name}/")`);
    hashes.push(new URL(today.url()).hash);
  }
  execFileSync('sh', ['-c', 'rm -r */gone'], { cwd: tree });
  plant(['new/er/f = 500000'], tree);
  const tomorrow = await open([tree], { hash: hashes[0] });
  expect((await crumbs(tomorrow)).slice(1)).toEqual(['a #?%41+é\\xff', 'in']);
  expect(await tomorrow.isVisible('#missing')).toBe(false);
  await tomorrow.evaluate((hash) => (location.hash = hash), hashes[1]);
  await expect.poll(() => crumbs(tomorrow)).toHaveLength(2);
  expect(await tomorrow.textContent('#missing')).toMatch(/^Not on this page.*\/gone$/);
});

browsing('sized by growth, only what has grown has a tile, even where more has shrunk beside it', async () => {
  const tree = plant(['large/same = 900000', 'small/f', 'small/goes = 81920', 'shrinks/f = 90000']);
  const [older, newer] = ['old', 'new'].map((name) => `${emptyDirectory()}/${name}`);
  await writeIndex(tree, older);
  plant(['small/f = 40960', 'shrinks/f = 4096'], tree);
  fs.rmSync(`${tree}/small/goes`);
  await writeIndex(tree, newer);
  const page = await open(['--from', newer, '--since', older]);
  await page.selectOption('#size', 'growth');
  const { width, height } = await page.locator('#marks').boundingBox();
  for (const position of [
    { x: 30, y: 30 },
    { x: width - 30, y: height - 30 },
  ]) {
    await page.hover('#marks', { position });
    expect(await page.textContent('#tip')).toMatch(/small\/f.*Growth: \+40\.0 KiB/);
  }
  await page.click('#columns .by-growth');
  expect(await column(page, 'growth')).toEqual(['0 B', '0 B', '-40.0 KiB', '-84.0 KiB']);
  await page.click('#summary a:text-is("(none)")');
  expect(await page.locator('.by-growth:visible').count()).toBe(0);
});

slow()('a page is under a megabyte however many long names and sizes the tree has', async () => {
  const tree = plant(
    range(12_000, (at) => `d${at % 2000}/${'long name '.repeat(15)}${at}.e${at % 9} = ${(at % 12) * 4096}`),
  );
  const { file } = await write([tree]);
  expect([fs.statSync(file).size < 1e6, dataOf(file).rows.length > 3000]).toEqual([true, true]);
});

browsing('awkward names stay text', async () => {
  const shown = {
    '<img src=x onerror=alert(1)>': '<img src=x onerror=alert(1)>',
    '<!--<script>': '<!--<script>',
    'line\nbreak\x1b[31m': 'line\\x0abreak\\x1b[31m',
    'gpj.\u202eexe': 'gpj.\\xe2\\x80\\xaeexe',
    "caf\udce9's": "caf\\xe9's",
    שלום: 'שלום',
    $$$$: '$$$$',
  };
  const tree = plant([...Object.keys(shown).map((name) => `</script>/${name} = 5000`)]);
  const page = await open([`${tree}/</script>`, '--exclude', '<b>']);
  expect(await page.textContent('h1')).toBe(`${tree}/</script>`);
  expect(await page.textContent('#remarks')).toBe('Left out: --exclude <b>.');
  expect((await names(page)).sort()).toEqual([...Object.values(shown), '(directory space)'].sort());
  for (const name of Object.values(shown)) expect(await page.textContent('#summary')).toContain(name);
  expect(await page.locator('img, b, script').count()).toBe(2);
  await page.click('#list .name:has-text("caf")');
  await page.click('#copy');
  const copied = await page.evaluate(() => navigator.clipboard.readText());
  expect(execFileSync('bash', ['-c', `wc -c < ${copied}`]).toString()).toBe('5000\n');
});

browsing('the policy refuses a request', async () => {
  const page = await open([root]);
  expect(
    await page.evaluate(() =>
      fetch('data:,x').then(
        () => 'fetched',
        () => 'refused',
      ),
    ),
  ).toBe('refused');
  expect(complaints.splice(0).join()).toContain('Content Security Policy');
});

browsing('marks what is incomplete, limited or filtered', async () => {
  const tree = plant(['locked/a = 9000', 'open/b.dat = 9000', 'open/c.txt = 9000']);
  fs.chmodSync(`${tree}/locked`, 0);
  const page = await open([tree, '-d', '2', '-e', 'dat'], { command: unprivilegedCli });
  expect(await page.textContent('#remarks')).toMatch(/Incomplete: 1 path.*Limited.*Only what passes --extension dat/);
  expect(await page.locator('#list li:has(.flag) .name').allTextContents()).toEqual(['locked/']);
  expect(await page.textContent('#details')).toContain(
    figures((await du(`${tree}/open`, { extensions: 'dat' })).total),
  );
  fs.chmodSync(`${tree}/locked`, 0o755);
});

slow('chromium')('a large tree is folded, keeps a deep large file, and still adds up', async () => {
  const tree = plant([...range(60_000, (at) => `d${at % 30}/${at}`), 'd0/x/y/z/large = 300000']);
  const { rows } = dataOf((await write([tree])).file);
  expect(rows.length).toBeLessThan(100);
  const page = await open([tree]);
  expect(await page.textContent('#details')).toContain(figures((await du(tree)).total));
  await page.dblclick('#list .name:text-is("d0/")');
  expect(await names(page)).toEqual(['x/', '(2,000 smaller files)']);
  await page.fill('#search', 'large');
  expect(await names(page)).toEqual(['d0/x/y/z/large']);
});

slow()("a directory's main extension is found among thousands", async () => {
  const tree = plant([
    ...range(13_000, (at) => `d${at % 3}/x.e${at}`),
    'd0/a.big = 9000',
    ...range(3, (at) => `d${at}/a.many`),
  ]);
  const { rows, traits } = dataOf((await write([tree])).file);
  expect(traits[rows[0][5]][2]).toBe('.big');
  const few = dataOf((await write([tree, '--name', '*.e1??', '--name', 'a.*'])).file);
  expect(few.traits[few.rows[0][5]]).toEqual([
    `${process.getuid()}`,
    'day',
    '.big',
    `${process.getgid()}`,
    `${process.getuid()}`,
    'day',
    '.many',
    `${process.getgid()}`,
  ]);
});

test('the page is the same from threads, the helper and an index', async () => {
  const index = `${emptyDirectory()}/index`;
  await writeIndex(root, index);
  const pages = [];
  for (const flags of [[], ['--workers', '2'], ['--timeout', '60'], ['--from', index]]) {
    const { rows, traits } = dataOf((await write([root, ...flags])).file);
    pages.push(rows.map(([, name, kind, bytes, files, at]) => [name, kind, bytes, files, traits[at]].join()).sort());
  }
  expect(pages.slice(1)).toEqual([pages[0], pages[0], pages[0]]);
});

test('a report that fails leaves the file as it was, and a page in the tree does not count its own making', async () => {
  const tree = plant(['page.html = 7']);
  expect((await cli(['report', `${tree}/missing`, '--html', `${tree}/page.html`])).status).toBe(1);
  expect(fs.readdirSync(tree)).toEqual(['page.html']);
  expect(fs.statSync(`${tree}/page.html`).size).toBe(7);
  await cli(['report', tree, '--html', `${tree}/page.html`]);
  expect(dataOf(`${tree}/page.html`).rows.map(([, name]) => name)).toEqual([tree, 'page.html']);
});
