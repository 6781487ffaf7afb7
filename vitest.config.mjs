import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const SYSTEM = 'test/**/*.system.test.js';
const IGNORED = '**/node_modules/**';

export default defineConfig({
  test: {
    coverage: { include: ['src/**'] },
    // Much of a test's time is spent waiting for a server, so even two cores are best shared by two.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    testTimeout: 60_000,
    hookTimeout: 120_000,
    projects: [
      // Against src/, with nothing but node_modules.
      { extends: true, test: { name: 'unit', include: ['test/**/*.test.js'], exclude: [SYSTEM, IGNORED] } },
      // With the built files, other runtimes, a browser, PostgreSQL or Redis.
      {
        extends: true,
        test: {
          name: 'system',
          include: [SYSTEM],
          exclude: [IGNORED],
          globalSetup: 'test/support/setup.js',
          testTimeout: 180_000,
        },
      },
    ],
  },
});
