import { defineConfig } from 'vitest/config';

const SYSTEM = 'test/**/*.system.test.js';
const IGNORED = '**/node_modules/**';

export default defineConfig({
  test: {
    coverage: { include: ['src/**'] },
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
