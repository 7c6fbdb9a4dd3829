/** An absolute exclusion means a place, however the root, the working directory and the pattern are spelt. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { diff, du, escape, glob, scan, walk, writeIndex } from '../../dist/index.js';
import { newFile } from '../support/index-writes.js';
import { gather, scannedPaths } from '../support/oracles.js';
import { slow, slowfs } from '../support/rigs.js';
import { cli, lines, run, shell } from '../support/run.js';
import { plant } from '../support/trees.js';

const FILES = ['keep/a = 1', 'keep/deep/b = 2', 'junk/c = 4', 'junk/keep/d = 8'];
const top = plant([...FILES.map((file) => `re{a,l}/me/${file}`), 'scratch -> re{a,l}', 'home/work -> ../scratch/me']);
const SPELLINGS = [`${top}/re{a,l}/me`, `${top}/scratch/me`, `${top}/home/work`, `${top}/home/work/junk/..`];
const [real, linked] = SPELLINGS;
const namesOf = (paths) => paths.map((path) => path.at(-1)).sort();

test('the library leaves the place out, for every spelling of the root and of the pattern', async () => {
  const from = newFile();
  await writeIndex(real, from);
  for (const root of SPELLINGS) {
    for (const exclude of SPELLINGS.map((each) => `${escape(each)}/keep`)) {
      const found = {
        walk: (await gather(walk(root, { exclude }))).flatMap(([, , files]) => files),
        scan: await scannedPaths(root, { exclude, types: 'file' }),
        indexed: await scannedPaths(root, { exclude, types: 'file', from }),
        glob: await glob('**', { cwd: root, exclude }),
        starts: await glob(['keep/**', 'junk/**'], { cwd: root, ignore: `${exclude}/**` }),
        du: (await du(root, { exclude })).largestFiles.map(({ path }) => path),
      };
      for (const [call, paths] of Object.entries(found))
        expect(namesOf(paths), `${call} ${root} ${exclude}`).toEqual(['c', 'd']);
    }
  }
});

test('wildcards may stand above the root, and each root is treated by itself', async () => {
  const files = async (root, exclude) => namesOf(await scannedPaths(root, { exclude, types: 'file' }));
  expect(await files(SPELLINGS[2], `${top}/re*/*/keep`)).toEqual(['c', 'd']);
  expect(await files(real, `${top}/scratch/**/keep`)).toEqual(['c']);
  expect(await files(real, `{/none,${linked}}/keep/*/`)).toEqual(['a', 'c', 'd']);
  expect(await files([real, `${linked}/junk`], `${SPELLINGS[2]}/keep`)).toEqual(['c', 'c', 'd', 'd']);
  expect(await glob(`${linked}/keep/*`, { exclude: `${escape(real)}/keep` })).toEqual([]);
});

test('a pattern that ends in a link leaves out the link, and not its target', async () => {
  const tree = plant(['v3/f', 'current -> v3']);
  expect((await scannedPaths(tree, { exclude: `${tree}/current` })).sort()).toEqual([`${tree}/v3`, `${tree}/v3/f`]);
  expect(await scannedPaths(tree, { exclude: `${tree}/current/f`, types: 'file' })).toEqual([]);
});

test('a pattern that ends in a link outside the root leaves out its target', async () => {
  const exclude = `${plant([`keep -> ${linked}/keep`])}/keep`;
  const from = newFile();
  await writeIndex(real, from, { exclude });
  for (const paths of await Promise.all([
    scannedPaths(real, { exclude, types: 'file' }),
    scannedPaths(real, { from, types: 'file' }),
    glob(['keep/**', 'junk/**'], { cwd: linked, ignore: exclude }),
  ]))
    expect(namesOf(paths)).toEqual(['c', 'd']);
  expect((await cli(['du', '-sb', '--exclude', exclude], { cwd: real })).stdout).toBe('12\t.\n');
});

test("a glob's relative exclusions hold where its patterns spell cwd in another way", async () => {
  for (const [cwd, start] of [
    [real, linked],
    [linked, real],
  ]) {
    const found = async (pattern, options) => namesOf(await glob(`${escape(start)}/${pattern}`, { cwd, ...options }));
    for (const options of [{ ignore: 'keep/**' }, { ignore: 'keep' }, { exclude: './keep' }, { exclude: '/keep' }]) {
      expect(await found('**', options), JSON.stringify(options)).toEqual(['c', 'd']);
      expect(await found('keep/deep/*', options), JSON.stringify(options)).toEqual([]);
    }
    expect(await found('**', { ignore: '*/*' })).toEqual(['b', 'd']);
  }
});

