/** One table of destinations, for every command that writes a file, as root and as an ordinary user. */
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { readIndexInfo } from '../../dist/index.js';
import { sql } from '../support/oracles.js';
import { needs, slow } from '../support/rigs.js';
import { cli, lines, node, run, stagedPackage } from '../support/run.js';
import { emptyDirectory, grid, plant } from '../support/trees.js';

const RIGS = ['root', 'mounts', 'acl', 'strace'];
const [quickTest, slowTest] = [needs(...RIGS), slow(...RIGS)];
const [USER, TEAM, STRANGER] = [61_001, 61_000, 61_002];
const tree = plant(grid(3, 2));
const locked = plant(['a', 'locked/b']);
fs.chmodSync(`${locked}/locked`, 0);
const index = `${emptyDirectory()}/index`;
await cli(['index', tree, '-o', index]);
fs.chmodSync(index, 0o644);

const text = (path) => fs.readFileSync(path, 'utf8');
const rowsOf = async (reader, path) => Number((await sql(`select count(*) from ${reader}('${path}')`))[0][0]);

/** Each command ends with the flag for its output. `isWhole` tells whether a file holds the result for `tree`. */
const COMMANDS = {
  list: { words: 'list $TREE -o', isWhole: (path) => lines(text(path)).length === 30 },
  csv: { words: 'list $TREE --format csv -o', isWhole: async (path) => (await rowsOf('read_csv', path)) === 30 },
  parquet: {
    words: 'list $TREE --format parquet -o',
    isWhole: async (path) => (await rowsOf('read_parquet', path)) === 30,
  },
  glob: { words: 'glob "**" --cwd $TREE -o', isWhole: (path) => lines(text(path)).length === 18 },
  html: { words: 'report $TREE --html', isWhole: (path) => text(path).trimEnd().endsWith('</html>') },
  ncdu: { words: 'report $TREE --ncdu', isWhole: (path) => JSON.parse(text(path))[3].length === 4 },
  index: { words: 'index $TREE -o', seeks: true, isWhole: async (path) => (await readIndexInfo(path)).entries === 30 },
};

const USERS = { root: '', 'an ordinary user': `setpriv --reuid ${USER} --regid ${USER} --groups ${TEAM}` };

