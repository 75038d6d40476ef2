import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['tests/next/*.test.ts'],
    globalSetup: 'tests/support/setup-templates.ts',
    pool: 'forks',
    testTimeout: 120_000,
    hookTimeout: 600_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 100 } },
  },
});
