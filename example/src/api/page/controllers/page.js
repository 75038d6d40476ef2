const { createRequire } = require('node:module');
const path = require('node:path');

module.exports = ({ strapi }) => {
  let template;

  function load() {
    const Twig = require('twig');
    // An app that has installed the package writes require('strapi-plugin-cache-flag/twig').
    const { pathToPlugin } = strapi.config.get('enabledPlugins')['cache-flag'];
    const { registerCacheTags } = createRequire(path.join(pathToPlugin, 'index.js'))('strapi-plugin-cache-flag/twig');

    registerCacheTags(Twig, { strapi });
    return Twig.twig({ path: path.join(__dirname, '..', 'page.twig'), async: false, autoescape: true, rethrow: true });
  }

  return {
    async show(ctx) {
      template ??= load();
      // A function, so that the query runs inside the cached block, and only on a miss.
      const articles = () =>
        strapi.documents('api::article.article').findMany({ status: 'published', sort: 'title', populate: 'author' });
      ctx.type = 'html';
      ctx.body = String(await template.renderAsync({ articles, now: () => new Date().toISOString() }));
    },

    greet(ctx) {
      ctx.set('Cache-Control', 'no-store');
      ctx.type = 'text';
      ctx.body = `Hello, ${ctx.cookies.get('name', { signed: false }) ?? 'visitor'}. It is ${new Date().toISOString()}.`;
    },
  };
};
