/** A run of nights, on each of which the tree changes and something may go wrong. */
import fs from 'node:fs';
import fc from 'fast-check';
import { expect } from 'vitest';
import { scannedPaths } from '../support/oracles.js';
import { readIndexInfo } from '../../dist/index.js';
import { needs } from '../support/rigs.js';
import { cliPath, lines, node, run, start, until } from '../support/run.js';
import { emptyDirectory, grid, plant, property } from '../support/trees.js';

const nights = fc.record({
  edits: fc.array(fc.tuple(fc.constantFrom('file', 'directory', 'remove', 'rename'), fc.nat(999)), {
    minLength: 1,
    maxLength: 4,
  }),
  mishap: fc.constantFrom('none', 'kill', 'kill early', 'kill and retry', 'twice', 'no share'),
  damage: fc.constantFrom('none', 'none', '.data', '.state'),
  isInContainer: fc.boolean(),
  host: fc.constantFrom('alpha', 'beta'),
  isInnerMounted: fc.boolean(),
  resume: fc.boolean(),
});

let names = 0;

function edit(share, [kind, number]) {
  const directories = fs.readdirSync(share).filter((name) => name !== 'inner');
  const directory = `${share}/${directories[number % directories.length]}`;
  const [first] = fs.readdirSync(directory);
  if (kind === 'file') plant([`new-${names++}`], directory);
  else if (kind === 'directory' || first === undefined) plant([`new-${names++}/f`], directory);
  else if (kind === 'remove') fs.rmSync(`${directory}/${first}`, { recursive: true });
  else fs.renameSync(`${directory}/${first}`, `${directory}/moved-${names++}`);
}

/** A share that is mounted at `root` each night, with a second mount inside it, and the indexes of it. */
class Site {
  share = plant([...grid(6, 2), 'inner/below/covered']);
  inner = plant(['below/mounted', 'f']);
  root = emptyDirectory();
  store = emptyDirectory();
  file = `${this.store}/today`;
  previous = `${this.store}/yesterday`;

  /** The command, on the host and with the mounts of this night. */
  on({ mishap, isInContainer, host, isInnerMounted }, command) {
    const steps = [
      `echo ${host} >/proc/sys/kernel/hostname`,
      mishap !== 'no share' && `mount --bind ${this.share} ${this.root}`,
      mishap !== 'no share' && isInnerMounted && `mount --bind ${this.inner} ${this.root}/inner`,
      'exec "$@"',
    ];
    const container = isInContainer ? ['-pf', '--kill-child', '--mount-proc'] : [];
    return ['unshare', '-mu', ...container, 'sh', '-c', steps.filter(Boolean).join(' && '), 'sh', ...command];
  }

  writer(night, ...flags) {
    const files = ['-o', this.file, '--previous', this.previous, '--if-complete'];
    return this.on(night, [
      node,
      cliPath,
      'index',
      this.root,
      ...files,
      ...(night.resume ? ['--resume'] : []),
      ...flags,
    ]);
  }

  partial(ending) {
    const names = fs.existsSync(`${this.file}.partial`) ? fs.readdirSync(`${this.file}.partial`) : [];
    return names.filter((name) => name.endsWith(ending)).map((name) => `${this.file}.partial/${name}`);
  }

  /** Kills a slow writer once it has made a file with this ending. */
  async kill(command, ending) {
    const earlier = this.partial(ending);
    const running = start([...command, '--max-directories-per-second', '4']);
    const hasEnded = () => running.child.exitCode !== null;
    await until(() => hasEnded() || this.partial(ending).some((path) => !earlier.includes(path)), 'it has begun');
    running.child.kill('SIGKILL');
    return running.done;
  }

  damage(ending) {
    for (const path of this.partial(ending)) fs.writeFileSync(path, fs.readFileSync(path).reverse());
  }

  /** Gives the results of the writers whose exit status counts. */
  async play(night, flags) {
    const command = this.writer(night, ...flags);
    if (night.mishap === 'twice') return Promise.all([run(command), run(command)]);
    if (night.mishap === 'kill early') return [await this.kill(command, '.data')];
    if (!night.mishap.startsWith('kill')) return [await run(command)];
    const killed = await this.kill(command, '.state');
    this.damage(night.damage);
    return [night.mishap === 'kill' ? killed : await run([...command, '--resume'])];
  }

  async contents() {
    const pathsIn = (from) => (fs.existsSync(from) ? scannedPaths(this.root, { from }) : undefined);
    return { today: await pathsIn(this.file), yesterday: await pathsIn(this.previous) };
  }
}

needs('mounts')(
  'after every night, the index equals find, or the status was not 0 and the last good indexes still open whole',
  async () => {
    const calm = { edits: [], mishap: 'none', host: 'alpha', isInnerMounted: true };
    const seen = new Set();
    const sites = process.env.SLOW_TESTS ? 8 : 2;
    await property(sites, fc.boolean(), fc.array(nights, { minLength: 5, maxLength: 7 }), async (stat, list) => {
      const site = new Site();
      const flags = stat ? [] : ['--no-stat'];
      for (const night of [calm, ...list]) {
        for (const each of night.edits) edit(site.share, each);
        const [before, dusk] = [await site.contents(), new Date()];
        const results = await site.play(night, flags);
        const mayFail = ['kill', 'kill early', 'no share'].includes(night.mishap);
        if (!mayFail) for (const { status, stderr } of results) expect(status, stderr).toBe(0);
        if (results[0].status !== 0) {
          expect(await site.contents()).toEqual(before);
          seen.add('failure');
          continue;
        }
        if (night.mishap !== 'twice') expect((await site.contents()).yesterday).toEqual(before.today);
        // An index that went on from an earlier night's checkpoint has that night's date, and the next is fresh.
        if ((await readIndexInfo(site.file)).startedAt < dusk) {
          expect(night.resume).toBe(true);
          expect(await run(site.writer(night, ...flags))).toMatchObject({ status: 0 });
        }
        const found = await run(site.on(night, ['find', site.root, '-mindepth', '1']));
        expect((await site.contents()).today).toEqual(lines(found.stdout).sort());
        expect(lines(found.stdout).length).toBeGreaterThan(0);
        expect(fs.readdirSync(site.store).filter((name) => !['today', 'yesterday'].includes(name))).toEqual([]);
        seen.add('success');
      }
    });
    expect([...seen]).toEqual(expect.arrayContaining(['failure', 'success']));
  },
  900_000,
);
