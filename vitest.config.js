import { defineConfig } from 'vitest/config';

/** These files take long as a whole. Other files mark their long tests with `slow`. */
const SLOW_FILES = ['accounts', 'cluster', 'hosts', 'index-nights', 'inventory', 'odd-servers', 'readers'];
const wantsSlow = process.env.SLOW_TESTS || process.env.ALL_NFS_TESTS;

export default defineConfig({
  test: {
    include: ['test/*.test.js'],
    exclude: wantsSlow ? [] : SLOW_FILES.map((name) => `test/${name}.test.js`),
    globalSetup: 'test/support/setup.js',
    setupFiles: 'test/support/clean-up.js',
    // Many tests wait for a timeout or a slow mount, so more files run at once than there are cores.
    maxWorkers: 4,
    // Generous, since a time-out here only catches a hang; speed is the benchmark's business.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Worker threads and the helper load the built files, so the tests use those too, untransformed.
    server: { deps: { external: [/\/(build|dist)\//] } },
  },
});
