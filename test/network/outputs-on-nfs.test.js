/** Every kind of output, written over an older file on real NFS. */
import { expect } from 'vitest';
import { realnfs, slow } from '../support/rigs.js';
import { lines, node, stagedPackage } from '../support/run.js';
import { plant } from '../support/trees.js';

const TIMEOUT_MS = 900_000;
const [USER, TEAM, OTHER_TEAM, READER, NOBODY] = [61_001, 61_000, 61_003, 61_002, 65_534];

const OUTPUTS = {
  text: 'list tree -o',
  csv: 'list tree --format csv -o',
  json: 'list tree --json -o',
  parquet: 'list tree --format parquet -o',
  html: 'report tree --html',
  ncdu: 'report tree --ncdu',
};

/** The old file's owner and mode, and what the new one has. Root is squashed, so it writes as nobody. */
const CASES = [
  ...Object.keys(OUTPUTS).flatMap((kind) => [
    { kind, writer: 'user', before: `${USER}:${OTHER_TEAM} 644`, after: `${USER}:${USER} 644`, isRead: true },
    { kind, writer: 'root', before: '0:0 644', after: `${NOBODY}:${NOBODY} 644`, isRead: true },
  ]),
  { kind: 'text', writer: 'user', before: `${USER}:${TEAM} 640`, after: `${USER}:${TEAM} 640`, isRead: true },
  { kind: 'text', writer: 'user', before: `${USER}:${OTHER_TEAM} 664`, after: `${USER}:${USER} 644`, isRead: true },
  { kind: 'text', writer: 'user', before: `${USER}:${OTHER_TEAM} 640`, after: `${USER}:${USER} 600`, isRead: false },
];

const PRELUDE = `
  user() { setpriv --reuid ${USER} --regid ${USER} --groups ${TEAM} "$@"; }
  root() { "$@"; }
  reader() { setpriv --reuid ${READER} --regid ${READER} --groups ${TEAM} "$@"; }
  renames() { awk '$1 == "RENAME:" { print $2 }' /proc/self/mountstats; }
  chmod 777 $NFS_EXPORT/out`;

function stepOf({ kind, writer, before }, at) {
  const [owner, mode] = before.split(' ');
  const [onServer, file] = [`$NFS_EXPORT/out/${at}`, `out/${at}`];
  return `echo old >${onServer}; chown ${owner} ${onServer}; chmod ${mode} ${onServer}; count=$(renames)
    ${writer} '${node}' ${stagedPackage}/dist/cli.cjs ${OUTPUTS[kind]} ${file} >/dev/null
    echo $? $(($(renames) - count)) $(stat -c '%u:%g %a' ${onServer}) $(reader grep -qavx old ${file} 2>/dev/null && echo read)`;
}

for (const version of ['3', '4.1']) {
  slow('realnfs')(
    `NFSv${version}: each output takes one rename, and whoever could read the old file can read the new one`,
    async () => {
      const script = [PRELUDE, 'cd $NFS_MOUNT', ...CASES.map(stepOf), 'ls -A $NFS_EXPORT/out | wc -l'].join('\n');
      const tree = plant(['tree/f = 5000', 'out/']);
      const { stdout, stderr } = await realnfs(tree, `vers=${version}`, script, '6.12', ['-x', 'root_squash,insecure']);
      expect(lines(stdout), stderr).toEqual([
        ...CASES.map(({ after, isRead }) => `0 1 ${after}${isRead ? ' read' : ''}`),
        `${CASES.length}`,
      ]);
      expect(stderr).not.toContain('ACL');
    },
    TIMEOUT_MS,
  );
}
