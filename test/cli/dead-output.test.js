import { expect } from 'vitest';
import { realnfs, slow } from '../support/rigs.js';
import { cliPath, lines, node } from '../support/run.js';
import { emptyDirectory, grid, plant } from '../support/trees.js';

/**
 * How far each command gets while the mount is dead. When a process exits, Linux waits for the server to take what
 * the process has written, and no signal ends that wait. A page is not written until its walk is over.
 */
const COMMANDS = {
  'list -o': /^(ended|exiting)$/,
  'report --html': /^ended$/,
  'report --ncdu': /^(ended|exiting)$/,
  'index -o': /^(ended|exiting)$/,
};

slow('realnfs')(
  'one Ctrl-C stops a command whose output is on a mount that has died, and the old file stays',
  async () => {
    const tree = plant(grid(20, 2));
    const starts = Object.keys(COMMANDS).map(
      (command, at) => `mkdir $NFS_MOUNT/${at}; echo old >$NFS_MOUNT/${at}/f
        ${node} ${cliPath} ${command} $NFS_MOUNT/${at}/f ${tree} --max-directories-per-second 1 >/dev/null & pids[${at}]=$!
        until [ -n "$(find $NFS_EXPORT/${at} -type f ! -name f)" ]; do sleep 0.2; done`,
    );
    // With job control, a background job does not ignore SIGINT.
    const script = `set -m
      stateOf() {
        if [ ! -e /proc/$1 ]; then echo ended
        elif grep -qs '^State:.Z' /proc/$1/status || grep -qs do_exit /proc/$1/stack; then echo exiting
        else echo running; fi
      }
      ${starts.join('\n')}
      sleep 5; nfs-cut; sleep 4; kill -INT \${pids[@]}
      for pid in \${pids[@]}; do
        for try in $(seq 30); do [ $(stateOf $pid) = running ] || break; sleep 1; done
      done
      sleep 3
      for pid in \${pids[@]}; do stateOf $pid; done
      nfs-mend
      for at in \${!pids[@]}; do wait \${pids[at]}; echo $? $(cat $NFS_EXPORT/$at/f); done`;
    const { stdout } = await realnfs(emptyDirectory(), 'vers=3', script);
    const states = Object.values(COMMANDS);
    expect(lines(stdout)).toEqual([
      ...states.map((state) => expect.stringMatching(state)),
      ...states.map(() => '130 old'),
    ]);
  },
  900_000,
);
