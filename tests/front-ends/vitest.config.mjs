import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['tests/front-ends/*.test.ts'],
    globalSetup: 'tests/support/setup-templates.ts',
    pool: 'forks',
    // Each packs the package into the same folder.
    fileParallelism: false,
    testTimeout: 120_000,
    hookTimeout: 600_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 100 } },
  },
});
