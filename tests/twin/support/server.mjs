/** One of the twins. It runs a case against itself over HTTP when asked, and sends back what it saw. */
import { createRequire } from 'node:module';

import { createKit } from './kit.mjs';

const { TWIN_CASES, TWIN_SETUP } = process.env;
const setup = JSON.parse(TWIN_SETUP);
const { default: cases, register } = await import(TWIN_CASES);

/** The app's code of the case that is running. */
const code = {};
const delegate = (name) => (ctx, next) => (code[name] ? code[name](ctx, next) : next());
const handler = (ctx, next) => code.handler(ctx, next);

const strapi = createRequire(import.meta.url)('@strapi/strapi').createStrapi({ serveAdminPanel: false });
const logs = [];
strapi.log.transports[0].log = ({ message }, done) => {
  logs.push(message);
  done();
};
// With this, Node throws for any body in answer to HEAD.
strapi.config.set('server.http.serverOptions', { rejectNonStandardBodyWrites: true });
await strapi.register();

if (setup.hasGlobalMiddleware) {
  strapi.get('middlewares').set('global::twin', () => delegate('global'));
  strapi.config.set('middlewares', [...strapi.config.get('middlewares'), 'global::twin']);
}
if (!setup.isStock) strapi.documents.use((context, next) => (code.documents ? code.documents(context, next) : next()));
strapi.get('policies').set('global::twin', async (ctx) => {
  await code.policy?.(ctx);
  return true;
});
strapi.server.router.use('/api/layered', delegate('layer'));
const middlewares = [delegate('middleware')];
const route = (name, config) => ({
  method: 'GET',
  path: `/${name}/:id`,
  handler,
  config: { cacheFlag: true, ...config },
});
strapi.server.routes({
  type: 'content-api',
  routes: [
    route('open', { auth: false }),
    route('counted', { auth: false }),
    route('uncached', { auth: false, cacheFlag: false }),
    route('layered', { auth: false }),
    route('guarded', { auth: false, middlewares }),
    route('policed', { auth: false, policies: ['global::twin'] }),
    route('authenticated', { auth: { scope: ['api::tag.tag.find'] }, middlewares }),
  ],
});
strapi.server.routes({
  type: 'admin',
  routes: [{ method: 'GET', path: '/admin/twin', handler, config: { auth: false } }],
});
await register?.(strapi, { route });
await strapi.bootstrap();
await strapi.db.query('api::tag.tag').createMany({ data: [{ name: 'second' }, { name: 'third' }] });
strapi.isLoaded = true;
await strapi.listen();

let runs = 0;
process.on('message', async ({ name, argument }) => {
  runs += 1;
  const kit = createKit({ strapi, code, logs, run: runs });
  const failure = await cases[name](kit, argument).catch((error) => error);
  await kit.end();
  process.send({ ...kit.results, failure: failure?.stack });
});
process.send('ready');
