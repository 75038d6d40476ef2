/** What each folder of server/src may import, besides itself and contracts/. docs/architecture.md draws it. */
const LAYERS = {
  core: [],
  host: ['core', 'database'],
  database: ['core', 'host'],
  stores: ['core', 'host', 'database', 'config'],
  content: ['core', 'host', 'database'],
  http: ['core', 'host', 'config'],
  edge: ['core', 'host', 'database', 'content', 'http', 'config'],
  operations: ['core', 'content', 'http', 'edge', 'config'],
  insight: ['core', 'host', 'content', 'http', 'edge', 'operations', 'config'],
  config: ['core', 'content', 'stores', 'edge'],
  settings: ['core', 'host', 'database', 'content', 'http', 'config'],
  cli: ['core'],
  twig: ['core', 'host', 'services'],
  routes: ['controllers', 'twig'],
};

const ENTRY_POINTS = '^server/src/(?:(?:register|bootstrap|destroy)\\.ts|services/|controllers/)';

module.exports = {
  forbidden: [
    ...Object.entries(LAYERS).map(([layer, allowed]) => ({
      name: `layer-${layer}`,
      comment: `${layer}/ may import only ${[layer, ...allowed].join(', ')}.`,
      severity: 'error',
      from: { path: `^server/src/${layer}/` },
      to: { path: '^server/src/', pathNot: `^server/src/(?:${[layer, 'contracts', ...allowed].join('|')})/` },
    })),
    {
      name: 'core-knows-no-framework',
      severity: 'error',
      from: { path: '^server/src/core/' },
      to: { path: 'node_modules/(?:@strapi|@types/koa|koa|knex|ioredis)/' },
    },
    {
      name: 'only-the-watcher-sees-the-apps-connections',
      comment:
        "Code that works out dependencies and flags gets a Session, which reads on one of the plugin's own connections.",
      severity: 'error',
      from: { path: '^server/src/content/(?!watch/|index\\.ts)' },
      to: {
        path: '^server/src/(?:content/watch/|database/(?!(?:session|select-in)\\.ts)|host/(?!(?:knex/facts|strapi/metadata)\\.ts))|node_modules/knex/',
      },
    },
    {
      name: 'runtime-only-wires',
      comment: "Only Strapi's entry points may import the Runtime. Other code takes the parts that it uses.",
      severity: 'error',
      from: { pathNot: ENTRY_POINTS },
      to: { path: '^server/src/runtime\\.ts' },
    },
    {
      name: 'admin-imports-only-contracts',
      severity: 'error',
      from: { path: '^admin/' },
      to: { path: '^server/', pathNot: '^server/src/contracts/' },
    },
    {
      name: 'front-ends-need-no-strapi',
      severity: 'error',
      from: { path: '^packages/' },
      to: { path: '^(?:server|admin)/|node_modules/@strapi/' },
    },
    {
      name: 'the-core-entry-needs-no-framework',
      severity: 'error',
      from: { path: '^packages/next/src/(?:core/|astro|errors)' },
      to: { pathNot: '^packages/next/src/(?:core/|errors)|node_modules/standardwebhooks/' },
    },
    {
      name: 'no-circles-in-the-pipeline',
      comment: 'A request passes each step once, so no step may know of one that knows of it, not even by a type.',
      severity: 'error',
      from: { path: '^server/src/(?:http|host)/' },
      to: { path: '^server/src/(?:http|host)/', circular: true },
    },
    {
      name: 'no-circles',
      comment: 'A circle through a type alone is gone once the code is compiled.',
      severity: 'error',
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
    },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
  },
};
