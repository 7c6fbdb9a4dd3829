import { defineConfig } from 'vitest/config';

const fileOf = (name) => `test/${name}.test.js`;

/** These files take long as a whole. Other files mark their long tests with `slow`. */
const SLOW_FILES = [
  'cli/account-names',
  'cli/destinations',
  'cli/inventory',
  'cli/inventory-readers',
  'cluster/cluster',
  'index/nightly-runs',
  'network/odd-servers',
  'packaging/embedding',
  'report/page',
].map(fileOf);
const wantsSlow = process.env.SLOW_TESTS || process.env.ALL_NFS_TESTS;

/**
 * This file counts the requests of a direct walk under emulation, so it runs alone, after the others. Beside them the
 * walk can take over a minute. Its file handles then expire, and each costs a request to look up again.
 */
const RUNS_ALONE = fileOf('direct/linux-server');

const settings = {
  setupFiles: 'test/support/clean-up.js',
  // Many tests wait for a timeout or a slow mount, so more files run at once than there are cores.
  maxWorkers: 4,
  // Generous, since a time-out here only catches a hang; speed is the benchmark's business.
  testTimeout: 180_000,
  hookTimeout: 180_000,
  // Worker threads and the helper load the built files, so the tests use those too, untransformed.
  server: { deps: { external: [/\/(build|dist)\//] } },
};

const together = {
  name: 'together',
  include: [fileOf('*/*')],
  exclude: [RUNS_ALONE, ...(wantsSlow ? [] : SLOW_FILES)],
};
const alone = { name: 'alone', include: [RUNS_ALONE] };

export default defineConfig({
  test: {
    globalSetup: 'test/support/setup.js',
    projects: [together, alone].map((group, groupOrder) => ({
      test: { ...settings, ...group, sequence: { groupOrder } },
    })),
  },
});
