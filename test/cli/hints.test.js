/** An empty or short answer that probably comes from a slip says so, with what to type. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { RuleHints } from '../../build/src/cli/flags/rule-hints.js';
import { diff, glob, globStream, scan, walk, writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { needs } from '../support/rigs.js';
import { cli, lines, run } from '../support/run.js';
import { emptyDirectory, plant } from '../support/trees.js';

const cwd = plant(['cache/a.png', 'scratch/tmp/b.jpg', 'c.log']);

function saved(rules) {
  const file = `${emptyDirectory()}/rules`;
  fs.writeFileSync(file, `${rules.join('\n')}\n`);
  return file;
}

test.each([
  ['list', '--exclude-from'],
  ['list', '--ignore-file'],
  ['du', '--exclude-from'],
])("%s %s names each line in another tool's syntax, and no rule that is only unused", async (command, flag) => {
  const file = saved(['unused', 'cache # old', 'scratch\\tmp', '*.none', '^cache$', 'spaced\\ ']);
  const [plain, hinted] = await Promise.all([cli([command], { cwd }), cli([command, flag, file], { cwd })]);
  expect([hinted.status, lines(hinted.stdout).sort()]).toEqual([0, lines(plain.stdout).sort()]);
  expect(lines(hinted.stderr)).toEqual(
    [/line 2: .*comment/, /line 3: .*backslash/, /line 5: .*regular expression/].map((hint) =>
      expect.stringMatching(hint),
    ),
  );
});

test('other slips get a hint, and the ordinary rules of each syntax get none', () => {
  const hints = new RuleHints(['/data/me']);
  const hinted = (syntax, rules) => rules.filter((rule) => hints.hintFor(rule, syntax));
  const common = ['.*\\.log', '(a|b)', '"cache"', '--exclude=a', 're:a', '~/a', '$HOME/a', 'C:\\Temp', '*.a *.b'];
  const slips = {
    glob: [...common, '/data/me', '/data/me/', '.', '../a', 'a/../b', 'logs/**.log', 'logs/***'],
    git: [...common, './a', '*.{a,b}', '- a', '/data/me/a'],
    name: ['!*.log', '^a', '*.png|*.jpg'],
  };
  const ordinary = [
    '~$*',
    '$RECYCLE.BIN',
    '*$py.class',
    '.*.swp',
    '\\#*\\#',
    '*.py[cod]',
    'a\\ b',
    'Track #1',
    '.*',
    '...',
  ];
  const fine = {
    glob: [...ordinary, '/data', '/elsewhere/a', '/data/me/a', './a', '@(a|b)', '**/a/**', '*.{a,b}', 'a \\# b'],
    git: [...ordinary, '/build', 'build/', '!keep', 'a/**/b'],
    name: ['!(a|b)', '*.{png,jpg}'],
  };
  for (const syntax of Object.keys(slips)) {
    expect(hinted(syntax, slips[syntax])).toEqual(slips[syntax]);
    expect(hinted(syntax, fine[syntax])).toEqual([]);
  }
});

test('more comments, Windows paths, quotes and alternatives get a hint', () => {
  const hints = new RuleHints(['/data/me']);
  const slips = ['cache #old', 'cache\\', 'cache\\*', 'data\\été', '“cache”', 'cache|tmp', '*.log,*.tmp'];
  for (const syntax of ['glob', 'git', 'du', 'rsync'])
    expect(slips.filter((rule) => hints.hintFor(rule, syntax))).toEqual(slips);
});

test("rsync's rules get hints too, except for what is rsync's own syntax", async () => {
  const file = saved(['- /logs/**.log', '- cache/ # old', '- unused/', '- *.{png,jpg}']);
  expect(lines((await cli(['list', '--exclude-from', file], { cwd })).stderr)).toEqual(
    [/line 2: .*comment/, /line 4: .*braces/].map((hint) => expect.stringMatching(hint)),
  );
});