describe.each(Object.keys(USERS).flatMap((user) => Object.keys(COMMANDS).map((name) => [name, user])))(
  '%s, as %s',
  (name, user) => {
    const { words, seeks, isWhole } = COMMANDS[name];
    // These two stand for the formats that are streamed and those that are not.
    const test = name === 'list' || name === 'index' ? quickTest : slowTest;
    const isRoot = user === 'root';
    const me = isRoot ? 0 : USER;

    /** In `body`, `write FILE` runs the command, through `$WRAP` if that is set. The last exit status is given. */
    async function play(body) {
      const cwd = emptyDirectory();
      fs.chownSync(cwd, me, me);
      const script = `write() { $WRAP ${USERS[user]} '${node}' ${stagedPackage}/dist/cli.cjs ${words} "$@"; }
        as() { ${USERS[user]} "$@"; }
        umask 022; TREE=${tree}; ${body}`;
      const result = await run(['unshare', '-m', 'bash', '--norc', '-c', script], { cwd });
      const access = (file) => {
        const { uid, gid, mode } = fs.statSync(`${cwd}/${file}`);
        return `${uid}:${gid} ${(mode & 0o7777).toString(8)}`;
      };
      const acl = async (file) => (await run(['getfacl', '-cn', file], { cwd })).stdout;
      const holdsResult = (file) => isWhole(`${cwd}/${file}`);
      const read = (file) => text(`${cwd}/${file}`);
      return { ...result, cwd, access, acl, holdsResult, read, names: fs.readdirSync(cwd).sort() };
    }
    const old = (owner, mode) => `echo old >f; chown ${owner} f; chmod ${mode} f;`;
    const failing = (calls, error) =>
      `WRAP="strace -f -qq --seccomp-bpf -o /dev/null -e ${calls} -e inject=${calls}:error=${error}"`;

    test('a new file follows the umask, except that an index is private', async () => {
      const { status, stderr, access, holdsResult, names } = await play('write f');
      expect([status, stderr, names, await holdsResult('f')]).toEqual([0, '', ['f'], true]);
      expect(access('f')).toBe(`${me}:${me} ${name === 'index' ? 600 : 644}`);
    });

    test('owner, group, mode and ACL stay, behind a link too', async () => {
      const { stderr, access, acl, holdsResult, names, cwd } = await play(
        `${old(`${USER}:${TEAM}`, 600)} setfacl -m u:${STRANGER}:r f; ln -s f link; write link`,
      );
      expect([stderr, names, await holdsResult('f')]).toEqual(['', ['f', 'link'], true]);
      expect([access('f'), fs.readlinkSync(`${cwd}/link`)]).toEqual([`${USER}:${TEAM} 640`, 'f']);
      expect(await acl('f')).toBe(`user::rw-\nuser:${STRANGER}:r--\ngroup::---\nmask::r--\nother::---\n\n`);
    });

    test("the directory's default ACL does not open a file that was closed", async () => {
      const { acl } = await play(`${old(`${USER}:${TEAM}`, 640)} setfacl -dm u:${STRANGER}:r .; write f`);
      expect(await acl('f')).toBe('user::rw-\ngroup::r--\nother::---\n\n');
    });

    test("a stranger's file keeps its access or gets less, with a warning", async () => {
      const { status, stderr, access, holdsResult } = await play(`${old(`${STRANGER}:${STRANGER}`, 640)} write f`);
      expect([status, await holdsResult('f')]).toEqual([0, true]);
      expect(access('f')).toBe(isRoot ? `${STRANGER}:${STRANGER} 640` : `${USER}:${USER} 600`);
      expect(stderr).toMatch(isRoot ? /^$/ : /'f' is written, but its group is no longer .* owner is no longer/);
    });

    test('where chmod is refused, the file is written with a warning', async () => {
      const { status, stderr, holdsResult, names } = await play(
        `${old(me, 644)} ${failing('fchmod', 'EPERM')}; write f`,
      );
      expect([status, names, await holdsResult('f')]).toEqual([0, ['f'], true]);
      expect(stderr).toContain('644 could not be set');
    });

    test('a descriptor is written to and never replaced, or is refused', async () => {
      const { status, stderr, read, cwd, holdsResult } = await play(
        `(echo a; write /dev/stdout; s=$?; echo b; exit $s) >>log; s=$?; write /dev/fd/7 7>seven >/dev/null; exit $s`,
      );
      const log = fs.readFileSync(`${cwd}/log`);
      expect([status, `${log.subarray(0, 2)}`, `${log.subarray(-2)}`]).toEqual([seeks ? 1 : 0, 'a\n', 'b\n']);
      if (seeks)
        return expect([read('log'), stderr]).toEqual(['a\nb\n', expect.stringContaining('pipe or a descriptor')]);
      fs.writeFileSync(`${cwd}/middle`, log.subarray(2, -2));
      expect([await holdsResult('middle'), await holdsResult('seven')]).toEqual([true, true]);
    });

    test('a descriptor that was not passed is refused', async () => {
      const { stdout } = await play('for fd in 4 5 7 12 99; do write /dev/fd/$fd 2>/dev/null; echo $?; done');
      expect(stdout).toBe('1\n'.repeat(5));
    });

    test('a pipe, a device and - are written to and never replaced, or are refused', async () => {
      const { stdout, cwd, holdsResult, names } = await play(
        `mkfifo -m 666 fifo; mknod -m 666 null c 1 3; cat fifo >got & exec 5>fifo
         write fifo >/dev/null; echo $?; exec 5>&-; wait; write null >/dev/null; echo $?; write - >dash`,
      );
      expect([stdout, names]).toEqual([seeks ? '1\n1\n' : '0\n0\n', ['dash', 'fifo', 'got', 'null']]);
      expect([fs.statSync(`${cwd}/fifo`).isFIFO(), fs.statSync(`${cwd}/null`).isCharacterDevice()]).toEqual([
        true,
        true,
      ]);
      for (const file of ['got', 'dash'])
        expect(seeks ? fs.statSync(`${cwd}/${file}`).size === 0 : await holdsResult(file)).toBe(true);
    });

    test('what cannot be written is found before the walk', async () => {
      const refusals = {
        mounted: /mounted by itself/,
        'missing/f': /no such file/,
        directory: /not a regular file/,
        'read-only/f': /read-only/,
        loop: /ELOOP/,
        ...(!isRoot && { 'closed/f': /permission denied/, 'sticky/f': /sticky/ }),
      };
      // The walk would take a quarter of an hour.
      const { stdout, stderr, read } = await play(
        `echo old >source; touch mounted; mount --bind source mounted; ln -s loop loop
         mkdir directory read-only closed; mount -t tmpfs -o ro none read-only; mkdir -m 1777 sticky; touch sticky/f
         for f in ${Object.keys(refusals).join(' ')}; do write $f --max-directories-per-second 0.01; echo $?; done`,
      );
      expect([lines(stdout), read('source')]).toEqual([Object.keys(refusals).map(() => '1'), 'old\n']);
      expect(lines(stderr)).toEqual(Object.values(refusals).map((reason) => expect.stringMatching(reason)));
    });

    test('a finished result that cannot take its place is kept and named', async () => {
      const { status, stderr, holdsResult, names, read } = await play(
        `${old(me, 644)} touch busy; write f --max-directories-per-second 10 &
         until ls -A | grep -q 'tmp$\\|partial$'; do sleep 0.01; done; mount --bind busy f; wait $!`,
      );
      const kept = /kept as '.*?(f\.kept-\w+)'/.exec(stderr)[1];
      expect([status, read('f'), names, await holdsResult(kept)]).toEqual([1, 'old\n', ['busy', 'f', kept], true]);
    });

    test('a full disk leaves the old file', async () => {
      const { stdout, stderr } = await play(
        `mkdir disk; mount -t tmpfs -o size=4k none disk; echo old >disk/f; chown ${me} disk/f
         write disk/f >/dev/null; echo $?; ls -A disk; cat disk/f`,
      );
      expect([stdout, stderr]).toEqual(['1\nf\nold\n', expect.stringMatching(/cannot write 'disk\/f'.*no space left/)]);
    });

    test('the next run removes what a killed one left', async () => {
      const { names, holdsResult } = await play(
        `WRAP=exec write f --max-directories-per-second 0.01 &
         until [ -n "$(find . -type f)" ]; do sleep 0.01; done; kill -KILL $!; wait; write f`,
      );
      expect([names, await holdsResult('f')]).toEqual([['f'], true]);
    });

    test('--if-complete keeps the old file when something cannot be read', async () => {
      const { stdout, stderr, read, holdsResult, names } = await play(
        `${old(me, 644)} write good --if-complete >/dev/null; echo $?
         ${isRoot ? 'WRAP="setpriv --bounding-set -dac_override,-dac_read_search";' : ''}
         TREE=${locked}; write f --if-complete >/dev/null; echo $?`,
      );
      expect([stdout, read('f'), names, await holdsResult('good')]).toEqual(['0\n1\n', 'old\n', ['f', 'good'], true]);
      expect(stderr).toContain("the result is incomplete, so 'f' was not written");
    });

    if (name === 'index') return;
    test('an output that is the index being read is refused', async () => {
      const { status, stderr, cwd } = await play(`as cp ${index} i; ln -s i link; write link --from i`);
      expect([status, stderr]).toEqual([2, expect.stringContaining("would overwrite 'i'")]);
      expect(fs.readFileSync(`${cwd}/i`)).toEqual(fs.readFileSync(index));
    });
  },
);
