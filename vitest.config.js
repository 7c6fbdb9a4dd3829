import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/*.test.js'],
    globalSetup: 'test/support/setup.js',
    // Many tests wait for a timeout or a slow mount, so more files run at once than there are cores.
    maxWorkers: 4,
    // Generous, since a time-out here only catches a hang; speed is the benchmark's business.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Worker threads and the helper load the built files, so the tests use those too, untransformed.
    server: { deps: { external: [/\/(build|dist)\//] } },
  },
});
