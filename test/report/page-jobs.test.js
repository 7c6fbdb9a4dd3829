/** The everyday jobs that people bring to the report's page. */
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { chromium } from 'playwright-core';
import { afterAll, afterEach, expect } from 'vitest';
import { formatSize } from '../../build/src/usage/wording.js';
import { writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { needs, slow } from '../support/rigs.js';
import { cli, lines, run, unprivilegedCli } from '../support/run.js';
import { emptyDirectory, plant, range } from '../support/trees.js';

const browsing = needs('chromium');
const PHONE = { width: 360, height: 740 };
const errors = [];
let browser;

afterEach(() => expect(errors.splice(0)).toEqual([]));
afterAll(() => browser?.close());

async function open(args, { command = cli, cwd, viewport } = {}) {
  const folder = emptyDirectory();
  fs.chmodSync(folder, 0o777);
  await command(['report', ...args, '--html', `${folder}/page.html`], cwd && { cwd });
  browser ??= await chromium.launch({ executablePath: execFileSync('which', ['chromium']).toString().trim() });
  const page = await browser.newPage({ offline: true, permissions: ['clipboard-read', 'clipboard-write'], viewport });
  page.on('pageerror', (error) => errors.push(error.message));
  await page.goto(`file://${folder}/page.html`);
  return page;
}

const names = (page) => page.locator('#list .name').allTextContents();
const crumbs = async (page) => (await page.locator('#crumbs a').allTextContents()).slice(1);
const section = (page, title) => page.locator(`#summary section:has(h2:text-is("${title}"))`);

async function copied(page) {
  await page.click('#copy');
  return page.evaluate(() => navigator.clipboard.readText());
}

const root = plant(['films/old/a.mkv = 900000', 'films/b.mkv = 500000', 'code/main.ts = 200000', 'code/x', 'code/y']);

slow('chromium')('among 19,000 directories, the two that could not be read are named and marked', async () => {
  const tree = plant([
    ...range(19_000, (at) => `p${at % 100}/${'name'.repeat(8)}${at}/f = 1`),
    'p3/shut/',
    'q/r/shut/',
  ]);
  const shut = ['p3/shut', 'q/r/shut'];
  for (const path of shut) fs.chmodSync(`${tree}/${path}`, 0);
  const page = await open([tree], { command: unprivilegedCli });
  for (const path of shut) {
    await section(page, 'Could not be read').getByText(path).click();
    expect((await crumbs(page)).join('/')).toBe(path);
    await page.keyboard.press('ArrowLeft');
    expect(await page.locator('#list li:has(.flag) .name').allTextContents()).toEqual(['shut/']);
    fs.chmodSync(`${tree}/${path}`, 0o755);
  }
});

browsing('a growth page names what was removed, and its names can be read on a phone', async () => {
  const tree = plant(['data/big.tar = 819200', 'data/stays = 9000', 'old/f = 409600', 'experiments-of-2026/f = 9000']);
  const [older, newer] = [newFile(), newFile()];
  await writeIndex(tree, older);
  await run(['rm', '-r', 'data/big.tar', 'old'], { cwd: tree });
  await writeIndex(tree, newer);
  const page = await open(['--from', newer, '--since', older], { viewport: PHONE });
  const labels = (title) => section(page, title).locator('.name').allTextContents();
  expect(await labels('Largest removals')).toEqual(['data/big.tar (removed)', 'old (removed)']);
  expect(await labels('Shrunk most')).toEqual(['data', 'old (removed)']);
  const widths = await page.locator('#list .name').evaluateAll((all) => all.map((name) => name.clientWidth));
  expect(Math.min(...widths)).toBeGreaterThan(250);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(PHONE.width);
  expect((await section(page, 'By owner').locator('li').boundingBox()).height).toBeLessThan(30);
  await page.getByText('data/big.tar (removed)').click();
  expect([await crumbs(page), await page.isVisible('#missing')]).toEqual([['data'], false]);
});

slow('chromium', 'root')('each of 18 owners can be chosen, and has the one size that find gives it', async () => {
  const tree = plant(range(18, (at) => `u${at}/sub/f = ${(40 - at) * 4096}`));
  for (const at of range(18)) execFileSync('chown', ['-R', `${5000 + at}:${6000 + at}`, `${tree}/u${at}`]);
  const sizeOf = (uid) => {
    const blocks = lines(`${execFileSync('find', [tree, '-uid', uid, '-printf', '%b\\n'])}`);
    return formatSize(blocks.reduce((sum, each) => sum + each * 512, 0));
  };
  const page = await open([tree]);
  const shows = (uid) => expect.poll(() => page.textContent('#caption')).toContain(`owner ${uid}: ${sizeOf(uid)} in`);
  expect(await section(page, 'By owner').locator('li').first().textContent()).toContain(sizeOf('5000'));
  await section(page, 'By owner').getByText('5000').click();
  await shows('5000');
  await page.selectOption('#only', { label: '5017' });
  await shows('5017');
  await page.evaluate(() => (location.hash = '#/?owner=5010'));
  await shows('5010');
  expect(await names(page)).toEqual(['u10/']);
  await section(page, 'By group').getByText('6003').click();
  expect(await page.textContent('#caption')).toContain(`group 6003: ${sizeOf('5003')} in`);
});

browsing('the address holds the view, through a reload and the back button', async () => {
  const page = await open([root]);
  const view = async () => [
    ...(await Promise.all(['#size', '#colour', '#search'].map((control) => page.inputValue(control)))),
    await names(page),
  ];
  const first = await view();
  await page.selectOption('#size', 'files');
  await page.selectOption('#colour', 'age');
  await page.click('#columns .by-name');
  await page.locator('#search').pressSequentially('mkv');
  const searching = ['files', 'age', 'mkv', ['films/b.mkv', 'films/old/a.mkv']];
  await page.reload();
  expect(await view()).toEqual(searching);
  await page.dblclick('#list .name:text-is("films/b.mkv")');
  expect((await view()).slice(0, 3)).toEqual(['files', 'age', '']);
  await page.goBack();
  expect(await view()).toEqual(searching);
  await page.goBack();
  expect((await view()).slice(0, 3)).toEqual(['files', 'age', '']);
  expect(await section(page, 'Largest files').locator('a').first().getAttribute('href')).toContain('size=files');
  await page.evaluate(() => history.go(-3));
  await expect.poll(view).toEqual(first);
});

browsing('a page of "." has full paths, and after a zoom the path is that of the directory shown', async () => {
  const page = await open(['.'], { cwd: root });
  expect([await page.title(), await page.textContent('h1')]).toEqual([`Disk usage of ${root}`, root]);
  await page.click('#marks', { position: { x: 100, y: 100 } });
  expect(await copied(page)).toBe(`${root}/films`);
  await page.click('#crumbs a:first-child');
  for (const key of ['Home', 'Enter', 'Enter']) await page.keyboard.press(key);
  expect(await crumbs(page)).toEqual(['films', 'old']);
});

slow('chromium')('a double click on a long name at the foot of the list zooms', async () => {
  const long = 'a long name '.repeat(18);
  const page = await open([plant(range(60, (at) => `${long}${at}/f = 1`))], { viewport: { width: 1200, height: 900 } });
  const { x, y, height } = await page.locator('#list').boundingBox();
  await page.mouse.dblclick(x + 100, y + height - 14);
  expect(await crumbs(page)).toEqual([expect.stringContaining(long)]);
});
