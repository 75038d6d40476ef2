// One Strapi for the benchmark. The parent sends `{ command, argument }` for what must be timed inside the process.
const { Session } = require('node:inspector/promises');

const { addMiddlewares, createPage } = require('./site.cjs');

const ARTICLE = 'api::article.article';
const { BENCH_LOG_LEVEL, BENCH_REALISTIC } = process.env;

const strapi = require('@strapi/strapi').createStrapi({ serveAdminPanel: false });
const cache = () => strapi.plugin('cache-flag').service('cache');
const articles = () => strapi.documents(ARTICLE);

async function milliseconds(action) {
  const start = performance.now();
  await action();
  return performance.now() - start;
}

let statements;
let runs;
let profiler;

const commands = {
  ...require('./write-commands.cjs')(strapi),

  async seed(count) {
    const populate = { author: true, category: true, tags: true, cover: true };
    const { author, category, tags, cover } = await articles().findFirst({ filters: { slug: 'comet' }, populate });
    const ids = [];
    for (let index = 0; index < count; index += 1) {
      const data = {
        title: '0',
        slug: `story-${index}`,
        body: 'All the news that fits. '.repeat(30),
        author: author.documentId,
        category: category.documentId,
        tags: [tags[0].documentId],
        cover: cover.id,
        seo: { description: 'A story.' },
        blocks: [{ __component: 'blocks.quote', text: 'Look up.' }],
      };
      ids.push((await articles().create({ data, status: 'published' })).documentId);
    }
    const token = await strapi
      .service('admin::api-token')
      .create({ name: 'bench', type: 'full-access', lifespan: null });
    return { ids, page: await createPage(strapi, { author, category, cover }), token: token.accessKey };
  },

  runs: () => runs,

  addDocumentMiddleware: () => void strapi.documents.use((_, next) => next()),

  /** Microseconds of processor time so far. */
  cpu: () => process.cpuUsage().user + process.cpuUsage().system,

  /** The first call starts a CPU profile, and the second returns it. */
  async profile() {
    if (profiler) {
      const { profile } = await profiler.post('Profiler.stop');
      profiler = void profiler.disconnect();
      return profile;
    }
    profiler = new Session();
    profiler.connect();
    await profiler.post('Profiler.enable');
    return profiler.post('Profiler.start');
  },

  publish: (documentId) => milliseconds(() => articles().publish({ documentId })),

  /** Single statements, which are the writes on which a wait weighs most. */
  updates: (count) =>
    milliseconds(async () => {
      const where = { slug: 'story-1' };
      for (let rating = 0; rating < count; rating += 1)
        await strapi.db.query(ARTICLE).updateMany({ where, data: { rating } });
    }),

  publishAll: (documentIds) =>
    milliseconds(async () => {
      for (const documentId of documentIds) await articles().publish({ documentId });
    }),

  /** How many statements this process has sent since the first such call, on any connection. */
  statements() {
    const driver =
      strapi.db.dialect.client === 'sqlite' ? [require('better-sqlite3'), 'prepare'] : [require('pg').Client, 'query'];
    const [{ prototype }, method] = driver;
    if (statements === undefined) {
      const send = prototype[method];
      statements = 0;
      prototype[method] = function (...args) {
        statements += 1;
        return send.apply(this, args);
      };
    }
    return statements;
  },

  invalidateAll: () => milliseconds(() => cache().invalidateAll()),

  /** Caches fragments with distinct keys and flags, and with `stamps` invalidates as many other flags. */
  async fill({ from, to, stamps = false }) {
    for (let start = from; start < to; start += 100) {
      const numbers = Array.from({ length: 100 }, (_, offset) => start + offset);
      await Promise.all(
        numbers.map((n) => cache().fragment({ key: [n], flags: ['news', `item:${n}`] }, () => `${n}`.padEnd(500))),
      );
      if (stamps) await cache().invalidate(numbers.map((n) => `other:${n}`));
      await new Promise(setImmediate);
    }
  },

  async memory() {
    for (let round = 0; round < 2; round += 1)
      await new Promise((resolve) => setTimeout(resolve, 200, globalThis.gc()));
    const { rss, heapUsed, external } = process.memoryUsage();
    return { rss, live: heapUsed + external };
  },
};

strapi.log.level = BENCH_LOG_LEVEL;
process.on('message', async ({ command, argument }) => process.send({ result: await commands[command](argument) }));

async function start() {
  await strapi.register();
  if (BENCH_REALISTIC) runs = addMiddlewares(strapi);
  await strapi.bootstrap();
  strapi.isLoaded = true;
  await strapi.listen();
  process.send({ result: 'ready' });
}
start();
