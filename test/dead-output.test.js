import { expect } from 'vitest';
import { realnfs, slow } from './support/rigs.js';
import { cliPath, lines, node } from './support/run.js';
import { emptyDirectory, grid, plant } from './support/trees.js';

const COMMANDS = ['list -o', 'report --html', 'report --ncdu', 'index -o'];

slow('realnfs')(
  'one Ctrl-C ends a command whose output is on a mount that has died',
  async () => {
    const tree = plant(grid(20, 1));
    // With job control, a background job does not ignore SIGINT. It is killed after a minute if it is still there.
    const script = COMMANDS.map(
      (
        command,
        at,
      ) => `mkdir $NFS_MOUNT/${at}; ${node} ${cliPath} ${command} $NFS_MOUNT/${at}/f ${tree} --max-directories-per-second 1 & pid=$!
        until [ -n "$(find $NFS_EXPORT/${at} -type f)" ]; do sleep 0.2; done
        sleep 3; nfs-cut; sleep 4; kill -INT $pid; (sleep 60; kill -KILL $pid) >/dev/null 2>&1 &
        wait $pid; echo status $?; nfs-mend`,
    );
    const { stdout } = await realnfs(emptyDirectory(), 'vers=3', `set -m\n${script.join('\n')}`);
    expect(lines(stdout).filter((line) => line.startsWith('status'))).toEqual(COMMANDS.map(() => 'status 130'));
  },
  900_000,
);