test('every command leaves out "$PWD/keep" in a linked working directory', async () => {
  const { stdout, stderr } = await run(
    shell(`cd ${linked}
      widewalk list -t f --sort name -E "$PWD/keep" --workers 2
      widewalk glob '**' -E "$PWD/keep" --timeout 60
      widewalk du -sb --exclude "$PWD/keep"
      widewalk du -sb --exclude "$PWD/*b" --exclude /junk
      widewalk report -E "$PWD/keep" | grep -o '12 B apparent'`),
  );
  expect([lines(stdout), stderr]).toEqual([
    ['./junk/c', './junk/keep/d', 'junk/c', 'junk/keep/d', '12\t.', '13\t.', '12 B apparent'],
    '',
  ]);
});

test('a pattern that names an operand in another spelling gets a hint', async () => {
  const { stderr } = await run(
    shell(`cd ${linked}
      widewalk list '${real}'/* -E "$PWD/keep"
      widewalk du -s * --exclude "$PWD/keep"
      widewalk du -s "$PWD"/* --exclude "$PWD/keep"`),
  );
  expect(lines(stderr)).toEqual([/leaves nothing out/, /holds an operand/].map((hint) => expect.stringMatching(hint)));
});

test('an index knows what it left out through a link', async () => {
  const [whole, from] = [newFile(), newFile()];
  await writeIndex(real, whole);
  await writeIndex(real, from, { exclude: `${linked}/keep` });
  expect(namesOf(await scannedPaths(real, { from, types: 'file' }))).toEqual(['c', 'd']);
  await expect(gather(scan(`${real}/keep`, { from }))).rejects.toThrow('excluded');
  expect(await gather(diff(whole, from))).toMatchObject([{ change: 'unknown', path: `${real}/keep` }]);
});

test('an index that was written in a linked working directory answers to $PWD', async () => {
  const from = newFile();
  await cli(['index', '-o', from], { cwd: linked });
  for (const query of [
    ['list', `${linked}/keep`, '--sort', 'name'],
    ['du', '-a', `${linked}/keep`],
    ['glob', `${linked}/keep/**`],
    ['glob', 'keep/**', '--cwd', linked, '--absolute'],
  ]) {
    const [live, indexed] = await Promise.all([cli(query), cli([...query, '--from', from])]);
    expect(indexed).toEqual(live);
    expect(live.stdout).toContain(`${linked}/keep/deep/b`);
  }
  expect(await gather(diff(from, from, { root: `${linked}/keep` }))).toEqual([]);
});

test("a glob's ignore rules hold for every spelling of its cwd in a pattern", async () => {
  for (const cwd of [real, linked]) {
    for (const start of [...SPELLINGS, `${top}/scratch`]) {
      const paths = await glob(`${escape(start)}/**`, { cwd, ignoreRules: '/keep\n' });
      expect(namesOf(paths), `${cwd} ${start}`).toEqual(['c', 'd']);
    }
    for (const pattern of SPELLINGS.flatMap((start) => [`${escape(start)}/keep/*`, `${escape(start)}/keep/deep/*`]))
      expect(await glob(pattern, { cwd, ignoreRules: '/keep\n' }), `${cwd} ${pattern}`).toEqual([]);
  }
});

slow('slowfs')('links on a network mount are followed too', async () => {
  const from = newFile();
  const tree = plant([...FILES.map((file) => `real/${file}`), 'scratch -> real']);
  fs.symlinkSync(real, `${tree}/away`);
  const { stdout, stderr } = await slowfs(
    tree,
    shell(`cd $SLOWFS_MOUNT/scratch
      widewalk list -t f --sort name -E "$PWD/keep"
      widewalk list "$PWD" -t f --count -E "$SLOWFS_MOUNT/real/keep"
      cd ../away
      widewalk index -o ${from} && widewalk list "$PWD" --from ${from} -t f --count -E "$PWD/keep"`),
  );
  expect([lines(stdout), stderr]).toEqual([['./junk/c', './junk/keep/d', '2', '2'], '']);
});
