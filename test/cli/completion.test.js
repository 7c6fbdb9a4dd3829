/** The completion scripts, in their own shells. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { needs } from '../support/rigs.js';
import { cli, run } from '../support/run.js';
import { emptyDirectory, plant } from '../support/trees.js';

const cwd = plant(['some.index', 'subdirectory/']);

/** What is typed, and the word that a tab makes of its end. */
const CASES = [
  ['rep', 'report'],
  ['list --gitig', '--gitignore'],
  ['du --apparent', '--apparent-size'],
  ['list --sort mt', 'mtime'],
  ['glob --format=parq', '--format=parquet'],
  ['list --direct=r', '--direct=require'],
  ['list --from so', 'some.index'],
  ['glob --cwd s', 'subdirectory'],
  ['list -0 sub', 'subdirectory'],
  ['completion f', 'fish'],
];

async function scriptFor(shell) {
  const file = `${emptyDirectory()}/script`;
  fs.writeFileSync(file, (await cli(['completion', shell])).stdout);
  return file;
}

/** Types each case into an interactive shell, in which `widewalk` notes its last argument. zsh provides the terminal. */
async function completedIn(shell, setUp) {
  const log = `${emptyDirectory()}/log`;
  const typed = [
    `${setUp}; widewalk() { echo "\${@: -1}" >> ${log}; }`,
    ...CASES.map(([line]) => `widewalk ${line}\t`),
    'exit',
  ];
  const driver = `zmodload zsh/zpty; zpty shell ${shell}
    for line in "$@"; do zpty -r shell seen '*ready>*'; zpty -w shell "$line"; done
    while zpty -r shell seen; do :; done`;
  await run(['zsh', '-fc', driver, 'zsh', ...typed], {
    cwd,
    env: { PS1: 'ready>', TERM: 'dumb', HISTFILE: '/dev/null' },
  });
  return fs
    .readFileSync(log, 'utf8')
    .trim()
    .split('\n')
    .map((word) => word.replace(/\/$/, ''));
}

const WORDS = CASES.map(([, word]) => word);

needs('zsh')('bash completes commands, flags and values', async () => {
  expect(await completedIn('env PS1=ready\\\\\\> bash --norc -i', `source ${await scriptFor('bash')}`)).toEqual(WORDS);
});

needs('zsh')('zsh completes them', async () => {
  const setUp = `autoload compinit; compinit -D -u; source ${await scriptFor('zsh')}`;
  expect(await completedIn('env PS1=ready\\\\\\> zsh -fi', setUp)).toEqual(WORDS);
});

needs('fish')('fish completes them', async () => {
  const asks = CASES.map(([line]) => `complete -C 'widewalk ${line}' | head -1`);
  const { stdout, stderr } = await run(
    ['fish', '--no-config', '-c', [`source ${await scriptFor('fish')}`, ...asks].join('\n')],
    { cwd, env: { HOME: emptyDirectory() } },
  );
  expect([
    stderr,
    stdout
      .trim()
      .split('\n')
      .map((line) => line.replace(/\/?(\t.*)?$/, '')),
  ]).toEqual(['', WORDS]);
});

test('another shell is refused', async () => {
  expect(await cli(['completion', 'tcsh'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("bash, zsh, fish, not 'tcsh'"),
  });
});
