import { availableParallelism } from 'node:os';
import path from 'node:path';

import { defineConfig } from 'vitest/config';

import { SHORT_LIVED } from './tests/support/processes.mjs';
import { isInstalled, reportSkipped } from './tests/support/programs.mjs';

const integration = (...names) => names.map((name) => `tests/integration/${name}.test.ts`);
const DEFAULT_STORE = 'tests/instances/default-store.test.ts';
/** `npm run test:all` adds these. They repeat a test on one more database or store, or start many processes. */
const withAll = (...files) => (process.env.TEST_ALL ? files : []);

const ON_EVERY_DATABASE = [
  ...integration(
    'content/writes-invalidate',
    'content/harmless-writes',
    'content/unseen-effects',
    'stores/database-store',
  ),
  'tests/twin/statements.test.ts',
  ...withAll(
    DEFAULT_STORE,
    ...integration('content/!(failed-watch-proof)', 'stores/small-pools'),
    'tests/twin/queries.test.ts',
  ),
];
const ON_POSTGRES = [
  DEFAULT_STORE,
  ...integration('content/app-transactions', 'stores/small-pools', 'host/outside-pool', 'core/concurrent-misses'),
  'tests/postgres/own-schema.test.ts',
];
const ON_EVERY_STORE = [
  ...integration('core/fragments', 'http/rest-responses', 'http/front-lane'),
  ...withAll(...integration('content/writes-invalidate', 'content/source-flags', 'operations/invalidate-route')),
];

const PROJECTS = [
  { name: 'unit', include: ['tests/unit/**/*.test.ts'] },
  { name: 'sqlite', include: [...integration('*/*'), DEFAULT_STORE] },
  { name: 'twin', include: ['tests/twin/*.test.ts'] },
  {
    name: 'redis',
    include: [...ON_EVERY_STORE, 'tests/redis/*.test.ts'],
    needs: ['redis-server'],
    env: { TEST_STORE: 'redis' },
  },
  {
    name: 'postgres',
    include: [...ON_EVERY_DATABASE, ...ON_POSTGRES],
    needs: ['postgres'],
    env: { TEST_DATABASE: 'postgres' },
  },
  {
    name: process.env.MYSQLD ? 'mysql' : 'mariadb',
    include: ON_EVERY_DATABASE,
    needs: ['mariadbd'],
    env: { TEST_DATABASE: 'mysql' },
  },
  {
    name: 'instances',
    include: [
      'tests/instances/!(default-store|deploys|shared-store).test.ts',
      ...withAll('tests/instances/{deploys,shared-store}.test.ts'),
    ],
    needs: ['postgres', 'redis-server', 'pgbouncer'],
    env: { TEST_DATABASE: 'postgres' },
  },
  { name: 'varnish', include: ['tests/servers/varnish.test.ts'], needs: ['varnishd'] },
  { name: 'nginx', include: ['tests/servers/nginx.test.ts'], needs: ['nginx'] },
  { name: 'apache', include: ['tests/servers/apache.test.ts'], needs: ['apache2'] },
  { name: 'browser', include: ['tests/browser/*.test.ts'], needs: ['chromium'] },
];

function canRun({ name, needs = [] }) {
  const missing = needs.filter((program) => !isInstalled(program));
  if (missing.length > 0) reportSkipped(`the ${name} tests`, missing);
  return missing.length === 0;
}

// From version 22 on, Node keeps compiled modules there for the next boot.
process.env.NODE_COMPILE_CACHE ??= path.resolve('.tmp/compile-cache');

export default defineConfig({
  test: {
    // One more than there are cores, since many tests wait for a lease, a timer or a server.
    maxWorkers: Math.min(availableParallelism() + 1, 6),
    poolOptions: { forks: { execArgv: SHORT_LIVED } },
    globalSetup: 'tests/support/setup-templates.ts',
    // Strapi's own schema sync makes knex say this for each table on MySQL.
    onConsoleLog: (text) => !text.includes('Transaction was implicitly committed'),
    projects: PROJECTS.filter(canRun).map(({ name, include, env }) => ({
      test: {
        name,
        include,
        env,
        // Strapi is a global, so each file boots its own in a process of its own.
        pool: 'forks',
        globalSetup: env?.TEST_DATABASE && `tests/support/setup-${env.TEST_DATABASE}.ts`,
        testTimeout: 120_000,
        hookTimeout: 600_000,
        expect: { requireAssertions: name !== 'unit' && name !== 'redis', poll: { timeout: 30_000, interval: 20 } },
      },
    })),
  },
});