needs('rsync')("rsync's rules leave out what they leave out in rsync", async () => {
  const logs = ['1.log', 'a/b/2.log', 'a/3.txt', 'b/4.txt'].flatMap((file) => [`logs/${file}`, `x/logs/${file}`]);
  const tree = plant([...logs, 'a\\b', 'ab', '{a,b}']);
  const rules = ['/logs/**.log', 'logs/**/b', 'lo**2.log', '**/a/**', '/x/***', '/**/1.log', 'a\\b', '{a,b}', 'a**/'];
  const compare = async (rule) => {
    const flag = `--exclude-from=${saved([`- ${rule}`])}`;
    const ours = await cli(['list', flag], { cwd: tree });
    const theirs = await run(['rsync', '-rn', '--out-format=./%n', flag, './', emptyDirectory()], { cwd: tree });
    const copied = lines(theirs.stdout).map((path) => path.replace(/\/$/, ''));
    expect(lines(ours.stdout).sort(), rule).toEqual(copied.filter((path) => path !== './.').sort());
  };
  await Promise.all(rules.map(compare));
});

test('extensions may be apart by spaces, and the library refuses such a list', async () => {
  expect((await cli(['list', '-e', 'png jpg', '--sort', 'name'], { cwd })).stdout).toBe(
    './cache/a.png\n./scratch/tmp/b.jpg\n',
  );
  expect(() => scan(cwd, { extensions: 'png jpg' })).toThrow('no pattern or list');
});

const index = newFile();
await writeIndex(cwd, index);

test.concurrent.for([
  ['list --name !*.log', 0, '--not --name'],
  ['list -e !log', 0, '--not --extension'],
  ['list cache scratch -E cache', 0, "'cache' is listed though"],
  ['list --regex .*/tmp/.*', 0, 'widewalk glob'],
  ['list . ! --name a', 1, '--not'],
  ['list --min-depth 0', 0, '--include-root'],
  ['report INDEX', 0, '--from'],
  ['list -delete', 2, 'xargs -0 -r rm'],
  ['du -delete', 2, 'xargs -0 -r rm'],
  ['list -exec rm {} ;', 2, 'xargs -0 -r COMMAND'],
  ['list -ls', 2, '--stat'],
  ['list -iname a', 2, '-i --name'],
  ['list -executable', 2, '--perm'],
  ['list -mtime -7', 2, '--modified-after 7d'],
  ['list -mmin -7', 2, '--modified-after 7min'],
  ['list --name a -o -name b', 2, 'repeat --name'],
  ['list --name a -o --name b', 2, 'repeat --name'],
  ['glob ~/data/*.tar', 0, 'not expanded'],
  ['glob cache\\*.png', 0, 'backslash'],
  ['glob *.png,*.jpg', 0, 'not a list'],
  ['glob !*.png', 0, "add '**'"],
  ['list --hidden', 2, 'without it'],
  ['list --max-results 1', 2, '--limit'],
  ['list --changed-within 1d', 2, '--modified-after'],
  ['du --exclude cache/', 0, 'leave out the last slash'],
])('%s says what to type', async ([command, status, hint], { expect }) => {
  const result = await cli(command.replace('INDEX', index).split(' '), { cwd });
  expect(result).toMatchObject({ status, stderr: expect.stringContaining(hint) });
});

test("du's own bundle -ls, and a report on another file, get no hint", async () => {
  for (const args of [
    ['du', '-ls'],
    ['report', 'c.log'],
  ])
    expect(await cli(args, { cwd })).toMatchObject({ status: 0, stderr: '' });
});

test('the library says where a regular expression goes', () => {
  expect(() => scan(cwd, { regex: /a/ })).toThrow('did you mean name');
});

test('a loop without await is told to write for await', async () => {
  for (const stream of [walk(cwd), scan(cwd), globStream('*', { cwd }), diff(index, index)]) {
    expect(() => [...stream]).toThrow('for await');
    await stream.return();
  }
  expect(await glob('*', { cwd })).toEqual(['c.log']);
});
