/** One NFS-Ganesha for a whole test file, and commands that run beside it. */
import fs from 'node:fs';
import { afterAll } from 'vitest';
import { checkout, node, run, start, until } from './run.js';
import { emptyDirectory, plant } from './trees.js';

const USERNFS = `${checkout}/test/rigs/usernfs`;
const MOUNT = '/run/mount';

/** Root may read everything, so some tests run as another user. */
export const AS_NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--groups=7,100'];

/** The server starts when it is first used. */
export function ganesha(exportOptions = '') {
  const exported = emptyDirectory();
  let rig;
  let lastPort = 2049;
  afterAll(() => {
    rig?.child.stdin.end();
    return rig?.done;
  });

  async function enter() {
    rig ??= start([USERNFS, '-x', exportOptions, exported, 'cat /run/table; echo ready; cat'], { input: null });
    await until(() => rig.stdout.endsWith('ready\n') || rig.child.exitCode !== null, 'usernfs is ready');
    if (rig.child.exitCode !== null) throw new Error(`usernfs did not start: ${rig.stderr}`);
    const spaces = `/proc/${rig.child.pid}/ns`;
    return ['nsenter', `--net=${spaces}/net`, `--mount=${spaces}/mnt`, `--pid=${spaces}/pid_for_children`];
  }

  function tableFor(version, options) {
    const source = version === '3' ? `nfs 127.0.0.1:${exported}` : 'nfs4 127.0.0.1:/tree';
    const all = `ro,vers=${version},rsize=1048576,proto=tcp,sec=sys,addr=127.0.0.1,${options}`;
    const file = `${emptyDirectory()}/mountinfo`;
    fs.writeFileSync(file, rig.stdout.replace(/ - nfs4 127\.0\.0\.1:\/tree .*/, ` - ${source} ${all}`));
    return file;
  }

  /** Runs a command whose mount table shows the export with these options. Of two equal options, the later counts. */
  async function mounted(version, command, options = '', before = []) {
    const prefix = await enter();
    const withTable = ['sh', '-c', 'mount -n --bind "$0" /proc/$$/mountinfo && exec "$@"', tableFor(version, options)];
    return run([...prefix, ...before, ...withTable, ...command]);
  }

  return {
    exported,
    mounted,
    /** Plants a tree, and gives its path on the server's disk and in the mount. */
    plant(lines) {
      const disk = fs.mkdtempSync(`${exported}/t-`);
      fs.chmodSync(disk, 0o755);
      return { disk: plant(lines, disk), root: disk.replace(exported, MOUNT) };
    },
    /** As `mounted`, through the proxy. The result's `seen` is the proxy's report. */
    async proxied(version, fault, command, options = '') {
      const report = `${emptyDirectory()}/seen.json`;
      const port = String(++lastPort);
      const proxy = [node, `${checkout}/test/support/nfs-proxy.js`, port, fault, report];
      const result = await mounted(version, command, `port=${port},${options}`, proxy);
      if (!fs.existsSync(report)) throw new Error(`the proxy failed: ${result.stderr}`);
      return { ...result, seen: JSON.parse(fs.readFileSync(report, 'utf8')) };
    },
  };
}
